"""Finds the day up to which a built-in calendar knows its holidays.

Holidays that follow the moon are listed year by year. Some calendars of exchange_calendars go on
without them when the list runs out, and state no bound. That shows as a lasting fall in the number
of days off. Only a calendar's days are looked at, so the rule serves for a stored one too.
"""

import calendar
import datetime as dt
from collections import Counter
from collections.abc import Mapping
from statistics import median

from index_pipeline.common.reference.terms import SessionStatus

# Every supported version of the library lists the recent years. Eleven years are enough to even
# out the holidays that fall on weekends.
_RECENT_YEARS = range(2015, 2026)
_DISTANT_YEARS = range(2035, 2046)
_LOST_HOLIDAYS = 3  # in a year; laws that abolish holidays take away fewer
# A week from Sunday to Thursday closes on one Friday more than it opens on Sundays, at most.
_DAYS_OFF_WITHOUT_HOLIDAYS = 1


def last_listed_day(statuses: Mapping[dt.date, str], first: dt.date, last: dt.date) -> dt.date:
    """Find the last day whose holidays are listed, in a calendar that runs from `first` to `last`.

    `statuses` has the days that differ from plain weekdays. If no holiday is listed at all, the
    answer is `first`.
    """
    days_off: Counter[int] = Counter()
    for day, status in statuses.items():
        if status == SessionStatus.CLOSED:
            days_off[day.year] += 1
        elif day.weekday() >= calendar.SATURDAY:  # a session, even if it closes early
            days_off[day.year] -= 1
    recent = [days_off[year] for year in _RECENT_YEARS if year >= first.year]
    if not recent or last.year < _DISTANT_YEARS[-1]:
        return last  # the calendar states its own bound
    if max(recent) <= _DAYS_OFF_WITHOUT_HOLIDAYS:
        return first
    with_lists = median(recent)
    without_lists = median(days_off[year] for year in _DISTANT_YEARS)
    if with_lists - without_lists < _LOST_HOLIDAYS:
        return last
    halfway = (with_lists + without_lists) / 2
    for year in range(_RECENT_YEARS[-1], last.year - 1):
        if days_off[year + 1] < halfway and days_off[year + 2] < halfway:
            return dt.date(year, 12, 31)
    return last
