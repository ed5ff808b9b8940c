# After Nasdaq's methodology for CPQI. "Our reading" marks what its text leaves open.
name: Nasdaq CTA International Cloud Computing Index
description: Cloud companies outside the United States, weighted by a score for IaaS, PaaS and SaaS.
currency: USD
calendar: XNYS
timezone: America/New_York
publish_at: "17:30"
intraday: {start: "09:00:01", end: "17:16:00"}

variants:  # the base of CPQI is from Nasdaq's page for it; our reading: gross and net likewise
  price: {base_value: 1000, base_date: 2021-06-21, symbol: CPQI}
  gross: {base_value: 1000, base_date: 2021-06-21}
  net: {base_value: 1000, base_date: 2021-06-21}

reviews:
  months: [3, 6, 9, 12]
  selection: {day: last session, months_before: 2}
  fixing: {day: last session, months_before: 1}
  effective: {day: third friday, if_closed: previous}  # our reading of a holiday
  drop_at_fixing: [pending_deal, bankrupt]  # our reading of "at reconstitution"

lists:
  # Our reading: any exchange, and no over-the-counter venue. List MICs to apply Nasdaq's policy.
  eligible_exchanges: ["*", not OOTC, not OTCM]

issuer_flags: [pending_deal, bankrupt]

columns:
  cloud_score: {sum: {iaas: 3, paas: 2, saas: 1}}

screens:
  security_type:
    source: Eligible security types
    require: security_type in equity
  parent_index:
    source: Parent index
    require:
      any:
        - in_nqgxus
        - all:
            - security_type in [adr, gdr]
            - country_domicile != US
  exchange:
    source: Eligible exchanges
    require: exchange in eligible_exchanges
  cloud_company:
    source: Industry or sector eligibility
    require: cloud_score > 0
  size:
    source: Market capitalization eligibility
    require: market_cap >= 500M
  liquidity:
    source: Liquidity eligibility
    require: adtv_3m >= 5M
  free_float:
    source: Float eligibility criteria
    require: free_float >= 20%
  seasoning:
    source: Seasoning eligibility
    require: listing_date <= selection_date - 3 months
  foreign_revenue:
    source: Other eligibility criteria
    require: revenue_ex_us >= 50%
  good_standing:
    source: Other eligibility criteria
    require: [not pending_deal, not bankrupt]
  share_class:
    source: Multiple classes of securities
    one_per: issuer_id
    by: [incumbent, adtv_3m]  # our reading of "may remain"

weighting:
  source: Constituent weighting process
  by: cloud_score
  cap: 4.5%

actions:  # our reading: as the ISE CTA Cloud Computing Index
  dividend: across_index
  dividend_fx: previous_day
  buyback: ignore
  spin_off: add_unpriced_child
  child_sessions: 2
  merger: target_leaves

checks:
  forbidden_decisions: [replace]
