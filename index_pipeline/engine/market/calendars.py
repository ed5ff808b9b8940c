"""Trading calendars: exchange_calendars' sessions, corrected by the `holidays` table."""

import datetime as dt
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property

import numpy as np

from index_pipeline.common.arrow import ORDINAL_OF_1970
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.exchanges import calendar_of, calendar_type
from index_pipeline.common.reference.terms import SessionStatus
from index_pipeline.common.schema.inputs import CALENDAR_BOUND
from index_pipeline.engine.market.listed_holidays import last_listed_day

WEEKDAYS = "weekdays"
# The library's default bounds move with today's date, and results must not.
_FIRST = dt.date(1980, 1, 1)
_LAST = dt.date(2045, 12, 31)
_HOLIDAY_SETTINGS = threading.Lock()

# The days on which an exchange differs from plain weekdays, each with its SessionStatus.
# Two more entries, of the status CALENDAR_BOUND, give the first and last day that are known.
Exceptions = list[tuple[dt.date, str]]


@cache
def _weekdays() -> np.ndarray:
    days = np.arange("1900-01-01", "2100-01-01", dtype="datetime64[D]")
    return days[np.is_busday(days)]


@contextmanager
def _holidays_within_bounds() -> Iterator[None]:
    """Keep pandas from working out holidays from 1970 to 2200, which doubles the cost."""
    import pandas as pd  # slow to import
    from pandas.tseries.holiday import AbstractHolidayCalendar

    with _HOLIDAY_SETTINGS:
        usual = AbstractHolidayCalendar.start_date, AbstractHolidayCalendar.end_date
        AbstractHolidayCalendar.start_date = pd.Timestamp(_FIRST.year - 1, 1, 1)
        AbstractHolidayCalendar.end_date = pd.Timestamp(_LAST.year + 1, 12, 31)
        try:
            yield
        finally:
            AbstractHolidayCalendar.start_date, AbstractHolidayCalendar.end_date = usual


@cache
def builtin_exceptions(name: str) -> Exceptions:
    """List the days on which a calendar of exchange_calendars differs from plain weekdays."""
    factory = calendar_type(name)
    if not factory:
        raise PipelineError(f"There is no calendar for the exchange '{name}'.")
    first = max(_FIRST, factory.bound_min().date() if factory.bound_min() else _FIRST)
    last = min(_LAST, factory.bound_max().date() if factory.bound_max() else _LAST)
    with _holidays_within_bounds():
        built = factory(start=first, end=last)
    sessions = built.sessions.values.astype("datetime64[D]")
    weekdays = _weekdays()
    usual = weekdays[(weekdays >= np.datetime64(first)) & (weekdays <= np.datetime64(last))]
    return [
        (first, CALENDAR_BOUND),
        (last, CALENDAR_BOUND),
        *((day, SessionStatus.CLOSED.value) for day in np.setdiff1d(usual, sessions).tolist()),
        *((day, SessionStatus.OPEN.value) for day in np.setdiff1d(sessions, usual).tolist()),
        *((day.date(), SessionStatus.EARLY_CLOSE.value) for day in built.early_closes),
    ]


class Calendar:
    """One exchange's sessions.

    `exceptions` are built in, and `corrections` are the user's. Outside the days of `known`, the
    calendar lacks holidays. Outside those of `bounds`, every weekday is a session unless the user
    says otherwise.
    """

    def __init__(
        self, name: str, exceptions: Exceptions, corrections: Sequence[tuple[dt.date, str]] = ()
    ) -> None:
        self.name = name
        bounds = [day for day, status in exceptions if status == CALENDAR_BOUND]
        self.bounds = (min(bounds), max(bounds)) if bounds else (dt.date.min, dt.date.max)
        self._builtin = {day: status for day, status in exceptions if status != CALENDAR_BOUND}
        self._status = self._builtin | dict(corrections)
        # Listing a year's holidays by hand extends a calendar through that year.
        self._listed_years = {day.year for day, _ in corrections}

    @cached_property
    def known(self) -> tuple[dt.date, dt.date]:
        """The first and last day whose holidays are built in."""
        first, last = self.bounds
        if last == dt.date.max:
            return self.bounds  # plain weekdays have no holidays to run out of
        return first, last_listed_day(self._builtin, first, last)

    def _days_with_status(self, *statuses: SessionStatus) -> np.ndarray:
        days = [day for day, status in self._status.items() if status in statuses]
        return np.array(sorted(days), dtype="datetime64[D]")

    @cached_property
    def early_closes(self) -> np.ndarray:
        """The sessions that close early, in order."""
        return self._days_with_status(SessionStatus.EARLY_CLOSE)

    @cached_property
    def sessions(self) -> np.ndarray:
        """Every session from 1900 to 2099, in order."""
        usual = np.setdiff1d(
            _weekdays(), self._days_with_status(SessionStatus.CLOSED), assume_unique=True
        )
        extra = self._days_with_status(SessionStatus.OPEN, SessionStatus.EARLY_CLOSE)
        extra = extra[~np.is_busday(extra)]
        return np.insert(usual, usual.searchsorted(extra), extra)

    def knows(self, day: dt.date) -> bool:
        """Tell whether the holidays around a day are known, built in or listed by the user."""
        return self.known[0] <= day <= self.known[1] or day.year in self._listed_years

    def is_session(self, day: dt.date) -> bool:
        """Tell whether the exchange trades on a day, even if it closes early."""
        if day in self._status:
            return self._status[day] != SessionStatus.CLOSED
        return day.weekday() < 5

    def is_full_session(self, day: dt.date) -> bool:
        """Tell whether the exchange trades on a day, and does not close early."""
        return self.is_session(day) and self._status.get(day) != SessionStatus.EARLY_CLOSE

    def are_sessions(self, days: np.ndarray) -> np.ndarray:
        """Tell for each of many days whether it is a session."""
        return self.sessions[self.sessions[:-1].searchsorted(days)] == days

    def after(self, day: dt.date, count: int = 1) -> dt.date:
        """Find the session that is `count` sessions after a day."""
        return self._session(bisect_right(self._numbers, day.toordinal()) + count - 1, day)

    def before(self, day: dt.date, count: int = 1) -> dt.date:
        """Find the session that is `count` sessions before a day."""
        return self._session(bisect_left(self._numbers, day.toordinal()) - count, day)

    @cached_property
    def _numbers(self) -> memoryview:
        """The sessions' ordinals. For one day at a time, NumPy takes several times as long."""
        return (self.sessions.view(np.int64) + ORDINAL_OF_1970).data

    def _session(self, position: int, near: dt.date) -> dt.date:
        if not 0 <= position < len(self.sessions):
            raise PipelineError(f"{near} is outside the calendars, which run from 1900 to 2099.")
        return dt.date.fromordinal(self._numbers[position])

    def on_or_after(self, day: dt.date) -> dt.date:
        """Find the first session from a day on."""
        return day if self.is_session(day) else self.after(day)

    def on_or_before(self, day: dt.date) -> dt.date:
        """Find the last session up to a day."""
        return day if self.is_session(day) else self.before(day)

    def between(self, first: dt.date, last: dt.date) -> np.ndarray:
        """List the sessions from `first` to `last`, both included."""
        start = self.sessions.searchsorted(np.datetime64(first))
        return self.sessions[start : self.sessions.searchsorted(np.datetime64(last), side="right")]


class Calendars:
    """Looks up a calendar by its exchange's MIC, or as `weekdays`.

    `holidays` are the user's corrections. `builtin` holds the calendars that a store has kept; any
    other is built from exchange_calendars when it is first asked for.
    """

    def __init__(
        self,
        holidays: Iterable[tuple[str, dt.date, str]] = (),
        builtin: Mapping[str, Exceptions] | None = None,
    ) -> None:
        self._holidays = list(holidays)
        self._builtin = builtin or {}
        self._built: dict[str, Calendar] = {WEEKDAYS: Calendar(WEEKDAYS, [])}

    def __getitem__(self, exchange: str) -> Calendar:
        if exchange not in self._built:
            name = calendar_of(exchange)
            exceptions = list(self._builtin.get(name) or builtin_exceptions(name))
            corrections: Exceptions = []
            # A row for XNYS holds for XNAS, which keeps its calendar, but not the reverse.
            for owner in dict.fromkeys((name, exchange)):
                corrections += [
                    (day, status) for mic, day, status in self._holidays if mic == owner
                ]
            self._built[exchange] = Calendar(exchange, exceptions, corrections)
        return self._built[exchange]


def builtin_sessions(name: str) -> tuple[np.ndarray, np.ndarray]:
    """List an exchange's sessions, and those that close early, without the user's corrections."""
    calendar = Calendars()[name]
    return calendar.between(*calendar.bounds), calendar.early_closes
