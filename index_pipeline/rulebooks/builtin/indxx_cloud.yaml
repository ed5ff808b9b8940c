# After Indxx's methodology of February 2019. "Our reading" marks what its text leaves open.
name: Indxx Global Cloud Computing Index
description: Thirty companies that earn most of their revenue in the cloud, and ten public clouds.
currency: USD
calendar: weekdays  # our reading
timezone: America/New_York
publish_at: "18:00"

variants:
  net: {base_value: 1000, base_date: 2013-11-08}

reviews:
  months: [5, 11]
  selection: {from: effective, months_before: 1, back_to: friday}
  # We depart from the text's "seventh trading day prior": the fund's holdings show the sixth.
  fixing: {from: effective, sessions_before: 6, calendar: XNYS}
  effective: {day: second friday}

lists:
  industries:
    - Cable/Satellite TV
    - Computer Communications
    - Computer Peripherals
    - Computer Processing Hardware
    - Data Processing Services
    - Information Technology Services
    - Internet Retail
    - Internet Software/Services
    - Major Telecommunications
    - Packaged Software
    - Real Estate Investment Trusts
    - Recreational Products
    - Semiconductors
    - Telecommunications Equipment

columns:
  days_traded:  # our reading of an IPO: listed within six months
    if: listing_date > selection_date - 6 months
    then: days_traded_3m
    else: days_traded_6m

screens:
  security_type:
    source: 1.2.4
    require: security_type in equity
  country:
    source: 1.2.1
    require:
      - any: [country_listing in developed, country_listing in emerging]
      - country_listing != IN
  size:
    source: 1.2.1, 1.6.1
    require: market_cap >= 200M
    incumbents: market_cap >= 160M
  liquidity:
    source: 1.2.1, 1.6.2
    require: adtv_6m >= 2M
    incumbents: adtv_6m >= 1.4M
  trading:
    source: 1.2.1
    require: days_traded >= 90%
  free_float:
    source: 1.2.2
    require: {any: [free_float >= 10%, float_market_cap >= 1B]}
  maximum_price:
    source: 1.2.3
    require: {any: [price < 10_000, incumbent]}
  share_class:
    source: 1.2.5
    one_per: issuer_id
    by: adtv_6m
  industry:  # our reading: public cloud companies too
    source: "1.3"
    require: factset_industry in industries

picks:
  cloud:
    source: 1.3, 1.4, 1.6.3
    require: cloud_revenue_share >= 50%
    by: [cloud_revenue_share, adtv_6m]  # we depart from the text, whose buffer is "by revenue"
    count: 30
    buffer:
      enter: 10
      stay: 39
      incumbents_by: issuer_id  # the text ranks companies
      vacancies: newcomers_first  # our reading
    at_most: [{count: 5, where: data_center_reit}]
  public_cloud:
    source: 1.3, 1.4
    where: not data_center_reit  # our reading
    require: public_cloud_revenue_usd >= 500M
    by: [public_cloud_revenue_usd, adtv_6m]
    count: 10

weighting:
  source: "1.5"
  by: market_cap
  cap: 4%
  floor: 0.3%
  class_caps:
    public_cloud: {pick: public_cloud, cap: 2%}
  groups:
    data_center_reits: {where: data_center_reit, limit: 10%}
    public_cloud: {pick: public_cloud, limit: 10%}
  group_limits: before_caps  # our reading: what a cap frees does not flow back into a group

actions:  # our reading: as the Indxx Global YieldCo Index
  dividend: into_payer
  buyback: ignore
  spin_off: keep_weight
  merger: to_acquirer
