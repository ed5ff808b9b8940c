"""Trading calendars: exchange_calendars' sessions, corrected by the `holidays` table."""

import datetime as dt
from collections.abc import Iterable, Mapping
from functools import cache, cached_property

import numpy as np

from index_pipeline.common.errors import PipelineError
from index_pipeline.reference.exchanges import calendar_of, calendar_type

WEEKDAYS = "weekdays"
# The library's default bounds move with today's date, and results must not.
_FIRST, _LAST = dt.date(1980, 1, 1), dt.date(2045, 12, 31)
# Rows of this status mark the first and last day that a built-in calendar knows.
BOUND = "bound"

Exceptions = list[tuple[dt.date, str]]


@cache
def _weekdays() -> np.ndarray:
    days = np.arange("1900-01-01", "2100-01-01", dtype="datetime64[D]")
    return days[np.is_busday(days)]


@cache
def builtin_exceptions(name: str) -> Exceptions:
    """How a built-in calendar differs from plain weekdays, in the words of the holidays table."""
    if not (factory := calendar_type(name)):
        raise PipelineError(f"There is no calendar for the exchange '{name}'.")
    first = max(_FIRST, factory.bound_min().date() if factory.bound_min() else _FIRST)
    last = min(_LAST, factory.bound_max().date() if factory.bound_max() else _LAST)
    built = factory(start=first, end=last)
    sessions = built.sessions.values.astype("datetime64[D]")
    usual = _weekdays()[
        (_weekdays() >= np.datetime64(first)) & (_weekdays() <= np.datetime64(last))
    ]
    return [
        (first, BOUND),
        (last, BOUND),
        *((day, "closed") for day in np.setdiff1d(usual, sessions).tolist()),
        *((day, "open") for day in np.setdiff1d(sessions, usual).tolist()),
        *((day.date(), "early_close") for day in built.early_closes),
    ]


class Calendar:
    """One exchange's sessions. Outside `known` they are weekdays, unless corrected."""

    def __init__(self, name: str, exceptions: Exceptions) -> None:
        self.name = name
        bounds = [day for day, status in exceptions if status == BOUND]
        self._status = {day: status for day, status in exceptions if status != BOUND}
        # Listing a year's holidays by hand extends a calendar through that year.
        self._listed_years = {day.year for day in self._status}
        self.known = (min(bounds), max(bounds)) if bounds else (dt.date.min, dt.date.max)

    def _having(self, *statuses: str) -> np.ndarray:
        days = [day for day, status in self._status.items() if status in statuses]
        return np.array(sorted(days), dtype="datetime64[D]")

    @cached_property
    def early_closes(self) -> np.ndarray:
        return self._having("early_close")

    @cached_property
    def sessions(self) -> np.ndarray:
        usual = np.setdiff1d(_weekdays(), self._having("closed"), assume_unique=True)
        extra = self._having("open", "early_close")
        extra = extra[~np.is_busday(extra)]
        return np.insert(usual, usual.searchsorted(extra), extra)

    def knows(self, day: dt.date) -> bool:
        return self.known[0] <= day <= self.known[1] or day.year in self._listed_years

    def is_session(self, day: dt.date) -> bool:
        return self._status.get(day, "open" if day.weekday() < 5 else "closed") != "closed"

    def is_full_session(self, day: dt.date) -> bool:
        return self.is_session(day) and self._status.get(day) != "early_close"

    def are_sessions(self, days: np.ndarray) -> np.ndarray:
        return self.sessions[self.sessions[:-1].searchsorted(days)] == days

    def after(self, day: dt.date, count: int = 1) -> dt.date:
        at = self.sessions.searchsorted(np.datetime64(day), side="right")
        return self._session(at + count - 1, day)

    def before(self, day: dt.date, count: int = 1) -> dt.date:
        return self._session(self.sessions.searchsorted(np.datetime64(day)) - count, day)

    def _session(self, position: int | np.integer, near: dt.date) -> dt.date:
        if not 0 <= position < len(self.sessions):
            raise PipelineError(f"{near} is outside the calendars, which run from 1900 to 2099.")
        return self.sessions[position].item()

    def on_or_after(self, day: dt.date) -> dt.date:
        return day if self.is_session(day) else self.after(day)

    def on_or_before(self, day: dt.date) -> dt.date:
        return day if self.is_session(day) else self.before(day)

    def between(self, first: dt.date, last: dt.date) -> np.ndarray:
        """The sessions from `first` to `last`, both included."""
        start = self.sessions.searchsorted(np.datetime64(first))
        return self.sessions[start : self.sessions.searchsorted(np.datetime64(last), side="right")]


class Calendars:
    """Every exchange's calendar by MIC, and `weekdays`."""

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
            # A row for XNYS holds for XNAS, which keeps its calendar, but not the reverse.
            for owner in dict.fromkeys((name, exchange)):
                exceptions += [(day, status) for mic, day, status in self._holidays if mic == owner]
            self._built[exchange] = Calendar(exchange, exceptions)
        return self._built[exchange]


def builtin_sessions(name: str) -> tuple[np.ndarray, np.ndarray]:
    """An exchange's uncorrected sessions, and those of them that close early."""
    calendar = Calendars()[name]
    return calendar.between(*calendar.known), calendar.early_closes
