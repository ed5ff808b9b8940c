# An equal-weighted index that follows a dated list of members, as the Nasdaq-100 Equal Weighted does.
name: Nasdaq-100 Equal Weighted
description: The companies of a parent index, with equal weights every quarter.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 5496.36, base_date: 2022-12-16}

inputs:
  in_ndx: flag

reviews:
  months: quarterly
  effective: {day: third friday}

screens:
  member:
    require: in_ndx

weighting:
  by: equal
  level: issuer_id  # two listings of one company halve its weight

between_reviews:
  follow: in_ndx
  entry: leavers_value

actions:
  spin_off: add_child
