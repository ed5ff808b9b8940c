# Fixed parts of two indices, which drift between reviews.
name: Cloud and YieldCo 60/40
description: 60% in ISE Cloud and 40% in Indxx YieldCo, reset each quarter.
currency: USD
calendar: weekdays

variants:
  price: {base_value: 1000}

of: {ise_cloud.price: 60%, indxx_yieldco.price: 40%}
reviews:
  months: quarterly
  effective: {day: third friday}
