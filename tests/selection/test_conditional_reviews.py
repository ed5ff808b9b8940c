"""Held weights, series, and reviews that are held only on a condition."""

import pytest

import index_pipeline
from index_pipeline import RulebookError
from index_pipeline.rulebooks.loader import load
from tests.support.commands import command
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

BREACH = """
    reviews:
      regular: {months: monthly, effective: {day: last session}}
      breach:
        every: session
        when: held_weight > 25%
        members: keep
        weighting: {by: held_weight, cap: 22%}
        effective: {from: selection, sessions_after: 2}
    weighting: {by: market_cap}
"""


def effective_days(result):
    return [days[-1] for days in result.dates]


def five_stocks(market, rules=BREACH):
    """Each weighs a fifth."""
    market.rules(rules)
    market.stocks(A=100, B=100, C=100, D=100, E=100)
    return market


@pytest.mark.exhaustive
def test_a_breach_of_a_cap_brings_a_review_that_caps_the_held_weights(market):
    market.rules(BREACH)
    sizes = {"A": 20, "B": 15, "C": 13, "D": 9, "E": 7} | {f"S{n:02}": 1.8 for n in range(20)}
    for name, size in sizes.items():
        market.stock(name, 100, shares=size * 1e6)
    market.price("A", "2024-02-02", 140, volume=1e7)
    result = market.run()
    assert result.held("2024-02-02")["A"] == exactly(28 / 108)  # 25.9259%
    assert result.dates[1:] == [("scheduled", "2024-02-02", "2024-02-06", "2024-02-06")]
    expected = {"A": 22, "B": 14.625, "C": 12.675, "D": 8.775, "E": 6.825}
    expected = dict.fromkeys(sizes, 1.755) | expected
    assert result.weights("2024-02-06") == exactly({k: w / 100 for k, w in expected.items()})
    assert list(result.reviews["name"].unique()) == ["regular", "breach"]
    seen = result.table("screens").query("step == 'when' and met")
    assert dict(zip(seen["security_id"], seen["value"], strict=True)) == {"A": exactly(28 / 108)}
    said = command(
        "explain",
        "--store",
        result.store,
        "--index",
        "plain",
        "--date",
        "2024-02-07",
        "--security",
        "A",
    )
    assert "held_weight > 25%" in said.output
    assert_repeatable(market, result)


def test_weights_are_those_of_the_fixing_day(market):
    five_stocks(market).price("A", "2024-02-02", 140, volume=1e7)
    market.price("B", "2024-02-05", 90)
    weights = market.run().weights("2024-02-06")
    assert weights["B"] == exactly(0.78 * 90 / 390)


def test_a_breach_gives_way_to_a_review_that_takes_effect_first(market):
    # Selected on the 28th, it would bring back B after the review of the 29th has dropped it.
    five_stocks(
        market.span("2024-01-29", "2024-03-07"), BREACH + "    screens: {s: {require: price > 95}}"
    )
    market.stock("F")
    market.price("A", "2024-02-27", 130, volume=1e7)
    market.price("A", "2024-02-28", 180, volume=1e7)
    market.price("B", "2024-02-28", 90)
    result = market.run()
    assert effective_days(result) == ["2024-01-31", "2024-02-29", "2024-03-05"]
    assert result.picks("2024-03-05") == {"A", "C", "D", "E", "F"}


def test_statistics_in_a_condition_are_taken_among_the_members(market):
    rules = BREACH.replace("held_weight > 25%", "large > 42%")
    five_stocks(
        market, rules + "    columns: {large: {total: held_weight, among: held_weight > 21%}}"
    )
    market.price("A", "2024-02-01", 112)  # 21.9%, and alone
    market.price("B", "2024-02-05", 112)  # each 21.4%
    assert market.run().dates[1][1] == "2024-02-05"


@pytest.mark.exhaustive
def test_a_condition_may_read_a_members_own_columns(market):
    five_stocks(market, BREACH.replace("held_weight > 25%", "market_cap < 950M"))
    market.price("B", "2024-02-06", 90)
    assert market.run().dates[1][1] == "2024-02-06"


def volatile(market):
    market.span("2024-01-29", "2024-04-01").rules("""
        columns: {fear: {series: vol}}
        reviews:
          effective: {day: last session}
          yearly: {months: [1]}
          ad_hoc: {months: monthly, when: fear > 30}
    """)
    market.stocks(A=100, B=100)
    return market


def test_a_monthly_review_is_held_only_while_a_series_is_high(market):
    volatile(market)
    for day, value in (("2024-02-01", 35), ("2024-02-29", 30), ("2024-03-20", 31)):
        market.add("series", date=day, name="vol", value=value)
    assert effective_days(market.run()) == ["2024-01-31", "2024-03-29"]


def test_a_series_without_a_value_stops_the_index(market):
    volatile(market).add("series", date="2024-02-01", name="Vol2", value=35)
    assert market.errors() == ["no_series_value"]


@pytest.mark.exhaustive
def test_a_conditional_kind_takes_the_place_of_a_later_one_of_its_day(market):
    market.span("2024-01-29", "2024-04-01").rules("""
        reviews:
          effective: {day: last session}
          calm: {months: monthly, when: price > 105, weighting: {by: price}}
          usual: {months: monthly}
    """)
    market.stocks(A=100, B=100)
    market.price("A", "2024-03-05", 110)
    result = market.run()
    assert list(result.reviews["name"][::2]) == ["usual", "usual", "calm"]
    assert result.weights("2024-03-29")["A"] == exactly(110 / 210)


def test_a_screen_reads_the_held_weight(market):
    five_stocks(
        market.span("2024-01-29", "2024-03-01"), "screens: {s: {require: held_weight < 21%}}"
    )
    market.price("A", "2024-02-05", 110)
    assert market.run().picks("2024-02-29") == {"B", "C", "D", "E"}


@pytest.mark.exhaustive
def test_a_newcomer_after_a_breach_is_sized_as_the_regular_review_would(market):
    followed = """
    inputs: {listed: flag}
    screens: {s: {require: listed}}
    between_reviews: {follow: listed}
    """
    market.rules(BREACH + followed)
    for name in "ABCDEF":
        market.stock(name, listed=name != "F")
    market.price("A", "2024-02-01", 140, volume=1e7)
    market.classify("F", "2024-02-08", listed=True)
    held = market.run().held("2024-02-08")
    assert held["F"] == exactly(held["B"])


def test_a_column_of_ones_own_may_still_be_named_held_weight(market):
    market.rules("{inputs: {held_weight: number}, weighting: {by: held_weight}}")
    market.stock("A", held_weight=3)
    market.stock("B", held_weight=1)
    assert market.run().weights() == {"A": 0.75, "B": 0.25}


@pytest.mark.exhaustive
def test_a_restatement_keeps_a_breach_that_was_traded(market):
    five_stocks(market).price("A", "2024-02-02", 140, volume=1e7)
    market.run()
    market.price("A", "2024-02-02", 110)
    index_pipeline.restate(market.write(), market.store, "a wrong close")
    assert len(set(index_pipeline.reviews(market.store, "plain")["effective_date"])) == 2
    command("verify", "--store", market.store)


@pytest.mark.parametrize(
    "rules",
    [
        "between_reviews: {follow: held_weight > 1%}",
        "{columns: {x: {member_of: other}}, between_reviews: {remove_flagged: [x]}}",
        "{weighting: {by: held_weight}, between_reviews: {follow: price > 1}}",
    ],
)
def test_such_columns_are_refused_between_reviews(market, rules):
    market.rules(rules)
    with pytest.raises(RulebookError, match=r"review's days|remove_flagged"):
        load("plain", market.write())
