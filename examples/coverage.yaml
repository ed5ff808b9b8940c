# The largest companies, until most of the market is covered.
name: Large Companies
description: The companies that make up 85% of the float, with a buffer to 90% for members.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: quarterly
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  covered_before: {cumulative: float_market_cap, at: before, level: issuer_id}

screens:
  equity:
    require: security_type in equity
  coverage:
    require: covered_before < 85%
    incumbents: covered_before < 90%

weighting:
  by: float_market_cap
