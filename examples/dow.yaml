# The Dow Jones Industrial Average: one share of each member. Needs no share counts.
name: Dow Jones Industrial Average
description: Thirty US companies, chosen by a committee and weighted by price.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 29982.62, base_date: 2021-01-29}

inputs:
  in_dow: flag

reviews:
  on_change_of: in_dow

screens:
  member:
    require: in_dow

weighting:
  by: price

actions:  # the divisor moves, never the shares
  split: keep_shares
  bonus: keep_shares
  special_dividend: keep_shares
  rights: keep_shares
  spin_off: keep_shares
