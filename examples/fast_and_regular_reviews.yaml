# The 40 largest. The June and December reviews only act on large moves in rank.
name: Forty Largest
description: The 40 largest companies, with a wider buffer in the interim reviews.
currency: USD
calendar: weekdays

variants:
  price: {base_value: 1000}

reviews:
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}
  regular:
    months: [3, 9]
    picks: {largest: {buffer: {enter: 33, stay: 47}}}
  fast:
    months: [6, 12]
    picks: {largest: {buffer: {enter: 33, stay: 60}}}

picks:
  largest:
    by: float_market_cap
    count: 40

weighting:
  by: float_market_cap
  cap: 15%
