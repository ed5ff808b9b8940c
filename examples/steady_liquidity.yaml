# Liquidity is judged over three reviews, so that one quiet quarter does not put a member out.
name: Steadily Traded 25
description: The 25 largest of the stocks that were well traded at each of the last three reviews.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: quarterly
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  well_traded: {times: [adtv_3m >= 50M, least_monthly_volume_6m >= 250K], reviews: 3}
  fairly_traded: {times: adtv_3m >= 10M, reviews: 3}

screens:
  liquidity:
    require: well_traded >= 3
    incumbents: fairly_traded >= 2

picks:
  largest:
    by: float_market_cap
    count: 25
    buffer: {enter: 20, stay: 30}

weighting:
  by: float_market_cap
  cap: 20%
  stages:
    - top: {within: 50%, others_cap: 4.5%, boundary: remainder}
