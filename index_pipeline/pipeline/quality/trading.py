"""How heavily a security traded on a day, which tells a real move from a fault in the data.

A crash comes with heavy trading, and a split does not.
"""

import datetime as dt
import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from index_pipeline.common.arrow import day_numbers, read_parquet, to_numpy
from index_pipeline.engine.market.market_data import MarketData

# Real splits traded at most 2.1 times their usual value. Real crashes traded 2.9 times or more,
# except within days of another crash.
_HEAVY = 2.5
_USUAL_SESSIONS = 20
_FEWEST_SESSIONS = 3
_LOOK_BACK = dt.timedelta(days=35)
_TURMOIL_SESSIONS = 5
_TURMOIL_MOVE = 0.2
_DAYS_PER_KEY = 10**6


@dataclass(frozen=True)
class DaysTrading:
    """One security's trading on a day, against its median over the 20 sessions before."""

    value: float  # close × volume
    value_times_usual: float
    volume_times_usual: float
    follows_turmoil: bool  # it moved over 20% on heavy trading within the last five sessions

    @property
    def is_heavy(self) -> bool:
        """Whether much more money changed hands than usual."""
        return self.value_times_usual >= _HEAVY

    def __str__(self) -> str:
        return f"on {self.value_times_usual:.1f} times its usual traded value"


class Trading:
    """Looks up the trading of the few securities and days that it is made for."""

    def __init__(self, market: MarketData, wanted: Collection[tuple[int, dt.date]]) -> None:
        """`wanted` are pairs of a security's key and a day."""
        self._market, self._wanted = market, wanted

    def value_on(self, key: int, day: dt.date) -> float:
        """Give a day's close × volume; NaN without a volume."""
        places, closes, volumes = self._rows
        at = places.searchsorted(_place(key, day))
        if at == len(places) or places[at] != _place(key, day):
            return math.nan
        return float(closes[at] * volumes[at])

    def on(self, key: int, day: dt.date) -> DaysTrading | None:
        """Compare a day's trading with the usual. None if the volumes are no evidence."""
        value = self.value_on(key, day)
        if not value > 0:
            return None
        places, closes, volumes = self._rows
        low, at = places.searchsorted([_place(key, day - _LOOK_BACK), _place(key, day)])
        earlier = slice(max(low, at - _USUAL_SESSIONS), at)
        traded = volumes[earlier] > 0
        earlier_closes, earlier_volumes = closes[earlier][traded], volumes[earlier][traded]
        is_placeholder = (earlier_volumes == volumes[at]).all()
        if len(earlier_volumes) < _FEWEST_SESSIONS or is_placeholder:
            return None
        values = earlier_closes * earlier_volumes
        usual_value = np.median(values)
        moves = np.abs(earlier_closes[1:] / earlier_closes[:-1] - 1)
        turmoil = (moves > _TURMOIL_MOVE) & (values[1:] >= _HEAVY * usual_value)
        return DaysTrading(
            value=value,
            value_times_usual=float(value / usual_value),
            volume_times_usual=float(volumes[at] / np.median(earlier_volumes)),
            follows_turmoil=bool(turmoil[-_TURMOIL_SESSIONS:].any()),
        )

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Read when first asked for: the rows' places in order, their closes and their volumes."""
        market, wanted = self._market, self._wanted
        places, closes, volumes = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0)]
        for file in market.files["prices"] if "volume" in market.columns["prices"] else ():
            keys = [key for key, day in wanted if file.first <= day <= file.last + _LOOK_BACK]
            if not keys:
                continue
            columns = ["date", "security_id", "close", "volume"]
            rows = read_parquet(file.path, columns, encoded=["security_id"])
            if "volume" not in rows.column_names:
                continue
            is_wanted = np.zeros(len(market.securities) + 1, bool)  # the last is for unknown ids
            is_wanted[keys] = True
            row_keys = market.security_keys(rows)
            kept = np.flatnonzero(is_wanted[row_keys])
            rows = rows.drop_columns("security_id").take(kept)
            places.append(
                row_keys[kept].astype(np.int64) * _DAYS_PER_KEY + day_numbers(rows["date"])
            )
            closes.append(to_numpy(rows["close"]))
            volumes.append(to_numpy(rows["volume"].cast("float64")))
        all_places = np.concatenate(places)
        order = all_places.argsort()
        return all_places[order], np.concatenate(closes)[order], np.concatenate(volumes)[order]


def _place(key: int, day: dt.date) -> int:
    """Number a security and day, so that each security's days are together and in order."""
    return key * _DAYS_PER_KEY + (day - dt.date(1970, 1, 1)).days
