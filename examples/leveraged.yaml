# Twice each day's return. The half that is borrowed pays the overnight rate.
name: ISE Cloud 2x
description: Twice the daily gross return of ISE Cloud, less the cost of financing.
currency: USD
calendar: XNYS

variants:
  gross: {base_value: 1000}

of: {ise_cloud.gross: 200%}
cash: {rate: cash_rate}
