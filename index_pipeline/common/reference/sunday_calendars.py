"""Calendars for the exchanges that trade from Sunday to Thursday and that the library lacks.

They have the right week and no holidays, most of which follow the moon and are announced year by
year. Users list those in the `holidays` table. Slow to import.
"""

import datetime as dt
from zoneinfo import ZoneInfo

from exchange_calendars import ExchangeCalendar


class _SundayToThursday(ExchangeCalendar):
    weekmask = "1111001"  # from Monday


class _Qatar(_SundayToThursday):
    name = "DSMD"
    tz = ZoneInfo("Asia/Qatar")
    open_times = ((None, dt.time(9, 30)),)
    close_times = ((None, dt.time(13, 15)),)


class _Kuwait(_SundayToThursday):
    name = "XKUW"
    tz = ZoneInfo("Asia/Kuwait")
    open_times = ((None, dt.time(9)),)
    close_times = ((None, dt.time(13, 15)),)


class _Cairo(_SundayToThursday):
    name = "XCAI"
    tz = ZoneInfo("Africa/Cairo")
    open_times = ((None, dt.time(10)),)
    close_times = ((None, dt.time(14, 30)),)


SUNDAY_CALENDARS = {calendar.name: calendar for calendar in (_Qatar, _Kuwait, _Cairo)}
