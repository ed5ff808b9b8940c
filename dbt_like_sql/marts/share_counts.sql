-- Point-in-time share counts: the latest report, adjusted for later splits and bonus issues.
-- Grain: review day, security.
with reported as (
    select days.day_key, days.date, latest.security_key, latest.shares_known_on,
        {%- if counts_receipts %}
        -- A receipt's market cap counts receipts, and not the ordinary shares behind them.
        latest.shares_outstanding / coalesce(try_cast(latest.shares_per_receipt as double), 1)
            as shares_outstanding,
        {%- else %}
        latest.shares_outstanding,
        {%- endif %}
        latest.free_float
    from {{ ref('stg_fundamentals') }} as latest
    join {{ source('review_days') }} as days
        on days.date >= latest.valid_from and days.date < latest.valid_until
),

split_since as (
    -- Ordered, because a product of floats depends on the order of its factors.
    select reported.day_key, reported.security_key,
        product(splits.factor order by splits.ex_date, splits.type) as factor
    from reported
    join {{ ref('stg_splits') }} as splits
        on splits.security_key = reported.security_key
        and splits.ex_date > reported.shares_known_on
        and splits.ex_date <= reported.date
    group by all
)

select
    day_key,
    security_key,
    shares_known_on as reported_on,
    shares_outstanding * coalesce(factor, 1) as shares_outstanding,
    free_float
from reported
left join split_since using (day_key, security_key)
