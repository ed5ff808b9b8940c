"""What the passes need of each other."""

import pytest

from index_pipeline import DataError
from index_pipeline.common.reference.action_types import ActionType
from tests.support.tiny_market import exactly


def test_a_pick_without_weight_is_no_incumbent_of_the_next_review(market):
    market.span("2024-01-29", "2024-04-05")
    market.rules("""
        inputs: {score: number}
        screens: {size: {require: price >= 100, incumbents: price >= 50}}
        weighting: {by: score}
    """)
    market.stock("A", 100, score=1)
    market.stock("B", 100, score=0)  # picked in January, and not held
    market.stock("C", 100, score=1)
    market.classify("B", "2024-02-10", score=1)
    for name in "BC":
        market.price(name, "2024-02-15", 60)  # enough for an incumbent only

    result = market.run()

    assert "zero_weight" in result.warnings
    assert result.picks("2024-02-29") == result.picks("2024-03-29") == {"A", "C"}


def test_an_unknown_type_of_action_fails():
    with pytest.raises(ValueError, match="scrip"):
        ActionType("scrip")
    with pytest.raises(ValueError, match="no theoretical price"):
        ActionType.DELISTING.theoretical_price(100, 1, 1)


def test_one_run_lists_the_faults_of_all_three_passes(market):
    market.rules("""
        inputs: {listed: flag}
        reviews: {months: monthly, effective: {day: last session}, on_change_of: listed}
        screens: {member: {require: listed}}
    """)
    market.stock("A", listed=True)
    for name, country in {"B": "AR", "C": "UY"}.items():
        market.stock(name, listed=True, country=country)
        market.action(name, "2024-02-01", "dividend", amount=1)
    for name, day in {"D": "2024-02-02", "E": "2024-02-06"}.items():  # joins with no earlier close
        market.stock(name, listing_date=day)
        market.classify(name, day, listed=True)
    market.decide("A", "2024-02-08", "replace", "NOBODY")

    with pytest.raises(DataError) as caught:
        market.run()

    assert {(f.code, f.security_id) for f in caught.value.findings} == {
        ("no_withholding_rate", "B"),
        ("no_withholding_rate", "C"),
        ("no_price", "D"),
        ("no_price", "E"),
        ("unknown_other_security", "A"),
    }


def test_no_day_is_calculated_after_the_end_date(market):
    market.rules("end_date: 2024-02-06")
    market.stock("A")
    assert max(market.run().series()) == max(market.run().series()) == "2024-02-06"


def test_a_listing_that_moves_has_traded_on_every_session_of_each_exchange(market):
    market.span("2023-10-25", "2023-12-04").rules("screens: {s: {require: days_traded_1m > 0}}")
    market.stock("MOVER", exchange="XLON")  # it trades on Thanksgiving, 23 November
    market.relist("MOVER", "2023-11-27", exchange="XNYS")
    assert market.run().measured("days_traded_1m", "2023-11-30") == {"MOVER": 1}


def test_a_python_step_can_go_half_way_from_the_current_weights(market):
    market.span("2024-01-29", "2024-04-02").rules("""
        weighting: {python: "steps.py:half_way", receives: {weights: true}}
    """)
    market.stocks(A=100, B=100)
    market.price("A", "2024-02-10", 125)
    (market.write() / "rulebooks/steps.py").write_text(
        "def half_way(picks, weights):\n"
        "    return (weights.reindex(picks.index).fillna(0.5) + 0.5) / 2\n"
    )
    result = market.run()

    assert result.weights("2024-02-29")["A"] == exactly((125 / 225 + 0.5) / 2)
    assert result.weights("2024-03-29")["A"] == exactly(((125 / 225 + 0.5) / 2 + 0.5) / 2)
    market.run(end="2024-02-28", store="pieces")
    assert market.run(store="pieces").reviews.equals(result.reviews)
