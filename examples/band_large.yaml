# With band_small.yaml, this splits the 120 largest companies in two. Each reads the other's members.
name: Large 40, with a Band
description: The 40 largest companies. Near the break, a company stays in the index that it is in.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 1000}

reviews:
  months: [6]
  selection: {day: last session, months_before: 2}
  effective: {day: fourth friday}

columns:
  size_rank: {rank: market_cap, level: issuer_id}
  covered: {cumulative: market_cap, level: issuer_id}
  covered_at_break: {value: covered, by: market_cap, at_rank: 40, level: issuer_id}
  past_break: {sum: {covered: 1, covered_at_break: -1}}
  is_small: {member_of: band_small}

screens:
  equity:
    require: security_type in equity
  band:
    require: {any: [past_break < -2.5%, [size_rank <= 40, not is_small]]}
    incumbents: past_break <= 2.5%

weighting:
  by: float_market_cap
