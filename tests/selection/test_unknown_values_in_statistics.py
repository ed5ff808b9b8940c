"""A security whose value is unknown moves the others' ranks, even if a screen puts it out."""

import pytest

RANKED = """
    inputs: {{earned: amount}}
    columns: {{place: {{rank: {by}, among: {among}}}}}
    screens: {{no_trusts: {{require: not reit}}, top: {{require: place <= 2}}}}
"""


@pytest.fixture
def with_a_trust_in_euros(market):
    """With a rate T would be first, so that A is second and B is out."""
    market.stock("T", 300, currency="EUR", reit=True, earned=3)
    market.stock("A", 200, reit=False, earned=2)
    market.stock("B", 100, reit=False, earned=1)
    return market


@pytest.mark.parametrize(
    ("by", "among"),
    [
        ("earned", "free_float > 0"),
        pytest.param("market_cap", "free_float > 0", marks=pytest.mark.exhaustive),
        pytest.param("free_float", "market_cap > 0", marks=pytest.mark.exhaustive),
    ],
)
def test_a_missing_rate_of_one_that_counts_in_a_statistic_stops(with_a_trust_in_euros, by, among):
    with_a_trust_in_euros.rules(RANKED.format(by=by, among=among))
    assert with_a_trust_in_euros.errors() == ["no_rate"]


def test_a_missing_rate_of_one_that_does_not_count_does_not_matter(with_a_trust_in_euros):
    with_a_trust_in_euros.rules(RANKED.format(by="earned", among="not reit"))
    assert with_a_trust_in_euros.run().picks() == {"A", "B"}
