"""The `reviews` section: when an index is reviewed."""

import datetime as dt
import re
from enum import StrEnum
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.common.dates import FIRST_YEAR, LAST_YEAR
from index_pipeline.common.errors import did_you_mean
from index_pipeline.rulebooks.field_types import (
    CalendarName,
    Count,
    FlagColumns,
    RulebookSection,
    When,
    vocabulary,
)

_ORDINALS = (
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
)
WEEKDAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday")
_USUAL_DAYS = [
    f"{nth} {unit}" for nth in (*_ORDINALS[:4], "last") for unit in (*WEEKDAY_NAMES, "session")
]
_MOST_SESSIONS = 23
# The months from one review to the next.
_FREQUENCIES = {"monthly": 1, "quarterly": 3, "semi-annual": 6, "annual": 12}
# A kind of review has one of these keys, which says on which days it comes up.
OCCASIONS = ("months", "dates", "every")

Month = Annotated[int, Field(ge=1, le=12, strict=True)]


def _is_month(written: Any) -> bool:
    return type(written) is int and 1 <= written <= 12  # isinstance would take True for 1


@lru_cache(256)
def parse_day(words: str) -> tuple[int, str] | None:
    """Read 'third friday', '12th session' or 'second last session' as a count and a unit.

    A negative count is from the end of the month. None if the words name no such day.
    """
    *ordinal, unit = words.lower().replace("-", " ").split() or [""]
    from_end = ordinal[-1:] == ["last"]
    if from_end:
        ordinal = [word for word in ordinal[:-1] if word != "to"] or ["first"]
    if len(ordinal) != 1 or unit not in (*WEEKDAY_NAMES, "session"):
        return None
    digits = re.fullmatch(r"(\d\d?)(?:st|nd|rd|th)", ordinal[0])
    if digits:
        count = int(digits[1])
    else:
        count = _ORDINALS.index(ordinal[0]) + 1 if ordinal[0] in _ORDINALS else 0
    if not 1 <= count <= (_MOST_SESSIONS if unit == "session" else 4):
        return None
    return -count if from_end else count, unit


def is_review_kind(key: str, value: object) -> bool:
    """Tell whether a key of `reviews` names a kind of review, and is not a setting."""
    if key in Schedule.model_fields or not isinstance(value, dict):
        return False
    return any(occasion in value for occasion in OCCASIONS)


class MemberRule(StrEnum):
    """Who a review's picks are."""

    SELECT = "select"  # those that the screens and picks take
    KEEP = "keep"  # the members
    ADD = "add"  # the members, and whoever else the screens and picks take
    DROP = "drop"  # those members that the screens and picks take


class DayRule(RulebookSection):
    """A day of a month, or a day counted back from another day of the review."""

    day: str | None = None
    """Such as 'third friday', '12th session', 'last session' or 'second last session'."""
    anchor: Literal["effective", "selection"] | None = Field(None, alias="from")
    """The review day to count from, in place of `day`."""
    months_before: Annotated[int, Field(ge=0, le=11)] = 0
    """Calendar months before the review's month, or before the day under `from`."""
    back_to: Literal["monday", "tuesday", "wednesday", "thursday", "friday"] | None = None
    """Then go back to this day of the week, unless the day falls on it."""
    sessions_before: Annotated[int, Field(ge=0, le=250)] = 0
    """Then go back this many sessions."""
    sessions_after: Annotated[int, Field(ge=0, le=60)] = 0
    """Then go forward this many sessions."""
    calendar: CalendarName | None = None
    """The calendar whose sessions are counted; by default the index's."""
    if_closed: Literal["previous", "next"] = "previous"
    """Which way to move if the day is not a session, or not a calculation day."""

    @field_validator("day")
    @classmethod
    def _is_a_day(cls, day: str | None) -> str | None:
        if day is not None and parse_day(day) is None:
            # By its letters, '3 friday' is closest to the last one.
            guess = "" if re.search(r"\d", day) else did_you_mean(day.lower(), _USUAL_DAYS)
            hint = guess or " Write it like 'third friday'."
            raise ValueError(f"'{day}' is not a day of the month.{hint}")
        return day and day.lower()

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.day is None) == (self.anchor is None):
            raise ValueError("Give either 'day' or 'from'.")
        return self


class Skip(RulebookSection):
    """Reviews that are skipped if the last review held found enough eligible securities."""

    months: list[Month]
    """The months that may be skipped."""
    while_pick: str
    """The pick whose eligible securities are counted."""
    found_at_least: Count
    """How many must have been eligible for the review to be skipped."""
    where: When = None
    """Of those eligible, only the ones that meet this are counted."""

    also_at_own_selection: bool = False
    """Whether the review's own selection must find as many too."""

    def applies(self, month: int, found: dict[str, int]) -> bool:
        """Tell whether a month's review is skipped. `found` counts the eligible for each pick."""
        return month in self.months and found.get(self.while_pick, 0) >= self.found_at_least


class Phase(RulebookSection):
    """A rebalance in equal steps, one after each close from the effective day on."""

    sessions: Annotated[int, Field(ge=1, le=60, strict=True)]
    """The number of steps."""
    by: Literal["shares", "weights"] = "shares"
    """Whether the index shares or the weights move in equal steps."""


class Schedule(RulebookSection):
    """When members and weights are set.

    Any other key that has `months`, `dates` or `every` names a kind of review.
    """

    FOR_THE_WHOLE_INDEX: ClassVar = frozenset({"skip", "top_up_to", "on_change_of"})

    months: list[Month] | Literal["monthly", "quarterly", "semi-annual", "annual"] = []
    """The months in which reviews take effect. A frequency, such as quarterly, ends in December."""
    dates: list[dt.date] = []
    """In place of `months` and `effective`: the days on which reviews take effect."""
    every: Literal["session"] | None = None
    """In place of `months`: each calculation day is a selection day, unless one is pending."""
    when: When = None
    """The review is held only if a member meets this at the selection day's close."""
    effective: DayRule | None = None
    """The day of the rebalance: the new index shares hold from its close."""
    selection: DayRule | None = None
    """The day whose data decide the members; by default the effective day."""
    fixing: DayRule | None = None
    """The day whose prices set weights and shares; by default the effective day."""
    members: MemberRule = MemberRule.SELECT
    """Whether the review selects afresh, keeps the members, only adds to them, or only drops."""
    weights: Literal["reset", "keep"] = "reset"
    """With 'keep', members that stay keep their index shares."""
    phase: Phase | None = None
    """Go from the old shares to the new over several sessions."""
    wait_for_exchanges: bool = False
    """Put off the effective day until every member's and pick's exchange has a full session."""
    skip: Skip | None = None
    """Reviews that are held only when needed."""
    drop_at_fixing: FlagColumns = []
    """A pick that has one of these flags on the fixing day drops out."""
    top_up_to: Count | None = None
    """Between reviews, refill from the reserve to this many members, and set new weights."""
    on_change_of: str | None = None
    """A flag in `classifications`. When it changes, a review is held before that day's open."""

    @field_validator("months", mode="wrap")
    @classmethod
    def _list_months(cls, months: Any, _handler: Any) -> list[int]:
        if isinstance(months, str) and months in _FREQUENCIES:
            return list(range(_FREQUENCIES[months], 13, _FREQUENCIES[months]))
        if isinstance(months, list) and all(_is_month(month) for month in months):
            return sorted(set(months))
        raise ValueError(
            f"Give a list of months from 1 to 12, or one of {', '.join(_FREQUENCIES)}."
            + did_you_mean(months, _FREQUENCIES)
        )

    @field_validator("dates")
    @classmethod
    def _are_in_range(cls, dates: list[dt.date]) -> list[dt.date]:
        for day in dates:
            if not FIRST_YEAR <= day.year <= LAST_YEAR:
                raise ValueError(f"{day} is outside the years {FIRST_YEAR} to {LAST_YEAR}.")
        return sorted(set(dates))

    @field_validator("on_change_of")
    @classmethod
    def _is_a_flag(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name:
            vocabulary(info).use(name, "flag")
        return name

    @property
    def can_begin_an_index(self) -> bool:
        """Whether such a review needs no members and no shares to go on from."""
        is_certain = not (self.when or self.every)
        return is_certain and self.members is MemberRule.SELECT and self.weights == "reset"

    @property
    def steps(self) -> int:
        """The number of closes after which such a review trades."""
        return self.phase.sessions if self.phase else 1

    @property
    def has_days(self) -> bool:
        """Whether reviews fall on days that are known beforehand."""
        return bool(self.months or self.dates)

    @model_validator(mode="after")
    def _has_one_occasion(self) -> Self:
        given = [key for key in OCCASIONS if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"Give only one of {' and '.join(given)}; name a kind for each.")
        if not given and not self.on_change_of:
            raise ValueError("Give 'months' and 'effective', 'dates', or 'on_change_of'.")
        if self.dates and self.effective:
            raise ValueError("Leave out 'effective': the review takes effect on its 'dates'.")
        if self.every and self.selection:
            raise ValueError("Leave out 'selection': with 'every', each session is one.")
        if self.every and self.effective and self.effective.anchor != "selection":
            raise ValueError("With 'every', count 'effective' with 'from: selection'.")
        if self.every and self.fixing and self.fixing.day:
            raise ValueError("With 'every', count 'fixing' from 'selection' or 'effective'.")
        return self

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.months and not (self.effective and self.effective.day):
            raise ValueError("'effective' needs a 'day', such as {day: third friday}.")
        if self.selection and self.selection.anchor == "selection":
            raise ValueError("'selection' cannot be counted from itself.")
        if self.on_change_of and (self.selection or self.fixing or (self.every and self.effective)):
            # An earlier selection would undo the changes between it and the effective day.
            raise ValueError("With 'on_change_of', leave out 'selection' and 'fixing'.")
        if self.weights == "keep" and self.members is MemberRule.KEEP:
            raise ValueError("A review that keeps both the members and the weights does nothing.")
        if self.weights == "keep" and self.wait_for_exchanges:
            raise ValueError("With 'weights: keep', set 'wait_for_exchanges: false'.")
        return self
