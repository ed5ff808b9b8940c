# 5/10/40: no company above 10%, and those above 5% at most 40% together. Each limit has a tenth
# to spare, since prices move between reviews. The numbers are an example, and no provider's rules.
name: Five Ten Forty
description: The 40 largest listings, with companies held to 9%, and those above 4.5% to 36%.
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
    count: 40

weighting:
  by: float_market_cap
  stages:
    - cap: {if_above: 9%, to: 9%}
      level: issuer_id
    - top: {within: 36%, others_cap: 4.5%}
      level: issuer_id
