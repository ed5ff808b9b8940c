"""The weekdays that the fictional market lives on, and each exchange's sessions among them."""

import datetime as dt

import numpy as np

from index_pipeline.common.arrow import DAY
from index_pipeline.engine.market.calendars import builtin_sessions

FIRST_DAY = dt.date(2007, 1, 2)
LAST_DAY = dt.date(2027, 12, 31)
WEEKDAYS_A_YEAR = 261
# An invented outage, which the built-in calendar cannot know: the `holidays` table reports it.
CLOSURES = (("XTSE", dt.date(2016, 2, 17)),)


class Timeline:
    """The market's weekdays. Elsewhere in this package, a day is a position in `days`."""

    def __init__(self) -> None:
        every_day = np.arange(np.datetime64(FIRST_DAY), np.datetime64(LAST_DAY) + DAY)
        self.days = every_day[np.is_busday(every_day)]
        self._open: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.days)

    def is_open(self, exchange: str) -> np.ndarray:
        """Mark the days on which an exchange has a session."""
        if exchange not in self._open:
            sessions, _ = builtin_sessions("XNYS" if exchange == "XNAS" else exchange)
            is_open = np.isin(self.days, sessions)
            is_open[[self.day(date) for mic, date in CLOSURES if mic == exchange]] = False
            self._open[exchange] = is_open
        return self._open[exchange]

    def day(self, date: dt.date | str) -> int:
        """Find the first weekday on or after a date."""
        return int(np.searchsorted(self.days, np.datetime64(date, "D")))

    def session(self, exchange: str, date: dt.date | str) -> int:
        """Find the exchange's first session on or after a date."""
        day = self.day(date)
        return day + int(self.is_open(exchange)[day:].argmax())

    def date(self, day: int) -> dt.date:
        """Give the date of a day."""
        return self.days[day].item()
