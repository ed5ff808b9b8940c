-- The securities master, with the days on which each row holds.
-- Grain: security_key (the id's place among the sorted ids), valid_from.
select
    security_key,
    security_id,
    coalesce(date, date '0001-01-01') as valid_from,
    lead(date, 1, date '9999-12-31') over (partition by security_key order by date nulls first)
        as valid_until,
    -- Earlier trades are in the currency, and on the exchange, of the security's first row.
    case when row_number() over (partition by security_key order by date nulls first) = 1
        then date '0001-01-01' else date end as trades_from,
    coalesce(issuer_id, security_id) as issuer_id,
    security_type,
    exchange,
    currency,
    listing_date
    {%- for column in extra.securities %},
    {{ column | name }}
    {%- endfor %}
from {{ source('securities') }}
