-- Splits and bonus issues, as the factor by which each multiplies a share count.
-- Grain: security_key, ex_date, type.
select
    security_key,
    ex_date,
    type,
    case type when 'split' then ratio else 1 + ratio end as factor
from {{ source('corporate_actions') }}
where type in ('split', 'bonus') and security_key is not null
