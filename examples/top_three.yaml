# Solactive's modelling exercise: last month's three largest stocks at 50, 25 and 25%.
name: Top Three
description: The three largest stocks at the end of the month before, at fixed weights.
currency: USD
calendar: weekdays

variants:
  price: {base_value: 100, base_date: 2020-01-01}

reviews:
  months: monthly
  selection: {day: last session, months_before: 1}
  effective: {day: first session}

picks:
  largest:
    by: market_cap
    count: 3

weighting:
  by: equal
  ladder:
    weights: [50%, 25%, 25%]
    by: market_cap
    ranked_on: selection
