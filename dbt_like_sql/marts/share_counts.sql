-- Point-in-time share counts: the latest report, carried through the splits since.
-- Grain: review, date, security_id.
with reported as (
    select days.review, days.date, latest.security_id, latest.shares_known_on,
        latest.shares_outstanding, latest.free_float
    from {{ source('review_days') }} as days
    join {{ ref('stg_fundamentals') }} as latest
        on days.date >= latest.valid_from and days.date < latest.valid_until
),

split_since as (
    -- Ordered, because a product of floats depends on the order of its factors.
    select reported.review, reported.date, reported.security_id,
        product(splits.factor order by splits.ex_date, splits.type) as factor
    from reported
    join {{ ref('stg_splits') }} as splits
        on splits.security_id = reported.security_id
        and splits.ex_date > reported.shares_known_on
        and splits.ex_date <= reported.date
    group by all
)

select
    review,
    date,
    security_id,
    shares_known_on as reported_on,
    shares_outstanding * coalesce(factor, 1) as shares_outstanding,
    free_float
from reported
left join split_since using (review, date, security_id)
