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

from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import (
    CAPITAL_CHANGES,
    CASH_PAYMENTS,
    EXITS,
    SPLITS,
    ActionType,
)
from index_pipeline.sources.vendors.doubts.repeats import are_alike, pays_often
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.splits import is_odd_ratio
from index_pipeline.sources.vendors.unadjust import ByDay

EX_DATES_DIFFER_BY = dt.timedelta(days=4)  # between sources: a day, or a long weekend
MOVES_BY = dt.timedelta(days=14)  # at most, when a vendor corrects an ex-date
TERM_TOLERANCE = 1e-4  # of an amount or a ratio, between two downloads
# A suspended security may trade again.
FINAL_EXITS = tuple(each for each in EXITS if each is not ActionType.SUSPENSION)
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
    event: str | None = None  # its id, or a name such as `final`. No vendor's row changes it.

    def __str__(self) -> str:
        return f"{self.type} of {self.ex_date}"


class Verdict(Enum):
    """What the folder has of an action that a vendor lists."""

    NEW = auto()
    SAME_ROW = auto()  # a row of the same type and day
    OTHER_TYPE = auto()  # the event on the same day, under another type or under an id
    MOVED = auto()  # the event on another day
    MAY_BE_NEW = auto()  # an action close by, which too little shows to be the same


class Comparison(NamedTuple):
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
    withdrawn: Sequence[RecordedAction] = ()  # the folder's that were cancelled or revised

    @property
    def _true_types(self) -> Sequence[ActionType]:
        return CASH_PAYMENTS if self.type is ActionType.DIVIDEND else _LISTED_AS_SPLIT

    def to_record(self, recorded: Sequence[RecordedAction], remarks: Remarks) -> ByDay:
        """Leave out the actions that the folder has under another type or date, and say so."""
        chosen = {}
        is_frequent = pays_often([*self.sizes, *ex_dates(recorded, self.type)])
        withdrawn_days = ex_dates(self.withdrawn, *self._true_types)
        for day, size in self.sizes.items():
            verdict, rows = self.match(day, recorded)
            action = f"the {self.type} of {size:g} on {day}"
            if verdict is Verdict.OTHER_TYPE:
                self._tell_of_other_type(action, day, rows, remarks)
            elif verdict is Verdict.MOVED:
                remarks.doubt(
                    f"{action} is not added, since it may be the folder's {rows[0]} under another "
                    "date. Correct that row's ex_date, or add a row if there were two."
                )
            elif verdict is not Verdict.SAME_ROW and is_near(day, withdrawn_days):
                remarks.doubt(
                    f"{action} is not added, since corporate_actions has cancelled or moved it. If "
                    "it took place, add a later version of that event."
                )
            else:
                chosen[day] = size
                is_usual = is_frequent and rows and rows[0].type is self.type
                if verdict is Verdict.MAY_BE_NEW and not is_usual:
                    remarks.doubt(
                        f"{action} is added, but may be the folder's {rows[0]} under another date. "
                        "If so, remove one of them from corporate_actions.",
                        day,
                    )
        types = SPLITS if self.type is ActionType.SPLIT else (self.type,)
        unmoved = [row for row in self.without_moved(recorded) if row.type in types]
        if unlisted := some_of(row for row in unmoved if self._passes_over(row.ex_date)):
            remarks.doubt(
                f"the vendor does not list the folder's {unlisted}. Check that it took place."
            )
        return chosen

    def without_moved(self, recorded: Sequence[RecordedAction]) -> list[RecordedAction]:
        """Leave out the folder's actions that the vendor has on another day."""
        matches = (self.match(day, recorded) for day in self.sizes)
        moved = [match.rows[0] for match in matches if match.verdict is Verdict.MOVED]
        return [row for row in recorded if row not in moved]

    def match(self, day: dt.date, recorded: Sequence[RecordedAction]) -> Comparison:
        """Look for the vendor's action of this day among the security's recorded ones."""
        types = self._true_types
        # A spin-off's value may be listed as cash.
        on_its_day = (*types, ActionType.SPIN_OFF)
        same_day = [row for row in recorded if row.ex_date == day and row.type in on_its_day]
        if same_day:
            is_same = all(row.type is self.type and not row.event for row in same_day)
            return Comparison(Verdict.SAME_ROW if is_same else Verdict.OTHER_TYPE, same_day)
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
            return Comparison(Verdict.MOVED, moved[:1])
        return Comparison(Verdict.MAY_BE_NEW if close_by else Verdict.NEW, close_by[:1])

    def _tell_of_other_type(
        self, action: str, day: dt.date, rows: Sequence[RecordedAction], remarks: Remarks
    ) -> None:
        is_cash = self.type is ActionType.DIVIDEND
        rows = [row for row in rows if not is_cash or row.type is not ActionType.SPIN_OFF]
        size = self._size_of(rows, day)
        form = "an event's id or name" if any(row.event for row in rows) else "another type"
        if not rows:
            remarks.doubt(
                f"{action} is not added, since it may be the value of that day's spin-off. If cash "
                "was paid as well, add it to corporate_actions."
            )
        elif size is None and not is_cash and self.sizes[day] < 1:
            remarks.doubt(
                f"{action} is not added, since the folder has a {rows[0].type} on that day. That "
                "alone cannot lower the number of shares: add the reverse split to "
                "corporate_actions."
            )
        elif size is None or math.isclose(size, self.sizes[day], rel_tol=TERM_TOLERANCE):
            remarks.note(f"{action} is not added: corporate_actions has it under {form}.")
        else:
            remarks.doubt(
                f"{action} is {size:g} in the folder, under {form}. That is kept: correct it if "
                "the vendor is right."
            )

    def _passes_over(self, day: dt.date) -> bool:
        """Tell whether the vendor would list an action of this day, and has none."""
        is_covered = self.period is not None and self.period[0] < day <= self.period[1]
        return is_covered and day not in self.sizes

    def _size_of(self, rows: Sequence[RecordedAction], day: dt.date) -> float | None:
        """Give the rows' amount or ratio in the vendor's terms of a day, if they can be put so."""
        if self.type is ActionType.SPLIT:
            if all(row.type in SPLITS for row in rows):
                return math.prod(split_ratios(rows).values())
        elif all(r.type in CASH_PAYMENTS and r.currency == self.currencies.get(day) for r in rows):
            return sum(row.amount or 0 for row in rows)
        return None

    def _has_moved(self, row: RecordedAction, day: dt.date, unrecorded: set[dt.date]) -> bool:
        is_close = is_near(day, [row.ex_date])
        if not is_close and not self._passes_over(row.ex_date):
            return False  # as with last week's dividend, beside a file of this week
        if not is_close and any(abs(row.ex_date - d) < abs(row.ex_date - day) for d in unrecorded):
            return False  # it cannot have moved to two days
        listed, recorded = self.sizes[day], self._size_of([row], day)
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


def split_ratios(recorded: Iterable[RecordedAction]) -> ByDay:
    """Give the new shares per old of the recorded splits and bonus issues, by ex-date."""
    splits: ByDay = {}
    for action in recorded:
        if action.type in SPLITS and action.ratio is not None:
            new_per_old = action.type.new_per_old(action.ratio)
            splits[action.ex_date] = splits.get(action.ex_date, 1.0) * new_per_old
    return splits
