"""Calendar-day arithmetic that needs no exchange."""

import calendar
import datetime as dt

ONE_DAY = dt.timedelta(days=1)
# The years that a user may ask about. Calendars run from 1900 to 2099, which leaves a margin.
FIRST_YEAR = 1905
LAST_YEAR = 2095


def add_months(day: dt.date, months: int) -> dt.date:
    """Move to the same day of another month, or to its last day if it is shorter.

    2024-05-31 less 3 months is 2024-02-29.
    """
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return dt.date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def weekday_on_or_before(day: dt.date, weekday: int) -> dt.date:
    """Find the latest day up to `day` that falls on a weekday, where Monday is 0."""
    return day - dt.timedelta(days=(day.weekday() - weekday) % 7)
