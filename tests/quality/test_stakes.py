"""A doubt stops an index by its evidence and its worth, and a fall is told by its worth."""

import pytest
from pytest import approx

import index_pipeline
from tests.support.tiny_market import sessions

EVE, DAY = "2024-02-05", "2024-02-06"


def swinging(market, swing, weight):
    """A ends each other day `swing` above 100, and is at 100 on EVE. REST is the other weight."""
    market.span("2024-01-02", "2024-02-07").rules("weighting: {by: market_cap}")
    for back, day in enumerate(reversed(sessions("XNYS", "2024-01-02", EVE))):
        if not back:
            market.stock("A", shares=1e12 * weight)
        market.price("A", day, 100 * (1 + swing * (back % 2)), volume=1e6 + back)
    market.stock("REST", shares=1e12 * (1 - weight))


def found(market):
    return list(index_pipeline.check(market.write(), market.index).itertuples())


def verdicts(market):
    return [(row.severity, row.code) for row in found(market)]


@pytest.mark.parametrize(
    ("swing", "weight", "close", "value", "severity", "code"),
    [
        # Near no split's ratio. 43% of 2% is 86 bp, and of 1% it is 43: the limit is 50.
        (0.01, 0.02, 57, 1, "error", "large_move"),
        (0.01, 0.01, 57, 1, "warning", "large_move"),
        (0.01, 0.25, 57, 3, "warning", "large_move"),
        # Like 3-for-2. ln(100 / 68) = 0.39, which is 39 days of 1% and 5 of 8%.
        (0.01, 0.0004, 68, 1, "error", "unrecorded_split"),
        (0.08, 0.0004, 68, 1, "warning", "unrecorded_split"),
        (0.08, 0.25, 68, 1, "error", "unrecorded_split"),
        (0.08, 0.25, 68, 2, "warning", "unrecorded_split"),  # 5 days are under 4 × 2
        (0.01, 0.25, 68, 2, "error", "unrecorded_split"),
        (0.14, 0.0004, 300, 1, "error", "unrecorded_split"),  # usual for no stock
        # Heavy trading hides no fall that is worth 5 bp: 20% of 0.3% is 6, and of 0.2% it is 4.
        (0.01, 0.003, 80, 6, "warning", "unusual_move"),
        (0.01, 0.002, 80, 6, None, None),
        # From 25 bp, half the limit of 15% is enough, and so is a fall of under 4 usual days.
        (0.01, 0.03, 90, 6, "warning", "unusual_move"),
        (0.01, 0.02, 90, 6, None, None),
        # A quiet fall of under 15% stops only from 10 usual days: ln(100 / 88) = 0.128.
        (0.02, 0.25, 88, 1, "warning", "unusual_move"),
        (0.01, 0.25, 88, 1, "error", "unusual_move"),
        (0.08, 0.25, 80, 1, "warning", "unusual_move"),
        (0.08, 0.01, 80, 1, None, None),
    ],
)
def test_evidence_and_worth_decide(market, swing, weight, close, value, severity, code):
    swinging(market, swing, weight)
    market.price("A", DAY, close, volume=value * 1e8 / close)
    rows = found(market)
    assert [(row.severity, row.code) for row in rows] == ([(severity, code)] if code else [])
    if code:
        assert rows[0].impact_bp == approx(weight * abs(close - 100) * 100)


@pytest.mark.parametrize(
    "setting",
    ["stop_unconfirmed_above_bp: 90", "stop_unconfirmed_above_bp: null", "warn_only: [large_move]"],
)
def test_a_rulebook_sets_the_size(market, setting):
    swinging(market, 0.01, 0.02)
    market.price("A", DAY, 57)  # 86 bp
    market.rules(f"weighting: {{by: market_cap}}\nchecks: {{{setting}}}")
    assert verdicts(market) == [("warning", "large_move")]


def test_a_consolidation_during_a_halt_stops_until_it_is_recorded(market):
    market.span("2024-01-29", "2024-03-15").stocks(A=10, B=100, C=100)
    market.halt("A", "2024-02-02", "2024-03-14")
    market.price("A", "2024-03-15", 100, volume=9e6)
    assert market.errors() == ["resumed_id"]
    market.action("A", "2024-03-15", "split", ratio=0.1)
    assert market.run().level("2024-03-15") == approx(100)


def test_a_rate_that_leaves_its_usual_days_stops_by_its_worth(market):
    market.span("2024-01-02", "2024-02-07").stock("T", currency="TRY")
    for number, day in enumerate(sessions("weekdays", "2024-01-02", EVE)):
        market.fx("TRY", 0.04 + number % 2 * 0.0002, day)
    market.fx("TRY", 0.03, DAY)
    assert verdicts(market) == [("error", "large_rate_move")]


def test_a_pick_stops_the_index_alike_wherever_the_run_ends(market):
    swinging(market, 0.01, 0.001)
    market.classify("A", "2024-02-01", wanted=1)
    market.classify("REST", "2000-01-04", wanted=1)
    market.span("2024-01-02", "2024-03-01").price("A", "2024-02-28", 57)
    days = "selection: {day: second monday}, effective: {day: last session}"
    market.rules(
        f"reviews: {{months: monthly, {days}}}\nweighting: {{by: market_cap}}\n"
        "inputs: {wanted: flag}\nscreens: {wanted: {require: wanted}}"
    )
    assert market.errors(end="2024-02-28") == market.errors(store="whole") == ["large_move"]


@pytest.mark.parametrize(
    ("first_volume", "code"), [(1e4, "unrecorded_spin_off"), (9e6, "unusual_move")]
)
def test_a_child_that_traded_when_issued_is_told_from_an_offering(market, first_volume, code):
    swinging(market, 0.01, 0.25)
    market.stock("KID", 25, shares=0.25e12, volume=first_volume, listing_date="2024-02-01")
    market.run(end=EVE)
    market.price("A", DAY, 75, volume=4.8e6)
    market.price("KID", DAY, volume=9e6)
    [row] = market.run().table("findings").itertuples()
    assert (row.code, row.impact_bp) == (code, approx(0.25 * 2500))
    assert "KID" in row.message


def test_a_child_has_one_parent(market):
    market.stocks(A=100, B=200, C=100)
    market.stock("KID", 20, listing_date=DAY)
    market.price("A", DAY, 80)
    market.price("B", DAY, 180)  # it too has lost the price of one KID
    assert [(row.code, row.security_id) for row in found(market)] == [("unrecorded_spin_off", "A")]


def test_like_actions_that_the_price_follows_only_warn(market):
    swinging(market, 0.01, 0.25)
    for day, close in ((DAY, 50), ("2024-02-07", 25)):
        market.action("A", day, "split", ratio=2)
        market.price("A", day, close)
    assert verdicts(market) == [("warning", "repeated_action")]
