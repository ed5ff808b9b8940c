# The parent's foreign currencies are sold one month forward. `fx` must have forward_1m.
name: ISE Cloud, hedged to euros
description: The net index of ISE Cloud in euros, with its dollars hedged each month.
currency: EUR
calendar: XNYS

variants:
  net: {base_value: 1000}

of: {ise_cloud.net: 100%}

reviews:
  months: monthly
  effective: {day: last session}

hedge: {ratio: 100%, lag: 1}
