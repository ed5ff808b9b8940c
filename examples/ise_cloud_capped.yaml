# FITTED, and not Nasdaq's text. The live index seems to have gained a cap by size after 2022, and
# this one was fitted to its fund's returns in the third quarter of 2024. The built-in ise_cloud
# keeps the rules of 2019. When the real change came is not known, so here the cap always holds.
extends: ise_cloud
name: ISE CTA Cloud Computing, with a fitted cap by size
description: The rules of 2019, with at most 0.5% for each 1B of market cap. The cap is fitted.

columns:
  cap_by_size: {ratio: [market_cap, 200B]}
  own_cap: {min: [cap_by_size, 4.5%]}

weighting:
  cap: own_cap
