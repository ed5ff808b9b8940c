"""Indices that start from given holdings, or follow them."""

import pytest

import index_pipeline
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

GIVEN = """
name: Shadow
currency: USD
calendar: weekdays
variants: {price: {base_value: 1000}}
holdings: given
"""
BUFFERED = """
variants: {price: {base_value: 100}}
reviews:
  months: monthly
  selection: {day: first friday}
  effective: {day: third friday}
screens: {size: {require: price >= 100, incumbents: price >= 80}}
"""


def give(market, day, column="index_shares", **amounts):
    for security_id, amount in amounts.items():
        row = {"index_id": market.index, "security_id": security_id, column: amount}
        market.add("constituents", date=day, **row)


@pytest.fixture
def shadow(market):
    market.rulebooks["shadow"], market.index = GIVEN, "shadow"
    market.stocks(A=10, B=10)
    return market


def test_each_set_holds_after_its_close_with_the_actions_in_between(shadow):
    give(shadow, "2024-01-30", A=100, B=100)
    give(shadow, "2024-02-01", A=180, B=20)
    shadow.price("A", "2024-02-02", 11)
    shadow.action("A", "2024-02-06", "split", ratio=2)
    shadow.price("A", "2024-02-06", 5.5)
    result = shadow.run()

    assert result.level("2024-02-01") == exactly(1000)
    assert result.level("2024-02-06") == exactly(1000 * (180 * 11 + 20 * 10) / 2000)
    assert result.held("2024-02-06", "index_shares") == {"A": 360, "B": 20}
    assert not result.warnings
    assert_repeatable(shadow, result)


def test_weights_dated_on_a_weekend_hold_from_fridays_close(shadow):
    give(shadow, "2024-01-30", A=100, B=100)
    give(shadow, "2024-02-03", "weight", A=0.9, B=0.1)
    shadow.price("A", "2024-02-05", 11)
    assert shadow.run().level("2024-02-05") == exactly(1000 * (0.9 * 1.1 + 0.1))


def test_a_later_start_takes_the_set_in_force_and_the_official_level(shadow):
    give(shadow, "2024-01-30", A=100, B=300)
    shadow.add("series", date="2024-02-01", name="shadow.price", value=80)
    result = shadow.run(start="2024-02-01")
    assert (result.level("2024-02-01"), result.divisor("2024-02-01")) == exactly((80, 4000 / 80))


def test_every_unknown_security_is_named_with_its_row(shadow):
    give(shadow, "2024-01-30", A=100, X=1, Y=1)
    with pytest.raises(index_pipeline.DataError) as caught:
        shadow.run()
    faults = {(f.security_id, f.row) for f in caught.value.findings if f.code == "bad_constituents"}
    assert faults == {("X", 3), ("Y", 4)}


def test_weights_that_miss_much_and_holdings_that_have_exited_warn(shadow):
    give(shadow, "2024-01-31", "weight", A=0.5, B=0.3)
    shadow.action("B", "2024-01-30", "delisting")
    result = shadow.run()
    assert {"weights_do_not_add_up", "constituent_has_exited"} <= result.warnings
    assert result.members("2024-02-01") == {"A"}


def buffered(market):
    market.span("2024-01-02", "2024-02-21").rules(BUFFERED)
    market.stocks(A=100, B=90)  # B can only stay
    market.price("B", "2024-02-20", 99)
    return market


@pytest.mark.parametrize("day", ["2024-01-31", "2024-02-07"])  # before and after the selection
def test_the_holdings_taken_over_are_the_next_reviews_incumbents(market, day):
    give(buffered(market), day, A=30, B=20)
    market.add("series", date=day, name="plain.price", value=960)
    result = market.run(start=day)

    assert result.held(day, "index_shares") == {"A": 30, "B": 20}
    assert result.divisor(day) == exactly((3000 + 1800) / 960)
    assert result.level("2024-02-20") == exactly(960 * (0.5 + 0.5 * 1.1))
    assert not result.warnings
    if day == "2024-02-07":
        assert_repeatable(market, result, start=day)


def test_without_holdings_the_run_names_those_that_would_have_stayed(market):
    with pytest.warns(UserWarning, match="no incumbents, and leaves out B,"):
        index_pipeline.run(buffered(market).write(), market.store, "plain", start="2024-01-31")


def test_holdings_that_are_not_used_and_a_missing_official_level_warn(market):
    give(buffered(market), "2024-01-31", A=30, B=20)
    give(market, "2024-02-05", A=1)
    result = market.run(start="2024-01-31")
    assert result.warnings == {"constituents_not_used", "takeover_lacks_history"}
    assert result.level("2024-01-31") == 100
