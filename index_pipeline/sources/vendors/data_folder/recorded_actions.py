"""Decides whether a vendor's dividend or split is new, or is in corporate_actions already.

Vendors call every cash payment a dividend and every change of capital a split. A user who knows
better may have recorded the event under its true type, and it must not count twice.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from index_pipeline.common.reference.action_types import CAPITAL_CHANGES, CASH_PAYMENTS, ActionType

EX_DATES_DIFFER_BY = dt.timedelta(days=4)  # between sources: a day, or a long weekend
_LISTED_AS_DIVIDEND = (*CASH_PAYMENTS, ActionType.SPIN_OFF)
# No vendor adjusts its closes for a buyback.
LISTED_AS_SPLIT = tuple(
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


class ActionMatch(Enum):
    """What the folder has of an action that a vendor lists."""

    NEW = auto()
    SAME_ROW = auto()  # a row of the same type and day, whose terms can be compared
    OTHER_ROW = auto()  # the same event, under another type or on a day close by


def is_near(day: dt.date, days: Iterable[dt.date]) -> bool:
    """Tell whether any of `days` could be the ex-date of the same event as `day`."""
    return any(abs(day - other) <= EX_DATES_DIFFER_BY for other in days)


def match_dividend(day: dt.date, recorded: Sequence[RecordedAction]) -> ActionMatch:
    """Look for a vendor's dividend among a security's recorded actions."""
    other_types = set(_LISTED_AS_DIVIDEND) - {ActionType.DIVIDEND}
    if day in ex_dates(recorded, *other_types):
        return ActionMatch.OTHER_ROW
    return _match_day(day, ex_dates(recorded, ActionType.DIVIDEND))


def match_split(day: dt.date, recorded: Sequence[RecordedAction]) -> ActionMatch:
    """Look for a vendor's split among a security's recorded actions."""
    other_types = set(LISTED_AS_SPLIT) - {ActionType.SPLIT}
    if is_near(day, ex_dates(recorded, *other_types)):
        return ActionMatch.OTHER_ROW
    return _match_day(day, ex_dates(recorded, ActionType.SPLIT))


def _match_day(day: dt.date, recorded_days: list[dt.date]) -> ActionMatch:
    if day in recorded_days:
        return ActionMatch.SAME_ROW
    return ActionMatch.OTHER_ROW if is_near(day, recorded_days) else ActionMatch.NEW


def ex_dates(recorded: Iterable[RecordedAction], *types: ActionType) -> list[dt.date]:
    """List the ex-dates of the recorded actions of these types."""
    return [action.ex_date for action in recorded if action.type in types]
