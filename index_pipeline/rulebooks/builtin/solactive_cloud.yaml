# After Solactive's guideline, version 1.0. "Our reading" marks what its text leaves open.
name: Solactive Global Cloud Computing Index
description: The 50 largest developed-market companies in cloud industries, by capped market cap.
currency: CAD
calendar: weekdays
timezone: Europe/Berlin
publish_at: "23:15"
intraday: {start: "15:30:00", end: "22:50:00"}

variants:
  price: {base_value: 1000, base_date: 2017-07-21, isin: DE000SL0BT34, ric: .SGCLOUDP}
  gross: {base_value: 1000, base_date: 2017-07-21, isin: DE000SL0BT59, ric: .SGCLOUDT}
  net: {base_value: 1000, base_date: 2017-07-21, isin: DE000SL0BT42, ric: .SGCLOUDN}
live_date: 2020-11-06

prices: {price_decimals: 6, fx_decimals: 6, level_decimals: 2}
liquidity: {sessions: full, value_traded_on: full, from_listing_date: false}

reviews:
  months: [1, 4, 7, 10]
  selection: {day: second friday}
  fixing: {from: selection}
  effective: {day: third friday}
  wait_for_exchanges: true

lists:
  industry_groups: [Enterprise Management Software, Internet Hosting Services]
  industries:
    - Network Infrastructure Software
    - Communications Infrastructure Software
    - Data Storage Infrastructure Software
    - Diversified IT Infrastructure Software
    - Data Storage Drives and Peripherals
    - Information and Disk Storage Systems
    - Multi-Type Data Storage Hardware Makers
  subindustries:
    - Web Search Sites and Software
    - General and Mixed-Type Software
    - Productivity Software

screens:
  parent_index:
    source: "2.1"
    require: in_gbs_dm
  share_class:
    source: "2.1"
    one_per: issuer_id
    by: adtv_3m  # our reading of "minimum average daily value traded"
  industry:
    source: 2.2 a, b
    require:
      any:
        - rbics_industry_group in industry_groups
        - rbics_industry in industries
        - rbics_subindustry in subindustries
        - {largest: market_cap, among: rbics_subindustry == Internet Department Stores}
  size:
    source: 2.2 c
    require: market_cap >= 100M
  liquidity:
    source: 2.2 d
    require: adtv_3m >= 2M

picks:
  largest:
    source: 2.2 e
    by: market_cap
    count: 50

weighting:
  source: "2.3"
  by: market_cap
  cap: 7.5%

actions:
  dividend: into_payer
  buyback: keep_weight  # our reading
  spin_off: add_child  # our reading: until the next review
  merger: to_member_acquirer  # our reading

checks:
  forbidden_decisions: [include, exclude, add, remove, replace]
  notice_sessions: 2
  notice_counts: full

amendments:
  - from: 2021-12-01  # Solactive's notice on the taxation of dividends
    actions: {tax_return_of_capital: false}
