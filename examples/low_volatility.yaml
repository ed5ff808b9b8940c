# The calmest stocks, and the calmer the heavier.
name: Low Volatility 25
description: The 25 stocks with the lowest volatility over a year, weighted by its inverse.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: quarterly
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  risk: {volatility: {sessions: 252}}
  calm: {ratio: [1, risk]}

screens:
  trading:  # a stock that does not trade looks calm
    require: days_traded_12m >= 95%
  history:
    require: calm is not blank

picks:
  calmest:
    by: calm
    count: 25

weighting:
  by: calm
