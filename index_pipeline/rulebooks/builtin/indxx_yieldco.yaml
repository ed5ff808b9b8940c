# After Indxx's methodology of June 2018. "Our reading" marks what its text leaves open.
name: Indxx Global YieldCo Index
description: Listed yieldcos, filled up to twenty with their parents and preferred listings.
currency: USD
calendar: weekdays
timezone: America/New_York
publish_at: "18:00"

variants:  # our reading: the text gives no base
  price: {base_value: 1000}
  gross: {base_value: 1000}

reviews:
  months: [3, 6, 9, 12]
  selection: {from: effective, months_before: 1, back_to: friday}
  # We depart from the text's "seventh working day prior", as for the Indxx cloud index.
  fixing: {from: effective, sessions_before: 6}
  effective: {day: third friday}  # our reading: holiday or not
  skip:
    months: [6, 12]
    while_pick: large_yieldcos
    where: [size > 500M, adtv_3m > 1M]  # "greater than", where the pick has "a minimum"
    found_at_least: 20  # our reading: at least
    also_at_own_selection: true
  top_up_to: 20

lists:
  voting_shares: [common, ordinary]

columns:
  country:
    if: country_incorporation in benefit_countries
    then: country_listing
    else: country_incorporation
  size:
    if: security_type in voting_shares
    then: company_market_cap
    else: market_cap
  proposal_date: {first_of: [yieldco_expected_date, yieldco_prospectus_date]}

screens:
  country:
    source: Universe
    require: {any: [country in developed, country in emerging]}
  maximum_price:
    source: Maximum Price
    require: {any: [price < 10_000, incumbent]}
  share_class:
    source: Multiple Share Classes
    where: security_type in voting_shares
    one_per: issuer_id
    by: adtv_3m

picks:
  large_yieldcos:
    source: Universe
    where: [yieldco, security_type in voting_shares]
    require: [size >= 500M, adtv_3m >= 1M]
    by: size
  successors:
    source: Security Selection
    where:
      - yieldco
      - security_type in voting_shares
      - {is_the: proposed_yieldco_id, of: [incumbent, yieldco_parent]}
    by: size
  small_yieldcos:
    source: Security Selection
    where: [yieldco, security_type in voting_shares]
    require: [size >= 100M, adtv_3m >= 100K]
    by: size  # our reading
    fill_to: 20
    reserve: true
  parents:
    source: Security Selection, 1
    where:
      - yieldco_parent
      - not yieldco
      - security_type in voting_shares
      - proposed_yieldco_id is not listed
    require: [size >= 500M, adtv_3m >= 1M]
    by: proposal_date ascending
    fill_to: 20
    reserve: true
  preferreds:
    source: Security Selection, 2
    where:
      - security_type == preferred
      - issuer_taken_by: [large_yieldcos, successors, small_yieldcos]
    require: [size >= 500M, adtv_3m >= 1M]
    by: size
    fill_to: 20
    reserve: true

weighting:
  source: Weighting
  by: size
  cap: 4.75%
  ladder:
    weights: [11%, 10%, 9%, 8%, 7%]
    where: [yieldco, security_type != preferred]
    by: size
  groups:
    partnerships: {where: partnership, limit: 25%}
  group_limits: after_caps  # our reading: one factor for all partnerships, the ladder's too
  if_caps_too_tight: overflow  # our reading: only non-yieldcos are "strictly" capped
  overflow_to: [yieldco, not partnership, security_type != preferred]

actions:
  dividend: into_payer
  buyback: ignore  # our reading
  spin_off: keep_weight
  merger: to_acquirer  # our reading

checks:
  out_for_type: [yieldco]
