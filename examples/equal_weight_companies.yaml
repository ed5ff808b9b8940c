# A company with two share classes weighs as much as a company with one.
name: Equal Weight Companies
description: The companies of the 100 largest listings, each at the same weight.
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
    count: 100

weighting:
  by: equal
  level: issuer_id
