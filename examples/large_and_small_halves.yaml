# One stage without a trigger, so it applies at every review.
# The numbers are an example, and no provider's rules.
name: Large and Small Halves
description: The 25 largest listings, of which the five to ten largest hold at most half.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000, base_date: 2023-12-15}

reviews:
  months: [3, 6, 9, 12]
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

screens:
  shares:
    require: security_type in [common, ordinary]

picks:
  largest:
    by: float_market_cap
    count: 25

weighting:
  by: float_market_cap
  stages:
    - top:
        above: 4.5%
        at_least: 5
        at_most: 10
        to_total: 50%
        floor: 5%
        cap: 20%
        others_cap: 4.5%
