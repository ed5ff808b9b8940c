"""Each variant's published levels, and its return and risk by period."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from index_pipeline.analysis.performance import Performance, performance
from index_pipeline.common.arrow import DAY, to_numpy
from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class YearReturn:
    """A calendar year's return, and whether the history covers the whole year."""

    total_return: float
    is_whole: bool


@dataclass(frozen=True)
class LevelSeries:
    """One variant's published levels, with its returns by period."""

    variant: str
    days: np.ndarray
    levels: np.ndarray

    @property
    def first_day(self) -> dt.date:
        """The first day with a level."""
        return self.days[0].item()

    @property
    def last_day(self) -> dt.date:
        """The last day with a level."""
        return self.days[-1].item()

    @property
    def level(self) -> float:
        """The last level."""
        return float(self.levels[-1])

    @property
    def day_return(self) -> float | None:
        """The last day's return, if there is a day before it."""
        return self.level / float(self.levels[-2]) - 1 if len(self.levels) > 1 else None

    @cached_property
    def starts(self) -> dict[str, dt.date]:
        """The day from whose close each period runs."""
        last = self.last_day
        return {
            "1M": _months_before(last, 1),
            "3M": _months_before(last, 3),
            "YTD": dt.date(last.year - 1, 12, 31),
            **{f"{years}Y": _months_before(last, 12 * years) for years in (1, 3, 5)},
            "start": self.first_day,
        }

    @cached_property
    def periods(self) -> dict[str, Performance]:
        """A period that the history does not cover in full has no figures."""
        figures = {}
        for period, start in self.starts.items():
            at = self._close_by(start)
            covered = 0 <= at < len(self.days) - 1
            figures[period] = (
                performance(self.days[at:], self.levels[at:]) if covered else Performance()
            )
        return figures

    @cached_property
    def years(self) -> dict[int, YearReturn]:
        """The return of each calendar year."""
        years = {}
        for year in range(self.first_day.year, self.last_day.year + 1):
            start, end = (self._close_by(dt.date(y, 12, 31)) for y in (year - 1, year))
            if end > max(start, 0):
                growth = float(self.levels[end] / self.levels[max(start, 0)])
                has_ended = np.busday_count(self.days[end] + DAY, f"{year + 1}-01-01") == 0
                is_whole = start >= 0 and (year < self.last_day.year or has_ended)
                years[year] = YearReturn(growth - 1, bool(is_whole))
        return years

    def _close_by(self, day: dt.date) -> int:
        """The place of the last close up to a day, or -1."""
        return int(self.days.searchsorted(np.datetime64(day), side="right")) - 1


def _months_before(day: dt.date, months: int) -> dt.date:
    """From a month's last weekday, periods run from month-end to month-end."""
    next_month = add_months(day.replace(day=1), 1)
    if np.busday_count(day + ONE_DAY, next_month) == 0:
        return add_months(next_month, -months) - ONE_DAY
    return add_months(day, -months)


def level_series_of(stored_index: StoredIndex) -> list[LevelSeries]:
    """Read the levels of each variant that has begun."""
    levels, level_series = stored_index.table("levels"), []
    for variant in stored_index.variants:
        if len(own := levels.filter(pc.equal(levels["variant"], variant))):
            zeros = np.flatnonzero(to_numpy(own["level"]) == 0)
            if len(zeros):  # a derived index has no return after it has fallen to zero
                own = own.slice(0, zeros[0] + 1)
            level_series.append(LevelSeries(variant, to_numpy(own["date"]), to_numpy(own["level"])))
    return level_series
