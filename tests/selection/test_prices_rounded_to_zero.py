"""A close that `price_decimals` rounds to zero."""

import pytest

import index_pipeline
from tests.support.tiny_market import exactly

ROUNDED = "prices: {price_decimals: 1}\n"


@pytest.fixture(autouse=True)
def _stocks(market):
    market.stock("ASH", 20, on_list=True)
    market.stock("BAY", 40, on_list=True)
    market.stock("DUST", 0.03, on_list=False)
    market.price("ASH", "2024-02-06", 21)


def error_of(market):
    with pytest.raises(index_pipeline.DataError) as raised:
        market.run()
    [error] = raised.value.findings
    return error


@pytest.mark.parametrize("condition", ["price > 0", "market_cap >= 100K"])
def test_it_fails_its_screens(market, condition):
    """Unrounded, DUST would pass both: its market cap is 300,000."""
    market.rules(f"{ROUNDED}screens: {{size: {{require: {condition}}}}}")
    result = market.run()
    assert result.weights() == exactly({"ASH": 0.5, "BAY": 0.5})
    assert result.level("2024-02-06") == exactly(50 * 21 / 20 + 50)


@pytest.mark.parametrize("by", ["equal", "market_cap"])
def test_it_is_named_if_a_review_picks_it(market, by):
    market.rules(f"{ROUNDED}weighting: {{by: {by}}}")
    error = error_of(market)
    assert error.code == "weights_infeasible"
    assert "`price_decimals` rounds the price of DUST to zero" in error.message


@pytest.mark.parametrize("entry", ["own_size", "leavers_value"])
def test_it_is_named_if_it_enters_between_reviews(market, entry):
    market.rules(
        ROUNDED + "inputs: {on_list: flag}\nscreens: {on_list: {require: on_list}}\n"
        f"between_reviews: {{follow: on_list, entry: {entry}}}"
    )
    market.classify("BAY", "2024-02-05", on_list=False)
    market.classify("DUST", "2024-02-05", on_list=True)
    error = error_of(market)
    assert (error.code, error.security_id) == ("cannot_size", "DUST")
