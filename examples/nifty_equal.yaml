# An equal-weighted total return index with one extra review, after the Nifty50 Equal Weight.
# The rules are model-labelled from memory, and the extra review was fitted to the official levels.
name: Nifty50 Equal Weight
description: The members of a parent index, with equal weights every quarter, in rupees.
currency: INR
calendar: XNSE
timezone: Asia/Kolkata

variants:
  gross: {base_value: 31417.12, base_date: 2021-12-30}

inputs:
  in_nifty: flag

reviews:
  months: quarterly
  selection: {from: effective, sessions_before: 2}
  fixing: {from: selection}
  effective: {day: second last session}
  extra: {dates: [2023-07-12]}  # when HDFC merged into HDFC Bank

screens:
  member:
    require: in_nifty

weighting:
  by: equal

actions:
  spin_off: add_child
