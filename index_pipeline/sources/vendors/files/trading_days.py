"""Recognises a US listing by the holidays on which it has no close."""

import datetime as dt
from functools import cache

import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.reference.exchanges import calendar_type

# Any four US holidays in a row include one that no other country keeps.
_FEWEST_HOLIDAYS = 4
_MOST_MISSING_SESSIONS = 0.01


def are_us_trading_days(days: list[dt.date]) -> bool:
    """Tell whether sorted days are the sessions of the US exchanges, and of no other."""
    if not days:
        return False
    weekdays = int(np.busday_count(days[0], days[-1] + ONE_DAY))
    if weekdays - len(days) < _FEWEST_HOLIDAYS:
        return False
    sessions = {d for d in _us_sessions(days[0].year, days[-1].year) if days[0] <= d <= days[-1]}
    if weekdays - len(sessions) < _FEWEST_HOLIDAYS or not sessions.issuperset(days):
        return False
    return len(days) >= len(sessions) * (1 - _MOST_MISSING_SESSIONS)


@cache
def _us_sessions(first_year: int, last_year: int) -> frozenset[dt.date]:
    calendar = calendar_type("XNYS")(start=f"{first_year}-01-01", end=f"{last_year}-12-31")
    return frozenset(calendar.sessions.date)
