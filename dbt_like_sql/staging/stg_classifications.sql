-- Themes, industries and flags, each row from the day it was known.
-- Grain: security_key, valid_from.
select
    security_key,
    date as valid_from
    {%- for column in extra.classifications %},
    {{ column | name }}
    {%- endfor %}
from {{ source('classifications') }}
where security_key is not null
