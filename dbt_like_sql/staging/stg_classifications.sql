-- Themes, industries and flags, each row from the day it was known.
-- Grain: security_id, valid_from.
select
    security_id,
    date as valid_from
    {%- for column in extra.classifications %},
    {{ column | name }}
    {%- endfor %}
from {{ source('classifications') }}
