# Chosen once a year. In between, a daily check watches the large members taken together.
name: High Dividend 40
description: The 40 best yields. Capped anew when those above 4.7% together pass 22%.
currency: USD
calendar: XNYS

variants:
  gross: {base_value: 1000}

reviews:
  annual:
    months: [3]
    selection: {day: last session, months_before: 1}
    effective: {day: third friday}
  daily_check:
    every: session
    when: large_together > 22%
    members: keep
    effective: {from: selection, sessions_after: 2}

columns:
  paid: {dividends: {months: 12}}
  dividend_yield: {ratio: [paid, price]}
  large_together: {total: held_weight, among: held_weight > 4.7%}

picks:
  best_yields:
    require: paid > 0
    by: dividend_yield
    count: 40
    buffer: {enter: 0, stay: 80}

weighting:
  by: float_market_cap
  cap: 4%
