"""Which variant gives `held_weight`."""

import pytest

from tests.support.tiny_market import exactly


@pytest.mark.parametrize(("price_from", "value_of_a"), [("2024-02-08", 50), ("2024-02-05", 40)])
def test_held_weights_are_those_of_the_first_variant_that_has_begun(market, price_from, value_of_a):
    market.stocks(A=100, B=100)
    market.action("A", "2024-02-02", "dividend", amount=20)
    market.price("A", "2024-02-02", 80)  # of 50, the gross variant keeps 50 and the price one 40
    market.rules(f"""
        variants:
          price: {{base_value: 100, base_date: {price_from}}}
          gross: {{base_value: 100, base_date: 2024-01-31}}
        actions: {{dividend: into_payer}}
        reviews:
          regular: {{months: [1], effective: {{day: last session}}}}
          extra: {{dates: [2024-02-05], members: keep, weighting: {{by: held_weight}}}}
    """)
    assert market.run().weights("2024-02-05")["A"] == exactly(value_of_a / (value_of_a + 50))
