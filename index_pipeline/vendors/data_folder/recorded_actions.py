"""Decides whether a vendor's dividend or split is new, or is in corporate_actions already.

Vendors call every cash payment a dividend and every change of capital a split. A user who knows
better may have recorded the event under its true type, and it must not count twice.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from index_pipeline.reference.action_types import CAPITAL_CHANGES, CASH_PAYMENTS, ActionType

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


class ActionMatch(Enum):
    """What the folder has of an action that a vendor lists."""

    NEW = auto()
    SAME_ROW = auto()  # a row of the same type and day, whose terms can be compared
    OTHER_ROW = auto()  # the same event, under another type or on a day close by


@dataclass(frozen=True)
class MatchRule:
    """When a recorded action is taken for the event that a vendor lists."""

    slack: dt.timedelta  # by how much the ex-dates may differ
    listed_as_dividend: tuple[ActionType, ...]

    def is_near(self, day: dt.date, days: Iterable[dt.date]) -> bool:
        """Tell whether any of `days` could be the ex-date of the same event as `day`."""
        return any(abs(day - other) <= self.slack for other in days)

    def match_dividend(self, day: dt.date, recorded: Sequence[RecordedAction]) -> ActionMatch:
        """Look for a vendor's dividend among a security's recorded actions."""
        other_types = set(self.listed_as_dividend) - {ActionType.DIVIDEND}
        if day in ex_dates(recorded, *other_types):
            return ActionMatch.OTHER_ROW
        return self._match_day(day, ex_dates(recorded, ActionType.DIVIDEND))

    def match_split(self, day: dt.date, recorded: Sequence[RecordedAction]) -> ActionMatch:
        """Look for a vendor's split among a security's recorded actions."""
        other_types = set(_LISTED_AS_SPLIT) - {ActionType.SPLIT}
        if self.is_near(day, ex_dates(recorded, *other_types)):
            return ActionMatch.OTHER_ROW
        return self._match_day(day, ex_dates(recorded, ActionType.SPLIT))

    def _match_day(self, day: dt.date, recorded_days: list[dt.date]) -> ActionMatch:
        if day in recorded_days:
            return ActionMatch.SAME_ROW
        if self.is_near(day, recorded_days):
            return ActionMatch.OTHER_ROW
        return ActionMatch.NEW


# `import` joins several vendors' files. They disagree on ex-dates by a day or a weekend, and some
# list a spin-off as a dividend. It prints a note for each action that it leaves out.
IMPORT_RULE = MatchRule(dt.timedelta(days=4), (*CASH_PAYMENTS, ActionType.SPIN_OFF))
# `fetch` meets the same actions day after day and prints no note, so it leaves out only sure ones.
FETCH_RULE = MatchRule(dt.timedelta(0), CASH_PAYMENTS)


def ex_dates(recorded: Iterable[RecordedAction], *types: ActionType) -> list[dt.date]:
    """List the ex-dates of the recorded actions of these types."""
    return [action.ex_date for action in recorded if action.type in types]
