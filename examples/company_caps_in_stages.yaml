# Two stages on companies, then two on single listings. Smaller ones never overtake the largest.
# The numbers are an example, and no provider's rules.
name: Company Caps in Stages
description: The 100 largest listings, capped first by company and then by listing.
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
  by: float_market_cap
  stages:
    - cap: {if_above: 24%, to: 20%}
      level: issuer_id
    - top: {above: 4.5%, if_total_at_least: 48%, to_total: 40%, others_cap: 4.5%, keep_order: true}
      level: issuer_id
    - cap: {if_above: 15%, to: 14%}
    - top: {largest: 5, if_total_at_least: 40%, to_total: 38.5%, others_cap: 4.4%, keep_order: true}
