# A first index. This file's name is the index's id: to start another, copy the file, and add its
# id to `indices` in settings.yaml.
name: My Index
description: Every security of the data folder at equal weight, reviewed each quarter.
currency: USD
# The days on which the index is calculated: an exchange's MIC, or weekdays. A security without an
# exchange keeps these holidays too, and US downloads seldom name theirs.
calendar: XNYS

variants:  # without a base_date, the index starts at the first review that the data cover
  price: {base_value: 1000}
  gross: {base_value: 1000}
  # net: {base_value: 1000}  # needs country_incorporation in securities

reviews:
  months: quarterly
  effective: {day: third Friday}

# screens:  # tests that a security must pass to be eligible
#   large_enough:
#     require: market_cap >= 500M  # needs fundamentals

# picks:  # which eligible securities become members; without picks, all do
#   largest:
#     by: market_cap
#     count: 20

weighting:
  by: equal  # or market_cap
  # cap: 10%
