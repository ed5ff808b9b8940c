"""Tells a weighting's Python step what the index weighs now, for example to limit turnover."""

import datetime as dt

import numpy as np
import pyarrow as pa

from index_pipeline.engine.calculation.levels import run_levels
from index_pipeline.engine.calculation.state import LevelRules, LevelState
from index_pipeline.engine.market.period import period_after
from index_pipeline.engine.market.quotes import Quotes


class CurrentWeights:
    """Runs the level pass up to each day that it is asked about. The days must not go back."""

    def __init__(
        self, rules: LevelRules, quotes: Quotes, last_close: dt.date, state: LevelState
    ) -> None:
        self._rules = rules
        self._quotes = quotes
        self._last_close = last_close
        self._state = state

    def at_close(
        self, day: dt.date, target_holdings: pa.Table, membership_changes: pa.Table
    ) -> dict[str, float]:
        """Give the first variant's weights at a close. The tables have all that came before it."""
        if day > self._last_close:
            period = period_after(self._last_close, day, self._quotes)
            tables = target_holdings, membership_changes
            self._state = run_levels(self._rules, self._quotes, period, *tables, self._state).state
            self._last_close = day
        return weights_at(self._state)


def weights_at(state: LevelState) -> dict[str, float]:
    """Work out the first variant's weights at a close, by security id."""
    if not state.members:
        return {}
    values = np.array(state.shares[0]) * state.prices * state.fx
    return dict(zip(state.members, (values / values.sum()).tolist(), strict=True))
