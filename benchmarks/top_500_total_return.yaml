extends: top_500
variants:
  gross: {base_value: 1000, base_date: 2015-01-02}
  net: {base_value: 1000, base_date: 2015-01-02}
