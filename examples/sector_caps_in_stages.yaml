# A narrow sector, in which a few companies would otherwise be most of the index.
# The numbers are an example, and no provider's rules.
name: Sector Caps in Stages
description: The 30 largest software listings; large companies above 50% together are cut to 45%.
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
  sector:
    require: factset_industry in [Packaged Software, Internet Software/Services]

picks:
  largest:
    by: float_market_cap
    count: 30

weighting:
  by: float_market_cap
  stages:
    - cap: {if_above: 24%, to: 23%}
      level: issuer_id
    - top: {above: 4.8%, if_total_above: 50%, to_total: 45%, floor: 4.5%, others_cap: 4.5%}
      level: issuer_id
