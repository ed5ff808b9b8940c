-- Splits and bonus issues, as the factor by which each multiplies a share count.
-- Grain: security_id, ex_date, type.
select
    security_id,
    ex_date,
    type,
    case type when 'split' then ratio else 1 + ratio end as factor
from {{ source('corporate_actions') }}
where type in ('split', 'bonus')
