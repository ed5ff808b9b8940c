"""What an exchange's sessions tell of a history: that it is American, or that it lacks a day."""

import datetime as dt
from functools import cache
from typing import Any

import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.reference.exchanges import Exchange, calendar_type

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
    every_session = _calendar("XNYS", days[0].year, days[-1].year).sessions.date
    sessions = {day for day in every_session if days[0] <= day <= days[-1]}
    if weekdays - len(sessions) < _FEWEST_HOLIDAYS or not sessions.issuperset(days):
        return False
    return len(days) >= len(sessions) * (1 - _MOST_MISSING_SESSIONS)


def may_skip_a_session(exchange: Exchange | None, before: dt.date, after: dt.date) -> bool:
    """Tell whether there may have been trading between two days."""
    if not np.busday_count(before + ONE_DAY, after):
        return False
    calendar = exchange and _calendar(exchange.calendar, before.year, after.year)
    return not calendar or any(before < day < after for day in calendar.sessions.date)


def trading_hours(exchange: Exchange | None, day: dt.date) -> tuple[Any, Any] | None:
    """Give a session's open and close, in the exchange's time zone; None if they are not known."""
    calendar = exchange and _calendar(exchange.calendar, day.year, day.year)
    if not calendar or day not in calendar.sessions.date:
        return None
    opens, closes = calendar.session_open_close(day)
    return opens.tz_convert(calendar.tz), closes.tz_convert(calendar.tz)


@cache
def _calendar(name: str, first_year: int, last_year: int) -> Any:
    try:
        return calendar_type(name)(start=f"{first_year}-01-01", end=f"{last_year}-12-31")
    except ValueError:  # it does not reach these years
        return None
