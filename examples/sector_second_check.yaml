# A second review in the same month, held only if a limit is passed before the quarter ends.
extends: sector_caps_in_stages.yaml
name: Sector Caps, with a Second Check
description: Sector Caps in Stages, capped again at a quarter's end if a member is over 24%.

reviews:
  months: null  # each named kind has its own
  regular: {months: quarterly}
  second_check:
    months: quarterly
    when: held_weight > 24%
    members: keep
    weighting: {by: held_weight}
    selection: {day: second last session}
    fixing: {from: selection}
    effective: {day: last session}
