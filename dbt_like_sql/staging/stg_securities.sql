-- The securities master, with the days on which each row holds.
-- Grain: security_id, valid_from.
select
    security_id,
    coalesce(date, date '0001-01-01') as valid_from,
    lead(date, 1, date '9999-12-31') over (partition by security_id order by date nulls first)
        as valid_until,
    coalesce(issuer_id, security_id) as issuer_id,
    security_type,
    exchange,
    currency,
    listing_date
    {%- for column in extra.securities %},
    {{ column | name }}
    {%- endfor %}
from {{ source('securities') }}
