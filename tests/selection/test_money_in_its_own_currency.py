"""An input that is money stays in the currency of its row's day, whatever the price's is."""

import pytest

import index_pipeline
from tests.support.tiny_market import exactly

HALVES = {"P": 0.5, "Q": 0.5}
exhaustive = pytest.mark.exhaustive


def pence_to_pounds(market, kind):
    """P's quote goes from 500 pence to 5 pounds on the day before the review. Q's stays."""
    market.fx("GBP", 1.25)
    for name in "PQ":
        market.stock(name, 500, currency="GBX", exchange="XLON")
    market.relist("P", "2024-01-30", currency="GBP")
    market.price("P", "2024-01-30", 5)
    market.rules(f"inputs: {{earned: {kind}}}\nweighting: {{by: earned}}")


@pytest.mark.parametrize("kind", ["amount", pytest.param("per_share", marks=exhaustive)])
def test_a_figure_from_before_a_change_of_currency_is_in_the_old_one(market, kind):
    pence_to_pounds(market, kind)
    for name in "PQ":
        market.report(name, "2023-09-01", 1e7, earned=20)
    assert market.run().weights() == exactly(HALVES)  # 20 pence each


@pytest.mark.parametrize("kind", [pytest.param("amount", marks=exhaustive), "per_share"])
def test_a_later_figure_is_in_the_new_currency_while_the_last_close_is_in_the_old(market, kind):
    pence_to_pounds(market, kind)
    market.halt("P", "2024-01-30", "2024-01-31")
    market.report("P", "2024-01-30", 1e7, earned=0.2)
    market.report("Q", "2024-01-30", 1e7, earned=20)
    assert market.run().weights() == exactly(HALVES)  # 0.20 pounds, and 20 pence


@exhaustive
def test_a_figure_without_a_date_is_in_the_first_currency(market):
    pence_to_pounds(market, "amount")
    (market.write() / "securities").mkdir()
    (market.data / "securities.csv").rename(market.data / "securities" / "master.csv")
    master = "security_id,currency,earned\nP,GBX,20\nQ,GBX,20\n"
    (market.data / "securities" / "vendor.csv").write_text(master)
    index_pipeline.run(market.data, market.store, "plain")
    assert list(index_pipeline.reviews(market.store, "plain")["weight"]) == exactly([0.5, 0.5])


@pytest.mark.parametrize("kind", ["amount", pytest.param("per_share", marks=exhaustive)])
def test_a_missing_rate_of_the_old_currency_stops_the_run(market, kind):
    market.stock("P", 100, currency="EUR")
    market.relist("P", "2023-12-01", currency="USD")
    market.stock("Q", 100)
    for name in "PQ":
        market.report(name, "2023-09-01", 1e7, earned=20)
    market.rules(f"inputs: {{earned: {kind}}}\nscreens: {{profit: {{require: earned > 0}}}}")
    with pytest.raises(index_pipeline.DataError, match="converts EUR to USD"):
        market.run()


@pytest.mark.parametrize("estimate", [None, pytest.param(0.01, marks=pytest.mark.exhaustive)])
def test_a_dividend_on_the_day_of_a_new_quote_currency_keeps_its_worth(market, estimate):
    market.stock("A", 200, currency="GBX")
    market.stock("B", 50)
    market.fx("GBP", 1.25)
    market.relist("A", "2024-02-05", currency="GBP")
    market.price("A", "2024-02-05", 1.96)
    terms = {"amount": 0.04, "estimate": estimate, "confirmed_on": estimate and "2024-02-07"}
    market.add("corporate_actions", ex_date="2024-02-05", security_id="A", type="dividend", **terms)
    market.rules("actions: {dividend: across_index, dividend_fx: ex_date}")
    # 4 pence of 200 are 2% of A's half, so the price level loses one point and the gross none.
    result = market.run()
    assert (result.level("2024-02-07"), result.level("2024-02-07", "gross")) == exactly((99, 100))
