"""Recognises a US listing by the holidays on which it has no close."""

import datetime as dt
from functools import cache

from index_pipeline.common.reference.exchanges import calendar_type

# Any four US holidays in a row include one that no other country keeps.
_FEWEST_HOLIDAYS = 4
_MOST_MISSING_SESSIONS = 0.01
_SATURDAY = 5


def are_us_trading_days(days: list[dt.date]) -> bool:
    """Tell whether sorted days are the sessions of the US exchanges, and of no other."""
    weekdays_in_span = _weekdays(days[0], days[-1]) if days else set()
    if len(weekdays_in_span - set(days)) < _FEWEST_HOLIDAYS:
        return False
    sessions = _us_sessions(days[0].year, days[-1].year) & weekdays_in_span
    if len(weekdays_in_span - sessions) < _FEWEST_HOLIDAYS or not sessions.issuperset(days):
        return False
    return len(days) >= len(sessions) * (1 - _MOST_MISSING_SESSIONS)


def _weekdays(first: dt.date, last: dt.date) -> set[dt.date]:
    days = (first + dt.timedelta(days=count) for count in range((last - first).days + 1))
    return {day for day in days if day.weekday() < _SATURDAY}


@cache
def _us_sessions(first_year: int, last_year: int) -> frozenset[dt.date]:
    calendar = calendar_type("XNYS")(start=f"{first_year}-01-01", end=f"{last_year}-12-31")
    return frozenset(calendar.sessions.date)
