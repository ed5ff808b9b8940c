# An optimiser of your own, in steps.py, sets the weights.
name: Minimum Variance
description: The long-only mix of the 50 largest stocks that varied least over a year.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: semi-annual
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  risk: {volatility: {sessions: 252}}
  size_rank: {rank: float_market_cap}
  optimal_weight:
    python: steps.py:minimum_variance
    with: {shrinkage: 0.3}
    receives:
      returns: {sessions: 252, currency: index, dividends: true}

screens:
  history:
    require: risk > 0
  size:
    require: size_rank <= 50

picks:
  held:
    where: optimal_weight > 0

weighting:
  by: optimal_weight
