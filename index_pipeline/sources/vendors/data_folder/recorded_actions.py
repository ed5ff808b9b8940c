"""Decides whether a vendor's dividend or split is new, or is in corporate_actions already.

Vendors call every cash payment a dividend and every change of capital a split, and they move an
ex-date days after they first gave it. A user who knows better may have recorded the event under its
true type. Either way it must not count twice.
"""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from index_pipeline.common.reference.action_types import (
    CAPITAL_CHANGES,
    CASH_PAYMENTS,
    SPLITS,
    ActionType,
)
from index_pipeline.sources.vendors.doubts.repeats import are_alike
from index_pipeline.sources.vendors.splits import is_odd_ratio

EX_DATES_DIFFER_BY = dt.timedelta(days=4)  # between sources: a day, or a long weekend
MOVES_BY = dt.timedelta(days=14)  # at most, when a vendor corrects an ex-date
# No vendor adjusts its closes for a buyback.
_LISTED_AS_SPLIT = tuple(
    each for each in CAPITAL_CHANGES if each not in CASH_PAYMENTS and each is not ActionType.BUYBACK
)


@dataclass(frozen=True)
class RecordedAction:
    """One of a security's rows in the folder's corporate_actions."""

    ex_date: dt.date
    type: ActionType
    ratio: float | None = None
    amount: float | None = None
    currency: str | None = None


class Verdict(Enum):
    """What the folder has of an action that a vendor lists."""

    NEW = auto()
    SAME_ROW = auto()  # a row of the same type and day
    OTHER_TYPE = auto()  # the event under another type, on the same day
    MOVED = auto()  # the event on another day
    MAY_BE_NEW = auto()  # an action close by, which too little shows to be the same


class Match(NamedTuple):
    """A verdict, with the folder's rows on which it rests."""

    verdict: Verdict
    rows: Sequence[RecordedAction] = ()


@dataclass(frozen=True)
class VendorActions:
    """A security's dividends, or its splits, as a vendor lists them."""

    type: ActionType
    sizes: Mapping[dt.date, float]  # amounts or ratios, by ex-date
    period: tuple[dt.date, dt.date] | None  # the vendor lists all after the first, to the last
    currencies: Mapping[dt.date, str] = field(default_factory=dict)  # if not that of the closes

    def match(self, day: dt.date, recorded: Sequence[RecordedAction]) -> Match:
        """Look for the vendor's action of this day among the security's recorded ones."""
        types = CASH_PAYMENTS if self.type is ActionType.DIVIDEND else _LISTED_AS_SPLIT
        # A spin-off's value may be listed as cash.
        on_its_day = (*types, ActionType.SPIN_OFF)
        same_day = [row for row in recorded if row.ex_date == day and row.type in on_its_day]
        if same_day:
            is_same = all(row.type is self.type for row in same_day)
            return Match(Verdict.SAME_ROW if is_same else Verdict.OTHER_TYPE, same_day)
        # A row that the vendor lists on its own day is another event.
        close_by = [
            row
            for row in recorded
            if row.type in types
            and abs(row.ex_date - day) <= MOVES_BY
            and row.ex_date not in self.sizes
        ]
        close_by.sort(key=lambda row: abs(row.ex_date - day))
        unrecorded = self.sizes.keys() - ex_dates(recorded, *types)
        moved = [row for row in close_by if self._has_moved(row, day, unrecorded)]
        if moved:
            return Match(Verdict.MOVED, moved[:1])
        return Match(Verdict.MAY_BE_NEW if close_by else Verdict.NEW, close_by[:1])

    def passes_over(self, day: dt.date) -> bool:
        """Tell whether the vendor would list an action of this day, and has none."""
        is_covered = self.period is not None and self.period[0] < day <= self.period[1]
        return is_covered and day not in self.sizes

    def size_of(self, rows: Sequence[RecordedAction], day: dt.date) -> float | None:
        """Give the rows' amount or ratio in the vendor's terms of a day, if they can be put so."""
        if self.type is ActionType.SPLIT:
            if all(row.type in SPLITS for row in rows):
                return math.prod(row.type.new_per_old(row.ratio or 1) for row in rows)
        elif all(r.type in CASH_PAYMENTS and r.currency == self.currencies.get(day) for r in rows):
            return sum(row.amount or 0 for row in rows)
        return None

    def _has_moved(self, row: RecordedAction, day: dt.date, unrecorded: set[dt.date]) -> bool:
        is_close = is_near(day, [row.ex_date])
        if not is_close and not self.passes_over(row.ex_date):
            return False  # as with last week's dividend, beside a file of this week
        if not is_close and any(abs(row.ex_date - d) < abs(row.ex_date - day) for d in unrecorded):
            return False  # it cannot have moved to two days
        listed, recorded = self.sizes[day], self.size_of([row], day)
        if row.type is self.type:
            return True
        if self.type is ActionType.DIVIDEND:
            return recorded is None or are_alike(listed, recorded)
        if recorded is None:  # a spin-off or a rights issue
            return is_close or is_odd_ratio(listed)
        return is_close or are_alike(math.log(listed), math.log(recorded))


def is_near(day: dt.date, days: Iterable[dt.date]) -> bool:
    """Tell whether any of `days` could be another source's ex-date for an event of `day`."""
    return any(abs(day - other) <= EX_DATES_DIFFER_BY for other in days)


def ex_dates(recorded: Iterable[RecordedAction], *types: ActionType) -> list[dt.date]:
    """List the ex-dates of the recorded actions of these types."""
    return [action.ex_date for action in recorded if action.type in types]
