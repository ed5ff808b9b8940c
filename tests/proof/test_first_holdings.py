"""The days before an index or a variant begins are not published, and its holdings rest on them."""

from unittest import mock

import pytest

from index_pipeline.engine.calculation.start_of_day import StartOfDay
from index_pipeline.engine.calculation.tax import Tax
from index_pipeline.pipeline.prove import prove_stored
from index_pipeline.store.store import Store
from tests.support.tiny_market import exactly


def verdict_on(market):
    return prove_stored("plain", list(Store(market.store).history())[::-1])


def test_an_action_that_is_lost_before_the_first_day_stops_the_index(splitting, losing_actions):
    with losing_actions:
        assert splitting.errors(start="2024-02-07") == ["proof_failed"]
    # A has twice the shares at half the price, so the two still weigh the same.
    assert splitting.run(start="2024-02-07").held("2024-02-07") == exactly({"A": 0.5, "B": 0.5})
    verdict = verdict_on(splitting)
    assert (verdict.failures, verdict.not_judged.total()) == ([], 0)


@pytest.mark.exhaustive
def test_prove_finds_it_in_a_store(splitting, losing_actions, without_proof):
    with losing_actions, without_proof():
        splitting.run(start="2024-02-07")
    [failure] = verdict_on(splitting).failures
    assert (str(failure.date), failure.security_id) == ("2024-02-07", "A")
    assert "its first price shares" in failure.message


def test_a_variant_that_begins_later_has_had_its_own_tax(market):
    market.stocks(A=100, B=50)
    market.withhold("US", 0.25)
    market.action("A", "2024-02-02", "dividend", amount=4)
    market.price("A", "2024-02-02", 96)
    market.rules("""
        variants: {price: {base_value: 100}, net: {base_value: 100, base_date: 2024-02-07}}
        actions: {dividend: into_payer}
    """)
    with mock.patch.object(Tax, "rate", return_value=0.0):
        assert market.errors() == ["proof_failed"]
    result = market.run()
    net, price = (result.held("2024-02-07", "index_shares", each)["A"] for each in ("net", "price"))
    assert net / price == exactly(100 / (100 - 4 * 0.75))
    assert verdict_on(market).not_judged.total() == 0


@pytest.mark.exhaustive
def test_a_resize_is_judged_on_a_later_night_though_the_index_began_between_reviews(market):
    market.stocks(A=100, B=50)
    market.report("A", "2024-02-02", 12e6)  # before the first day; it had 10 million
    market.report("A", "2024-02-08", 15e6)
    market.rules("""
        weighting: {by: market_cap}
        between_reviews: {resize_on: {shares_outstanding: 0.05}}
    """)
    market.run(start="2024-02-06", end="2024-02-07")
    resize = StartOfDay.resize

    def but_for_the_eighth(start_of_day, change):
        if change.date.day != 8:
            resize(start_of_day, change)

    with mock.patch.object(StartOfDay, "resize", but_for_the_eighth):
        assert market.errors() == ["proof_failed"]
    assert market.run().factor("A", "2024-02-08") == exactly(15 / 12)
