# Between the yearly selections, a member leaves only after two bad month ends in a row.
name: Blue Chips 30
description: The 30 largest. A member ranked 40th or worse at two month ends in a row is replaced.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  selection: {day: last session, months_before: 1}
  effective: {day: third friday}
  annual:
    months: [9]
  fast_exit:
    months: [1, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12]
    when: bad_months >= 2
    screens: {no_fast_exit: {require: bad_months < 2}}
    picks: {largest: {buffer: {enter: 0, stay: 1000}}}

columns:
  size_rank: {rank: float_market_cap, among: security_type in equity}
  bad_months: {times: size_rank >= 40, months: 2}

picks:
  largest:
    by: size_rank ascending
    count: 30
    buffer: {enter: 24, stay: 36}

weighting:
  by: float_market_cap
  cap: 10%
