-- All that a review reads: market data as of `date`, classifications as of `classified_on`.
-- Grain: review, date, security_id. The further columns are those that the rulebook names.
select
    caps.review,
    caps.date,
    caps.security_id,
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
    {%- for table, names in wanted.items() %}{% for column in names %},
    {{ table }}.{{ column | name }}
    {%- endfor %}{% endfor %}
from {{ ref('market_caps') }} as caps
join {{ source('review_days') }} as days on days.review = caps.review and days.date = caps.date
{%- for length in months %}
left join {{ ref('liquidity') }} as liquidity_{{ length }}
    on liquidity_{{ length }}.review = caps.review
    and liquidity_{{ length }}.date = caps.date
    and liquidity_{{ length }}.security_id = caps.security_id
    and liquidity_{{ length }}.months = {{ length }}
{%- endfor %}
{%- if wanted.securities %}
left join {{ ref('stg_securities') }} as securities
    on securities.security_id = caps.security_id
    and caps.date >= securities.valid_from and caps.date < securities.valid_until
{%- endif %}
{%- if wanted.classifications %}
asof left join {{ ref('stg_classifications') }} as classifications
    on classifications.security_id = caps.security_id
    and days.classified_on >= classifications.valid_from
{%- endif %}
{%- if wanted.fundamentals %}
asof left join {{ ref('stg_fundamentals') }} as fundamentals
    on fundamentals.security_id = caps.security_id and caps.date >= fundamentals.valid_from
{%- endif %}
{%- if wanted.prices %}
left join {{ ref('stg_prices') }} as prices
    on prices.security_id = caps.security_id and prices.date = caps.price_date
{%- endif %}
