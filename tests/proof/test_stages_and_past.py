"""The proof stops an engine that gets a stage, `until` or the count of earlier reviews wrong."""

import numpy as np

from index_pipeline.engine.review.index_past import IndexPast
from index_pipeline.engine.selection.spread import Spread
from index_pipeline.engine.weighting import stages


def test_a_stage_that_shares_out_unevenly(market, monkeypatch):
    for name, shares in {"A": 60e6, "B": 25e6, "C": 15e6}.items():
        market.stock(name, shares=shares)
    market.rules("weighting: {by: market_cap, stages: [{cap: {if_above: 50%, to: 50%}}]}")
    right = stages.fit
    monkeypatch.setattr(stages, "fit", lambda *terms: right(*terms) + np.array([0, 0.01, -0.01]))
    assert market.errors() == ["proof_failed"]


def test_a_pick_that_takes_from_a_full_group(market, monkeypatch):
    for rank, sector in enumerate("AAABCD"):
        market.stock(f"S{rank}", sector=sector, score=-rank)
    market.rules("""
        inputs: {sector: text, score: number}
        picks: {best: {by: score, count: 2, until: {per: sector, share_at_most: 50%}}}
    """)
    monkeypatch.setattr(Spread, "is_full", lambda *_: False)
    assert market.errors() == ["proof_failed"]


def test_a_held_review_that_is_not_counted(market, monkeypatch):
    market.span("2023-12-29", "2024-03-01").stocks(A=100, B=100)
    market.price("A", "2024-01-15", 110)
    market.rules("""
        reviews:
          effective: {day: last session}
          full: {months: [1, 2, 12]}
          never: {months: [6], when: price < 1}
        columns: {then: {earlier: price, reviews: 1}}
        weighting: {by: then}
    """)
    monkeypatch.setattr(IndexPast, "note", lambda *_: None)
    assert market.errors(start="2024-01-31") == ["proof_failed"]
