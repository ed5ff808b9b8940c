name: Top 500
currency: USD
calendar: XNYS
variants:
  price: {base_value: 1000, base_date: 2015-01-02}
reviews:
  months: [1, 4, 7, 10]
  effective: {day: first session}
picks:
  largest: {by: market_cap, count: 500}
weighting: {by: market_cap, cap: 7.5%}
