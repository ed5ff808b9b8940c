"""Finds a last row that was downloaded while its day was still being traded."""

import datetime as dt
import re
from collections.abc import Mapping

import pandas as pd

from index_pipeline.common.reference.exchanges import Exchange
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.trading_days import trading_hours
from index_pipeline.sources.vendors.remarks import Remarks

_CLOCK = re.compile(r"(?<![\d+:-])\d\d?:\d\d[\d:.]* ?([AP]M)? ?(Z|[+-]\d\d:?\d\d)?")
_TIME = re.compile(r"<?(last|trade|quote|sal)?[ _]?(trade)?[ _]?time?(stamp)?>?", re.IGNORECASE)
_MIDNIGHT = re.compile(r"0?0:00|12:00(:00)? ?AM")  # how some write a day without a time


def live_day(
    download: Download,
    header: int,
    date_column: int,
    days: Mapping[int, dt.date],
    exchange: Exchange | None,
    remarks: Remarks,
) -> dt.date | None:
    """Give the last of the rows' `days`, to be left out, if it is stamped before its close.

    Where the exchange's hours are not known, a stamp unlike the others gives a doubt instead.
    """
    columns = [date_column]
    columns += [c for c, name in enumerate(download.grid[header]) if _TIME.fullmatch(name)]

    def clock(row: int) -> str:
        cells = (download.cell(row, column) for column in columns)
        times = (found[0].strip() for found in map(_CLOCK.search, cells) if found)
        return next((time for time in times if not _MIDNIGHT.match(time)), "")

    day = max(days.values(), default=dt.date.min)
    times = {clock(row) for row in days if days[row] == day} - {""}
    if len(times) != 1:
        return None  # several times of one day are refused later
    time = times.pop()
    earlier = {days[row]: clock(row) for row in days if days[row] != day}
    others = set(earlier.values())
    as_early = (each for each, own in earlier.items() if "" < own <= time)
    is_usual = any(not _closes_earlier(exchange, each, day) for each in as_early)
    if time in others or (len(others) > 2 and is_usual):
        return None  # its vendor stamps every day so, or with its last trade
    try:
        stamp = pd.Timestamp(f"{day} {time}")
    except ValueError:
        return None
    if hours := trading_hours(exchange, day):
        stamp = stamp if stamp.tz else stamp.tz_localize(hours[0].tz)
        if not hours[0] < stamp < hours[1] - dt.timedelta(minutes=1):
            return None
        if earlier:
            remarks.warn(
                f"the row of {day} is left out: it is stamped {time}, before the close at "
                f"{hours[1]:%H:%M}. Download it again after that.",
                stays=False,
            )
            return day
    elif not others or time[2:8] in {other[2:8] for other in others}:
        return None  # nothing to go by, or only the clocks were changed
    remarks.doubt(
        f"the row of {day} is stamped {time}, and may be from before that day's close. If so, "
        "download it again, and import it with --replace.",
        day,
    )
    return None


def _closes_earlier(exchange: Exchange | None, day: dt.date, than: dt.date) -> bool:
    own, usual = (trading_hours(exchange, each) for each in (day, than))
    return bool(own and usual and own[1].time() < usual[1].time())
