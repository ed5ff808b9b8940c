-- Splits and bonus issues, as the factor by which each multiplies a share count.
-- Grain: security_key, ex_date, type.
select
    security_key,
    ex_date,
    type,
    new_per_old as factor
from {{ source('corporate_actions') }}
where new_per_old is not null and security_key is not null
