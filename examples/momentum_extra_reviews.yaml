# The `series` table must have market_volatility, as a fraction a year.
extends: momentum.yaml
name: Momentum 30, with Extra Reviews
description: Momentum 30, also selected afresh in any month after the market's volatility has jumped.

columns:
  market_risk: {series: market_volatility}
  risk_a_month_ago: {earlier: market_risk, months: 1}
  risk_growth: {ratio: [market_risk, risk_a_month_ago]}

reviews:
  months: null  # each named kind has its own
  regular: {months: semi-annual}
  after_a_jump:
    months: [1, 2, 3, 4, 5, 7, 8, 9, 10, 11]
    when: risk_growth > 1.5
