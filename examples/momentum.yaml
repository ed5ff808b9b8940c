# A score from past returns picks the members and tilts their weights.
name: Momentum 30
description: The 30 stocks with the best return for their risk, weighted by score and size.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: semi-annual
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  past_return: {return: {months: 12, skip: 1}}
  risk: {volatility: {months: 36, every: week, at_least: 12}}
  momentum: {ratio: [past_return, risk]}
  raw_z: {zscore: momentum}
  z: {clip: [raw_z, -3, 3]}
  one_plus_z: {sum: [1, z]}
  one_less_z: {sum: {1: 1, z: -1}}
  inverse: {ratio: [1, one_less_z]}
  score: {if: z > 0, then: one_plus_z, else: inverse}
  size: {product: [score, float_market_cap]}

screens:
  history:
    require: momentum is not blank

picks:
  strongest:
    by: raw_z
    count: 30
    buffer: {enter: 15, stay: 45}

weighting:
  by: size
  cap: 10%
