"""What the passes need of each other."""

import pytest

from index_pipeline.reference.action_types import ActionType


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
