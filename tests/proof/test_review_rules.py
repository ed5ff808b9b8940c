"""The proof stops an engine that gets a condition, a phase or another index's members wrong."""

import pytest

from index_pipeline.engine import current_weights
from index_pipeline.engine.calculation.phase import Phase
from index_pipeline.engine.other_index import _Run
from index_pipeline.engine.selection.occasions import Occasions
from index_pipeline.engine.selection.review_cycle import ReviewCycle
from tests.calculation.test_phases import from_a_to_b, with_moves
from tests.selection.test_conditional_reviews import five_stocks
from tests.selection.test_member_of import banded, reading_plain


def breaching(market):
    five_stocks(market).price("A", "2024-02-02", 140, volume=1e7)


def by_shares(market):
    with_moves(from_a_to_b(market))


def by_weights(market):
    with_moves(from_a_to_b(market, "weights"))


def wrong(monkeypatch, owner, name, spoil):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoil(right(*arguments), *arguments))


@pytest.mark.parametrize(
    ("build", "owner", "name", "spoil"),
    [
        (breaching, Occasions, "read", lambda *_: None),
        (breaching, ReviewCycle, "_has_room_for", lambda *_: True),
        (breaching, current_weights, "_as_weights", lambda w, *_: w | {"B": w["B"] * 1.001}),
        (by_shares, Phase, "first_step", lambda shares, *_: shares * 1.001),
        (by_shares, Phase, "next_step", lambda shares, *_: shares * [1.001, 1]),
        (by_weights, Phase, "_without_drift", lambda _, phase, keys, shares, prices: shares),
        (reading_plain, _Run, "members_at", lambda members, *_: members[:1]),
        (banded, _Run, "picks_of", lambda picks, *_: picks and picks[1:]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.exhaustive
def test_a_planted_bug_is_stopped(market, monkeypatch, build, owner, name, spoil):
    build(market)
    wrong(monkeypatch, owner, name, spoil)
    assert "proof_failed" in market.errors()
