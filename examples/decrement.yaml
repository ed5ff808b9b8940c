# A total return less a fixed yield. For a decrement in index points, write `fee: {points: 50}`.
name: ISE Cloud 5% Decrement
description: The net return of ISE Cloud, less 5% a year.
currency: USD
calendar: XNYS

variants:
  net: {base_value: 1000}

of: {ise_cloud.net: 100%}
fee: {rate: 5%}
