-- What a review reads: market data as of `date`, classifications as of `classified_on`.
-- Grain: review day, security. The further columns are those that the rulebook names.
select
    caps.day_key,
    caps.security_key,
    days.classified_on,
    caps.price_date,
    caps.local_price,
    caps.fx,
    caps.exited,
    caps.price,
    caps.shares_outstanding,
    caps.market_cap
    {%- for column in ('free_float', 'float_market_cap', 'company_market_cap') if column in columns %},
    caps.{{ column }}
    {%- endfor %}
    {%- for length in months %},
    liquidity_{{ length }}.adtv as adtv_{{ length }}m,
    liquidity_{{ length }}.days_traded as days_traded_{{ length }}m
    {%- endfor %}
    {%- for column in volumes %}{% set measure, length = column[:-1].rsplit('_', 1) %},
    liquidity_{{ length }}.{{ measure }} as {{ column }}
    {%- endfor %}
    {%- for table, names in wanted.items() %}{% for column in names %},
    {{ table }}.{{ column | name }}
    {%- endfor %}{% endfor %}
from {{ ref('market_caps') }} as caps
join {{ source('review_days') }} as days on days.day_key = caps.day_key
{%- for length in months %}
left join {{ ref('liquidity') }} as liquidity_{{ length }}
    on liquidity_{{ length }}.day_key = caps.day_key
    and liquidity_{{ length }}.security_key = caps.security_key
    and liquidity_{{ length }}.months = {{ length }}
{%- endfor %}
{%- if wanted.securities or wanted.prices %}
left join {{ ref('stg_securities') }} as securities
    on securities.security_key = caps.security_key
    and days.date >= securities.valid_from and days.date < securities.valid_until
{%- endif %}
{%- if wanted.classifications %}
asof left join {{ ref('stg_classifications') }} as classifications
    on classifications.security_key = caps.security_key
    and days.classified_on >= classifications.valid_from
{%- endif %}
{%- if wanted.fundamentals %}
asof left join {{ ref('stg_fundamentals') }} as fundamentals
    on fundamentals.security_key = caps.security_key and days.date >= fundamentals.valid_from
{%- endif %}
{%- if wanted.prices %}
left join {{ ref('stg_prices') }} as prices
    on prices.security_id = securities.security_id and prices.date = caps.price_date
{%- endif %}
