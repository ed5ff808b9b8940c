# A float-weighted index that follows a dated list of members, as the S&P 500 does.
name: S&P 500
description: Large US companies, chosen by a committee and weighted by float market cap.
currency: USD
calendar: XNYS

variants:
  price: {base_value: 3839.50, base_date: 2022-12-30}

inputs:
  in_spx: flag

reviews:  # only these take up new share counts
  months: quarterly
  effective: {day: third friday}

screens:
  member:
    require: in_spx

weighting:
  by: float_market_cap

between_reviews:
  follow: in_spx
  entry: own_size

actions:
  special_dividend: keep_shares
  spin_off: add_child
  child_sessions: 1
