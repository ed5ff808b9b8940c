-- Reported share counts and free float, with the days on which each row is the latest.
-- Grain: security_key, valid_from.
select
    security_key,
    date as valid_from,
    lead(date, 1, date '9999-12-31') over (partition by security_key order by date) as valid_until,
    -- A receipt's market cap counts receipts, and not the ordinary shares behind them.
    shares_outstanding / coalesce(try_cast(shares_per_receipt as double), 1) as shares_outstanding,
    coalesce(shares_known_on, date) as shares_known_on,
    free_float
    {%- for column in extra.fundamentals %},
    {{ column | name }}
    {%- endfor %}
from {{ source('fundamentals') }}
where security_key is not null
