"""How far a security or a currency moves on a usual day."""

import datetime as dt

import numpy as np

from index_pipeline.common.arrow import rows_with, to_numpy
from index_pipeline.engine.market.close_matrix import CloseMatrix
from index_pipeline.engine.market.market_data import MarketData

DEVIATIONS = 4  # times its usual day, beyond which a move is odd
_SESSIONS_COMPARED = 40
_FEWEST_SESSIONS = 10
_HISTORY = dt.timedelta(days=70)
_MOST_OF_ONE_MOVE = 0.15  # so that an earlier split does not pass for volatility


def closes_leading_to(market: MarketData, day: dt.date) -> CloseMatrix:
    """Give closes that reach back far enough before a day, wherever the run begins."""
    first_price = (market.span("prices") or (dt.date.min,))[0]
    return market.closes(max(day - _HISTORY, first_price))


def usual_days(market: MarketData, keys: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Measure each security's daily volatility before its day; NaN with too little history."""
    closes = closes_leading_to(market, days.min().item())
    rows = np.maximum(closes.row_of(days)[:, None] - 1 - np.arange(_SESSIONS_COMPARED), 1)
    cells = rows, keys[:, None]
    returns = closes.values[cells] / closes.values[rows - 1, keys[:, None]] - 1
    return _deviation(np.where((closes.rows[cells] == rows) & (rows > 1), returns, 0))


def usual_rate_day(market: MarketData, currency: str, day: dt.date) -> float:
    """Measure the same for a currency's dollar rate."""
    rows = rows_with(market.table("fx"), "currency", currency).sort_by("date")
    rates = to_numpy(rows["usd_per_unit"])[to_numpy(rows["date"]) < np.datetime64(day)]
    return float(_deviation((rates[1:] / rates[:-1] - 1)[-_SESSIONS_COMPARED:]))


def _deviation(returns: np.ndarray) -> np.ndarray:
    counted = (np.abs(returns) < _MOST_OF_ONE_MOVE * 2) & (returns != 0)
    squares = np.where(counted, np.minimum(returns**2, _MOST_OF_ONE_MOVE**2), 0)
    counts = counted.sum(axis=-1)
    return np.sqrt(squares.sum(axis=-1) / np.where(counts >= _FEWEST_SESSIONS, counts, np.nan))
