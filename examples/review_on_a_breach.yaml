# Each close is checked, and a breach brings a review two sessions later.
name: Capped, with a Review on a Breach
description: The 25 largest, capped at 8%. A member that passes 9% is cut back to 8%.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  regular:
    months: quarterly
    effective: {day: third friday}
  breach:
    every: session
    when: held_weight > 9%
    members: keep
    weighting: {by: held_weight}
    effective: {from: selection, sessions_after: 2}

picks:
  largest:
    by: float_market_cap
    count: 25

weighting:
  by: float_market_cap
  cap: 8%
