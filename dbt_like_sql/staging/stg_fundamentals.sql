-- Reported share counts and free float, with the days on which each row is the latest.
-- Grain: security_key, valid_from.
select
    security_key,
    date as valid_from,
    lead(date, 1, date '9999-12-31') over (partition by security_key order by date) as valid_until,
    shares_outstanding,
    shares_per_receipt,
    coalesce(shares_known_on, date) as shares_known_on,
    free_float
    {%- for column in extra.fundamentals if column != 'shares_per_receipt' %},
    {{ column | name }}
    {%- endfor %}
from {{ source('fundamentals') }}
where security_key is not null
