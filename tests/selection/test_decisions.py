"""`replace` after an exit and during a review, `add`, and decisions that change nothing."""

import pytest

from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

# In February: selection on the 2nd, fixing on the 9th, effective on the 16th.
THREE_FRIDAYS = """
reviews:
  months: monthly
  selection: {day: first friday}
  fixing: {day: second friday}
  effective: {day: third friday}
screens: {theme: {require: not reit}}
"""
NO_REITS = "screens: {theme: {require: not reit}}"


@pytest.mark.parametrize("amount", [None, 150])
@pytest.mark.exhaustive
def test_a_successor_named_later_gets_the_weight_that_the_leaver_had(market, amount):
    market.rules(NO_REITS)
    market.stocks(A=100, B=100, C=100, D=100)
    market.stock("NEW", 50, reit=True)
    market.action("D", "2024-02-02", "acquisition", amount=amount)
    market.halt("D", "2024-02-02")
    market.decide("D", "2024-02-07", "replace", "NEW")
    market.price("NEW", "2024-02-07", 60)
    result = market.run()

    before = 100 if amount is None else 75 + 25 * 1.5
    assert result.level("2024-02-07") == exactly(before * (0.75 + 0.25 * 60 / 50))
    assert not result.warnings
    assert_repeatable(market, result)


@pytest.mark.parametrize(("day", "enters"), [("2024-02-16", True), ("2024-02-19", False)])
def test_that_holds_for_ten_calculation_days(market, day, enters):
    market.span("2024-01-29", "2024-02-20").rules(NO_REITS)
    market.stocks(A=100, D=100)
    market.stock("NEW", 50, reit=True)
    market.action("D", "2024-02-02", "delisting")
    market.decide("D", day, "replace", "NEW")
    result = market.run()
    assert ("NEW" in result.members("2024-02-20")) is enters
    assert ("decision_without_effect" in result.warnings) is not enters


def during_a_review(market, rules=""):
    market.span("2024-01-02", "2024-02-21").rules(THREE_FRIDAYS + rules)
    market.stocks(ALDER=100, BIRCH=100)
    market.stock("CEDAR", 40, reit=True)
    market.price("CEDAR", "2024-02-20", 44)
    return market


@pytest.mark.parametrize("day", ["2024-02-06", "2024-02-13"])
@pytest.mark.exhaustive
def test_a_replacement_takes_the_leavers_place_in_the_pending_review(market, day):
    during_a_review(market).decide("BIRCH", day, "replace", "CEDAR")
    result = market.run()
    assert result.level("2024-02-20") == exactly(100 * (0.5 + 0.5 * 1.1))
    assert not result.warnings
    if day == "2024-02-13":
        assert_repeatable(market, result)


def test_after_the_fixing_it_gets_the_leavers_frozen_value_even_after_its_exit(market):
    during_a_review(market).price("BIRCH", "2024-02-12", 120)
    market.action("BIRCH", "2024-02-13", "delisting")
    market.halt("BIRCH", "2024-02-13")
    market.decide("BIRCH", "2024-02-15", "replace", "CEDAR")
    weights = market.run().held("2024-02-19")
    assert weights == exactly({"ALDER": 100 / 220, "CEDAR": 120 / 220})


def test_a_split_after_the_leaver_has_dropped_out_does_not_change_that_value(market):
    during_a_review(market).price("BIRCH", "2024-02-12", 120)
    market.action("BIRCH", "2024-02-13", "suspension")
    market.halt("BIRCH", "2024-02-13")
    market.action("BIRCH", "2024-02-14", "split", ratio=2)
    market.decide("BIRCH", "2024-02-15", "replace", "CEDAR")
    # Twice the frozen shares at 60 are still worth 120, against ALDER's 100.
    assert market.run().held("2024-02-19") == exactly({"ALDER": 100 / 220, "CEDAR": 120 / 220})


def test_a_review_that_was_fixed_without_the_leaver_has_no_place_and_says_so(market):
    during_a_review(market).action("BIRCH", "2024-02-08", "delisting")
    market.decide("BIRCH", "2024-02-13", "replace", "CEDAR")
    result = market.run()
    assert result.members("2024-02-16") == {"ALDER", "CEDAR"}
    assert result.members("2024-02-20") == {"ALDER"}
    assert "decision_without_effect" in result.warnings


def test_the_first_edition_leaves_the_pending_review_alone(market):
    during_a_review(market, "edition: 1").decide("BIRCH", "2024-02-13", "replace", "CEDAR")
    assert market.run().members("2024-02-20") == {"ALDER"}


@pytest.mark.parametrize(
    ("security", "weights"),
    [("NEW", {"A": 0.4, "B": 0.4, "NEW": 0.2}), ("B", {"A": 0.8, "B": 0.2})],
)
def test_add_gives_a_weight_until_the_next_review(market, security, weights):
    market.span("2024-01-29", "2024-03-01").rules(NO_REITS)
    market.stocks(A=100, B=100)
    market.stock("NEW", 50, reit=True)
    row = {"index_id": "plain", "security_id": security, "action": "add", "weight": 0.2}
    market.add("decisions", date="2024-02-05", **row)
    result = market.run()

    assert result.held("2024-02-05") == exactly(weights)
    assert result.factor("A", "2024-02-05") == 1
    assert result.level("2024-02-05") == exactly(100)
    assert result.held("2024-03-01") == exactly({"A": 0.5, "B": 0.5})


@pytest.mark.parametrize(
    ("decisions", "warns"),
    [
        ([("OUT", "remove", None)], True),
        ([("OUT", "replace", "B")], True),
        ([("A", "readmit", None)], True),
        ([("A", "exclude", None), ("A", "exclude", None)], True),
        ([("A", "exclude", None), ("A", "readmit", None)], False),
        ([("OUT", "include", None)], False),
        ([("A", "remove", None)], False),
    ],
)
def test_a_decision_that_changes_nothing_warns(market, decisions, warns):
    market.rules(NO_REITS)
    market.stocks(A=100, B=100)
    market.stock("OUT", reit=True)
    for day, (security, action, other) in enumerate(decisions, 5):
        market.decide(security, f"2024-02-0{day}", action, other)
    assert ("decision_without_effect" in market.run().warnings) is warns
