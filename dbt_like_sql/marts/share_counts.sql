-- Point-in-time share counts: the latest report, adjusted for later splits and bonus issues.
-- Grain: review day, security.
with reports as (
    select security_key, valid_from, valid_until, shares_known_on,
        {%- if counts_receipts %}
        -- A receipt's market cap counts receipts, and not the ordinary shares behind them.
        shares_outstanding / coalesce(try_cast(shares_per_receipt as double), 1)
            as shares_outstanding,
        {%- else %}
        shares_outstanding,
        {%- endif %}
        free_float
    from {{ ref('stg_fundamentals') }}
),

split_since as (
    -- Ordered, because a product of floats depends on the order of its factors.
    select days.day_key, reports.security_key,
        product(splits.factor order by splits.ex_date, splits.type) as factor
    from reports
    join {{ ref('stg_splits') }} as splits
        on splits.security_key = reports.security_key
        and splits.ex_date > reports.shares_known_on
        and splits.ex_date < reports.valid_until
    join {{ source('review_days') }} as days
        on days.date >= greatest(reports.valid_from, splits.ex_date)
        and days.date < reports.valid_until
    group by all
)

select
    day_key,
    security_key,
    shares_known_on as reported_on,
    shares_outstanding * coalesce(factor, 1) as shares_outstanding,
    free_float
from reports
join {{ source('review_days') }} as days
    on days.date >= reports.valid_from and days.date < reports.valid_until
left join split_since using (day_key, security_key)
