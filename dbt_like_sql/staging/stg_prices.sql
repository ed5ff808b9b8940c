-- Closes and volumes as traded. A blank volume is no trade.
-- Grain: date, security_id.
select
    date,
    security_id,
    close,
    coalesce(volume, 0) as volume
    {%- for column in extra.prices %},
    {{ column | name }}
    {%- endfor %}
from {{ source('prices') }}
