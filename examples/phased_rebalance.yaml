# The trades of a review are spread over five closes, the effective day's being the first.
name: Equal 30, Phased In
description: The 30 largest with equal weights, rebalanced over five sessions.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: quarterly
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}
  phase: {sessions: 5, by: shares}

picks:
  largest:
    by: float_market_cap
    count: 30

weighting:
  by: equal
