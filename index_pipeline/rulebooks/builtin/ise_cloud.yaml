# After Nasdaq's methodology of July 2019. "Our reading" marks what its text leaves open.
name: ISE CTA Cloud Computing Index
description: Up to 80 US-listed cloud companies, weighted by a score for IaaS, PaaS and SaaS.
currency: USD
calendar: XNYS
timezone: America/New_York
publish_at: "17:30"
intraday: {start: "09:30:01", end: "17:16:00"}

variants:
  price: {base_value: 100, base_date: 2007-12-31, symbol: CPQ}
  gross: {base_value: 100, base_date: 2007-12-31, symbol: CPQTR}
  net: {base_value: 400, base_date: 2017-02-06, symbol: CPQNTR}

reviews:
  months: [3, 6, 9, 12]
  selection: {day: last session, months_before: 2}
  fixing: {day: last session, months_before: 1}
  effective: {day: third friday, if_closed: previous}  # our reading of a holiday

issuer_flags: [pending_deal, bankrupt, audit_withdrawn]

columns:
  cloud_score: {sum: {iaas: 3, paas: 2, saas: 1}}

screens:
  security_type:
    source: Eligibility
    require: [security_type in equity, not reit]
  exchange:
    source: Eligibility Criteria
    require: exchange in [XNAS, XNYS, XASE, BATS]
  share_class:  # our reading: before the thresholds
    source: Eligibility Criteria, note 2
    one_per: issuer_id
    by: adtv_3m
  cloud_company:
    source: Eligibility Criteria
    require: cloud_score > 0
  size:
    source: Eligibility Criteria
    require: market_cap >= 500M
  liquidity:
    source: Eligibility Criteria
    require: adtv_3m >= 5M
  free_float:
    source: Eligibility Criteria
    require: free_float >= 20%
  seasoning:  # our reading: listing_date is the first day on one of those exchanges
    source: Eligibility Criteria
    require: listing_date <= effective_date - 3 months
  good_standing:
    source: Eligibility Criteria
    require: [not pending_deal, not bankrupt, not audit_withdrawn]

picks:
  iaas_or_paas:
    source: Index Rebalancing
    where: {any: [iaas, paas]}
  saas_only:
    source: Index Rebalancing
    by: [saas_intensity, adtv_3m]
    fill_to: 80

weighting:
  source: Index Rebalancing
  by: cloud_score
  cap: 4.5%

between_reviews:
  remove_flagged: [bankrupt]
  flagged_leave: after_close  # at its last sale price, on the day of the news

actions:
  dividend: across_index  # our reading
  dividend_fx: previous_day  # our reading
  buyback: ignore  # our reading
  spin_off: add_unpriced_child
  child_sessions: 2
  merger: target_leaves

checks:
  forbidden_decisions: [replace]
