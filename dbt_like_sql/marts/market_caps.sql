-- Price and market cap of every listed security, in the index currency.
-- Grain: review day, security.
with listed as (
    select quotes.day_key, quotes.security_key, quotes.local_price, quotes.fx,
        quotes.price_date, quotes.exited, shares.shares_outstanding, shares.free_float,
        master.issuer_id, master.security_type,
        shares.shares_outstanding * quotes.local_price * quotes.fx as market_cap
    from {{ source('quotes') }} as quotes
    join {{ ref('stg_securities') }} as master
        on master.security_key = quotes.security_key
        and quotes.date >= greatest(master.valid_from, master.listing_date)
        and quotes.date < master.valid_until
    left join {{ ref('share_counts') }} as shares
        on shares.day_key = quotes.day_key and shares.security_key = quotes.security_key
)
{%- if 'company_market_cap' in columns %},

companies as (
    select day_key, issuer_id,
        -- Blank, not short, if one of the classes has no FX rate.
        case when count(fx) = count(*) then sum(market_cap order by security_key) end as market_cap
    from listed
    where security_type in ('common', 'ordinary')
        and not exited
        and local_price is not null
        and shares_outstanding is not null
    group by all
)
{%- endif %}

select
    day_key,
    security_key,
    price_date,
    local_price,
    fx,
    exited,
    local_price * fx as price,
    shares_outstanding,
    free_float,
    listed.market_cap,
    listed.market_cap * free_float as float_market_cap
{%- if 'company_market_cap' in columns %},
    companies.market_cap as company_market_cap
from listed
left join companies using (day_key, issuer_id)
{%- else %}
from listed
{%- endif %}
