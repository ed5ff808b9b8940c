# A member that has slipped gets one year's grace, which takes the rank of the review before.
name: Largest 60, with a Year's Grace
description: The 60 largest companies. A member stays down to rank 75 if it was in the 60 last year.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  annual:
    months: [12]
    selection: {day: last session, months_before: 1}
    effective: {day: third friday}
  special:
    every: session
    when: held_weight > 24%
    members: keep
    effective: {from: selection, sessions_after: 5}

columns:
  size_rank: {rank: market_cap, level: issuer_id, among: security_type in equity}
  last_years_rank: {earlier: size_rank, reviews: 1, kind: annual}

picks:
  surely_in:
    require: size_rank <= 45
  members:
    require: [incumbent, {any: [size_rank <= 60, [size_rank <= 75, last_years_rank <= 60]]}]
    by: size_rank ascending
    level: issuer_id
    fill_to: 60
  newcomers:
    require: size_rank <= 60
    by: size_rank ascending
    level: issuer_id
    fill_to: 60

weighting:
  by: market_cap
  stages:
    - cap: {if_above: 24%, to: 20%}
      level: issuer_id
