# Minus each day's return. Capital and proceeds earn interest, and borrowing the stocks is a fee.
name: ISE Cloud Short
description: The inverse of the daily gross return of ISE Cloud, with interest.
currency: USD
calendar: XNYS

variants:
  gross: {base_value: 1000}

of: {ise_cloud.gross: -100%}
cash: {rate: cash_rate}
fee: {rate: 0.5%, basis: 360}
