# Less of the parent when it swings, and more when it is calm. The rest earns interest.
name: ISE Cloud 10% Volatility
description: ISE Cloud and cash, mixed each day for a volatility of 10%.
currency: USD
calendar: XNYS

variants:
  gross: {base_value: 1000}

of: {ise_cloud.gross: 100%}
exposure: {target: 10%, most: 150%, decays: [0.94, 0.97], lag: 2}
cash: {rate: cash_rate}
