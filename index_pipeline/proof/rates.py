"""Dated values as of a day: FX rates, and the levels and fixings of `series`."""

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import rows_with, to_numpy
from index_pipeline.common.reference.iso_codes import major_unit, units_per_major
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.market_data import MarketData


class Dated:
    """A column of values, each of which holds from its date until the next."""

    def __init__(self, rows: pa.Table, column: str) -> None:
        order = to_numpy(rows["date"]).argsort()
        self.dates = to_numpy(rows["date"])[order]
        self._values = np.append(np.nan, to_numpy(rows[column])[order])

    def as_of(self, days: np.ndarray) -> np.ndarray:
        """Look up the latest value on or before each day; NaN before the first."""
        return self._values[self.dates.searchsorted(days, side="right")]


class Rates:
    """Converts any currency into one, through the US dollar."""

    def __init__(self, market: MarketData, currency: str, decimals: int | None) -> None:
        self._market, self._currency, self._decimals = market, currency, decimals
        self._in_usd: dict[str, Dated] = {}

    def of(self, currency: str, days: np.ndarray) -> np.ndarray:
        """Give what one unit of a currency is worth on each day."""
        major, rates = major_unit(currency), np.ones(len(days))
        if major != self._currency:
            cross = self._usd(major, days) / self._usd(self._currency, days)
            rates = rounded(cross, self._decimals)
        return rates / units_per_major(currency)

    def _usd(self, currency: str, days: np.ndarray) -> np.ndarray:
        if currency == "USD":
            return np.ones(len(days))
        if currency not in self._in_usd:
            rows = rows_with(self._market.table("fx"), "currency", currency)
            self._in_usd[currency] = Dated(rows, "usd_per_unit")
        return self._in_usd[currency].as_of(days)


class ForwardRates(Rates):
    """Converts at the one-month forward. A row without one keeps the last premium over spot."""

    def _usd(self, currency: str, days: np.ndarray) -> np.ndarray:
        spots = super()._usd(currency, days)
        if currency == "USD":
            return spots
        rows = rows_with(self._market.table("fx"), "currency", currency)
        rows = rows.filter(rows["forward_1m"].is_valid())
        forwards, own_spots = (Dated(rows, c).as_of(days) for c in ("forward_1m", "usd_per_unit"))
        return forwards * (spots / own_spots)
