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
from index_pipeline.pipeline.quality.usual_moves import DEVIATIONS

# Real splits traded at most 2.1 times their usual value. Real crashes traded 2.9 times or more,
# except within days of another crash.
_HEAVY = 2.5
_BRISK = 1.5  # clear of an ordinary day's scatter
NEVER_QUIET = 2.5  # no real move of this many times came without heavy trading
_HEAVY_VOLUME = 5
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

    def confirms(self, move: float, usual_day: float = math.nan) -> bool:
        """Tell whether this trading is evidence that a close of `move` times the last is real."""
        if move >= NEVER_QUIET:  # a close that is too high inflates the traded value by itself
            return self.volume_times_usual >= _HEAVY_VOLUME
        if self.is_heavy or move <= 1 / NEVER_QUIET:
            return self.is_heavy
        # Moves grow in step with trading, so a volatile stock needs less of it for the same move.
        times = self.value_times_usual / max(move, 1)
        is_in_step = times >= _BRISK and abs(math.log(move)) < DEVIATIONS * usual_day * times
        # In a collapse, the earlier days have raised what counts as usual.
        return is_in_step or self.follows_turmoil

    def __str__(self) -> str:
        return f"on {self.value_times_usual:.1f} times its usual traded value"


class Trading:
    """Looks up the trading of the few securities and days that it is made for."""

    def __init__(
        self,
        market: MarketData,
        wanted: Collection[tuple[int, dt.date]],
        look_back: dt.timedelta = _LOOK_BACK,
    ) -> None:
        """`wanted` are pairs of a security's key and a day."""
        self._market, self._wanted, self._look_back = market, wanted, look_back

    def value_on(self, key: int, day: dt.date) -> float:
        """Give a day's close × volume; NaN without a volume."""
        places, closes, volumes = self.rows
        at = places.searchsorted(_place(key, day))
        if at == len(places) or places[at] != _place(key, day):
            return math.nan
        return float(closes[at] * volumes[at])

    def on(self, key: int, day: dt.date) -> DaysTrading | None:
        """Compare a day's trading with the usual. None if the volumes are no evidence."""
        value = self.value_on(key, day)
        if not value > 0:
            return None
        places, closes, volumes = self.rows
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
    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Read when first asked for: the rows' places in order, their closes and their volumes."""
        market, wanted = self._market, self._wanted
        places, closes, volumes = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0)]
        for file in market.files["prices"] if "volume" in market.columns["prices"] else ():
            keys = [key for key, day in wanted if file.first <= day <= file.last + self._look_back]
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
            places.append(places_of(row_keys[kept], day_numbers(rows["date"])))
            closes.append(to_numpy(rows["close"]))
            volumes.append(to_numpy(rows["volume"].cast("float64")))
        all_places = np.concatenate(places)
        order = all_places.argsort()
        return all_places[order], np.concatenate(closes)[order], np.concatenate(volumes)[order]


def last_trades(
    market: MarketData, keys: np.ndarray, days: np.ndarray, look_back: dt.timedelta = _LOOK_BACK
) -> np.ndarray:
    """Follow closes that are repeated with a volume of 0 back to the days they were made on."""
    if not len(keys):
        return days
    wanted = list(zip(keys.tolist(), days.tolist(), strict=True))
    places, closes, volumes = Trading(market, wanted, look_back).rows
    is_first = np.diff(places // _DAYS_PER_KEY, prepend=-1) != 0
    repeats = (volumes == 0) & (closes == np.roll(closes, 1)) & ~is_first
    origins = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(places))))
    at = origins[places.searchsorted(places_of(keys, days))]
    found = days - (places_of(keys, days) - places[at]).astype("m8[D]")
    # Only so far back is every row read, so a close that seems older may have another origin.
    is_unsure = (days - found >= look_back) | (is_first & (volumes == 0))[at]
    if (days[is_unsure] - np.datetime64(market.files["prices"][0].first) > look_back).any():
        return last_trades(market, keys, days, look_back * 8)
    return found


def places_of(keys: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Number securities and days, so that each security's days are together and in order."""
    return keys.astype(np.int64) * _DAYS_PER_KEY + days.astype(np.int64) + _DAYS_PER_KEY // 2


def _place(key: int, day: dt.date) -> int:
    return int(places_of(np.array(key), np.array(day, "datetime64[D]")))
