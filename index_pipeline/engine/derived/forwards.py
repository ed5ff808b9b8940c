"""Spot and one-month forward rates, as a hedge uses them."""

import datetime as dt
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.engine.market.fx import FxRates


class ForwardQuote(NamedTuple):
    """A currency on one day, in its own units per unit of the index currency."""

    spot: float
    forward: float
    forward_date: dt.date  # earlier than the day, if the forward is carried


class Forwards:
    """Looks up any currency's spot and forward against the index currency."""

    def __init__(self, fx: pa.Table, currency: str, decimals: int | None) -> None:
        self._fx, self._currency, self._decimals = fx, currency, decimals
        self._rates: dict[str, list[FxRates]] = {}

    def quote(self, currency: str, day: dt.date) -> ForwardQuote:
        """Give a day's rates. Raises DataError if there is no forward on or before it."""
        spots, forwards, given = self._rates_of(currency)
        when = np.datetime64(day)
        spot, forward = spots.as_of(when).item(), forwards.as_of(when).item()
        if math.isnan(forward) or not forward or not spot:
            finding = DerivedCode.NO_FORWARD.finding(
                f"no one-month forward rate converts {currency} to {self._currency}",
                "Add `forward_1m` to the fx table, for each of the two that is not USD, or start "
                "this index later.",
                date=day,
                column=currency,
            )
            raise DataError([finding])
        return ForwardQuote(1 / spot, 1 / forward, given.dates[given.row_of(when), 0].item())

    def _rates_of(self, currency: str) -> list[FxRates]:
        if currency not in self._rates:
            self._rates[currency] = [
                FxRates(rows, [currency], self._currency, self._decimals) for rows in self._tables
            ]
        return self._rates[currency]

    @cached_property
    def _tables(self) -> list[pa.Table]:
        """The spots, the forwards with their gaps filled, and the rows that have a forward.

        A gap keeps the last premium over spot. The last forward itself would turn the spot's move
        since then into a premium, and a reset would lock that in.
        """
        rows = self._fx.sort_by([("currency", "ascending"), ("date", "ascending")])
        spots, forwards = to_numpy(rows["usd_per_unit"]), to_numpy(rows["forward_1m"])
        currencies, is_given = to_numpy(rows["currency"]), ~np.isnan(forwards)
        last = np.maximum.accumulate(np.where(is_given, np.arange(len(rows)), 0))
        carried = np.where(
            currencies[last] == currencies, spots * forwards[last] / spots[last], np.nan
        )
        filled = pa.array(np.where(is_given, forwards, carried))
        place = rows.column_names.index("usd_per_unit")
        return [rows, rows.set_column(place, "usd_per_unit", filled), rows.filter(is_given)]
