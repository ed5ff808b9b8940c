# The same index in another currency. Members, thresholds and decisions remain the parent's.
name: ISE Cloud in euros
description: The price index of ISE Cloud, converted at each day's rate.
currency: EUR
calendar: XNYS

variants:
  price: {base_value: 1000}

of: {ise_cloud.price: 100%}
