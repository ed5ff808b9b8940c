-- Average daily traded value, the fraction of sessions with a trade, and shares traded, over the
-- months up to and including the review day; for a change before an open, up to the close before.
-- Grain: review day, security, months.
with windows as (
    select day_key, last_close as date, months,
        (last_close - to_months(months))::date as day_before
    from {{ source('review_days') }}, unnest({{ months }}::integer[]) as lengths (months)
),

window_days as (
    select day_key, months,
        unnest(generate_series(day_before + 1, date, interval 1 day))::date as day
    from windows
),

trades as (
    select prices.date as day, master.security_key,
        -- A sum of integers is exact, so it does not depend on how threads share the rows.
        ({{ rounded('prices.close') }} * prices.volume * rates.rate * 1e4)::hugeint as value_traded,
        prices.volume,
        sessions.is_full,
        prices.volume > 0 and sessions.is_session is true as traded
    from {{ ref('stg_prices') }} as prices
    join {{ ref('stg_securities') }} as master
        on master.security_id = prices.security_id
        and prices.date >= master.trades_from and prices.date < master.valid_until
    left join {{ source('fx_rates') }} as rates
        on rates.date = prices.date and rates.currency = master.currency
    left join {{ source('sessions') }} as sessions
        on sessions.date = prices.date and sessions.exchange = master.exchange
),

totals as (
    select day_key, months, security_key,
        sum(value_traded){{ ' filter (is_full)' if liquidity.value_traded_on == 'full' }}::double / 1e4
            as value_traded,
        count(*) filter (traded) as sessions_traded
    from trades
    join window_days using (day)
    group by all
),

sessions_so_far as (
    select exchange, date,
        sum(is_session::integer) over so_far as every,
        sum({{ 'is_full' if liquidity.sessions == 'full' else 'is_session' }}::integer) over so_far
            as counted
    from {{ source('sessions') }}
    window so_far as (partition by exchange order by date)
),

spans as (
    select day_key, date, months, security_key, exchange,
        {{ 'greatest(day_before, listing_date - 1)' if liquidity.from_listing_date else 'day_before' }}
            as counted_after
    from {{ ref('stg_securities') }}
    join windows on date >= greatest(valid_from, listing_date) and date < valid_until
),

stays as (
    -- A listing that moved could trade on the sessions of each exchange while it was there.
    select day_key, months, security_key, exchange,
        greatest(day_before, trades_from - 1) as day_before, least(date, valid_until - 1) as last_day
    from {{ ref('stg_securities') }}
    join windows on trades_from <= date and valid_until > day_before + 1
),

possible as (
    select stays.day_key, stays.months, stays.security_key,
        sum(at_end.every - at_start.every) as all_sessions
    from stays
    join sessions_so_far as at_end
        on at_end.exchange = stays.exchange and at_end.date = stays.last_day
    join sessions_so_far as at_start
        on at_start.exchange = stays.exchange and at_start.date = stays.day_before
    group by all
),

denominators as (
    select spans.day_key, spans.months, spans.security_key,
        (at_end.counted - at_listing.counted)::bigint as sessions
    from spans
    join sessions_so_far as at_end
        on at_end.exchange = spans.exchange and at_end.date = spans.date
    join sessions_so_far as at_listing
        on at_listing.exchange = spans.exchange and at_listing.date = spans.counted_after
)
{%- if volumes %},

window_months as (
    -- From a month's last calculation day these are calendar months.
    select day_key, months, back,
        (last_close - to_months(back + 1))::date as month_before,
        case when ends_its_month then last_day(month_before) else month_before end as day_before
    from windows
    join {{ source('review_days') }} using (day_key),
        unnest(range(months)::integer[]) as steps (back)
),

days_in_months as (
    -- A day that is in the window, and before the first of its calendar months, gets a blank.
    select window_days.*, window_months.back
    from window_days
    asof left join window_months
        on window_months.day_key = window_days.day_key
        and window_months.months = window_days.months
        and window_days.day > window_months.day_before
),

split_since as (
    -- Ordered, because a product of floats depends on the order of its factors.
    select day_key, months, security_key, day, product(factor order by ex_date, type) as factor
    from windows
    join {{ source('review_days') }} as days using (day_key)
    join {{ ref('stg_splits') }} on ex_date > day_before and ex_date <= days.date
    join window_days using (day_key, months)
    where day < ex_date
    group by all
),

monthly_volumes as (
    select day_key, months, security_key, back,
        sum((volume * coalesce(factor, 1) * 1e6)::hugeint)
            {{- ' filter (is_full)' if liquidity.value_traded_on == 'full' }} as millionths
    from trades
    join days_in_months using (day)
    left join split_since using (day_key, months, security_key, day)
    group by all
),

known_spans as (
    -- Nothing is known of the days before the data, so they are not taken for days without trades.
    select day_key, date, months, security_key, exchange,
        greatest(counted_after, least(date, date '{{ first_priced }}' - 1)) as counted_after
    from spans
),

total_volumes as (
    select day_key, months, security_key, sum(millionths)::double / 1e6 as volume
    from monthly_volumes
    group by all
),

daily_volumes as (
    select day_key, months, security_key,
        coalesce(volume, 0) / nullif(at_end.counted - at_start.counted, 0) as volume
    from known_spans as spans
    join sessions_so_far as at_end
        on at_end.exchange = spans.exchange and at_end.date = spans.date
    join sessions_so_far as at_start
        on at_start.exchange = spans.exchange and at_start.date = spans.counted_after
    left join total_volumes using (day_key, months, security_key)
),

quietest as (
    -- A month without a row had no trade. One that began before the span does not count.
    select day_key, months, security_key, min(coalesce(millionths, 0))::double / 1e6 as volume
    from known_spans as spans
    join window_months using (day_key, months)
    left join monthly_volumes using (day_key, months, security_key, back)
    where window_months.day_before >= spans.counted_after
    group by all
)
{%- endif %}

select
    day_key,
    security_key,
    months::bigint as months,
    coalesce(value_traded, 0) as value_traded,
    sessions,
    coalesce(value_traded, 0) / nullif(sessions, 0) as adtv,
    coalesce(sessions_traded, 0) / nullif(all_sessions, 0) as days_traded
{%- if volumes %},
    daily_volumes.volume,
    quietest.volume as least_monthly_volume
{%- endif %}
from denominators
left join possible using (day_key, months, security_key)
left join totals using (day_key, months, security_key)
{%- if volumes %}
left join daily_volumes using (day_key, months, security_key)
left join quietest using (day_key, months, security_key)
{%- endif %}
