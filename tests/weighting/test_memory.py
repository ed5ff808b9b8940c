"""A hundred variations must not keep a hundred histories of reviews in memory."""

import gc

import pytest

from index_pipeline.engine.weighting.target_weights import TargetWeights


def reviews_in_memory():
    return sum(type(each) is TargetWeights for each in gc.get_objects())


@pytest.mark.exhaustive
def test_reviews_are_freed_without_a_search_for_garbage(market):
    market.stocks(A=100, B=50)
    gc.collect()
    before = reviews_in_memory()
    gc.disable()
    try:
        assert market.run().members("2024-02-06") == {"A", "B"}
        assert reviews_in_memory() == before
    finally:
        gc.enable()
