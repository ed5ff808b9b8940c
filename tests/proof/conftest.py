from contextlib import contextmanager
from unittest import mock

import pytest

from index_pipeline.engine.calculation.start_of_day import StartOfDay
from index_pipeline.proof.verdict import Verdict


@pytest.fixture
def splitting(market):
    """A and B have 50 points each. A splits 2 for 1 on 5 February, so the level stays at 100."""
    market.stocks(A=100, B=50)
    market.rules("variants: {price: {base_value: 100}}")
    market.action("A", "2024-02-05", "split", ratio=2)
    market.price("A", "2024-02-05", 50)
    return market


@pytest.fixture
def losing_actions():
    """An engine with a fault: it applies no action. That split then gives 25 + 50 = 75."""
    return mock.patch.object(StartOfDay, "apply_action")


@pytest.fixture
def without_proof():
    """As a release that had no proof."""

    @contextmanager
    def patched():
        with mock.patch.object(Verdict, "fail"):
            yield

    return patched
