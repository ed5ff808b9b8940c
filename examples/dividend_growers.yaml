# Dividends are added up from the corporate actions, and adjusted for splits.
# For a record of many years, add a column and a test for each year.
name: Dividend Growers
description: The 20 best yields among those that pay no less than a year ago, spread over countries.
currency: USD
calendar: XNYS

variants:
  gross: {base_value: 1000}

reviews:
  months: semi-annual
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}

columns:
  paid: {dividends: {months: 12}}
  paid_a_year_ago: {dividends: {months: 12, skip: 12}}
  dividend_yield: {ratio: [paid, price]}

screens:
  record:
    require: [paid_a_year_ago > 0, paid >= paid_a_year_ago]

picks:
  best_yields:
    by: dividend_yield
    count: 20
    until: {per: country_listing, share_at_most: 60%}

weighting:
  by: dividend_yield
  cap: 8%
