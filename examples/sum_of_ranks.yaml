# Two rankings, added up.
name: Large and Traded 30
description: The 30 best by the sum of their ranks in size and in trading.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: quarterly
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  size_rank: {rank: float_market_cap}
  trading_rank: {rank: adtv_3m}
  both_ranks: {sum: [size_rank, trading_rank]}

screens:
  share_class:
    one_per: issuer_id
    by: adtv_3m

picks:
  best:
    by: [both_ranks ascending, float_market_cap]
    count: 30
    buffer: {enter: 25, stay: 35}

weighting:
  by: float_market_cap
  cap: 10%
