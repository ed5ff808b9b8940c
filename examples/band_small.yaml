# What band_large.yaml leaves of the 120 largest companies, at the same review.
name: Small 80, with a Band
description: The 120 largest companies, less those that the large index takes.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: [6]
  selection: {day: last session, months_before: 2}
  effective: {day: fourth friday}

columns:
  size_rank: {rank: market_cap, level: issuer_id}
  will_be_large: {member_of: band_large, pending: true}

screens:
  equity:
    require: security_type in equity
  rest:
    require: [size_rank <= 120, not will_be_large]

weighting:
  by: float_market_cap
