"""The `reviews` section: when an index is reviewed."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.common.errors import did_you_mean
from index_pipeline.rulebooks.field_types import CalendarName, Count, RulebookSection, vocabulary

ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "last": -1}
WEEKDAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday")
_DAYS = [f"{nth} {unit}" for nth in ORDINALS for unit in (*WEEKDAY_NAMES, "session")]
# The months from one review to the next.
_FREQUENCIES = {"monthly": 1, "quarterly": 3, "semi-annual": 6, "annual": 12}

Month = Annotated[int, Field(ge=1, le=12, strict=True)]


def _is_month(written: Any) -> bool:
    return type(written) is int and 1 <= written <= 12  # isinstance would take True for 1


class DayRule(RulebookSection):
    """A day of a month, or a day counted back from another day of the review."""

    day: str | None = None
    """Such as 'third friday' or 'last session'."""
    anchor: Literal["effective", "selection"] | None = Field(None, alias="from")
    """The review day to count from, in place of `day`."""
    months_before: Annotated[int, Field(ge=0, le=11)] = 0
    """Calendar months before the review's month, or before the day under `from`."""
    back_to: Literal["monday", "tuesday", "wednesday", "thursday", "friday"] | None = None
    """Then go back to this day of the week, unless the day falls on it."""
    sessions_before: Annotated[int, Field(ge=0, le=250)] = 0
    """Then go back this many sessions."""
    calendar: CalendarName | None = None
    """The calendar whose sessions are counted; by default the index's."""
    if_closed: Literal["previous", "next"] = "previous"
    """Which way to move if the day is not a session, or not a calculation day."""

    @field_validator("day")
    @classmethod
    def _is_a_day(cls, day: str | None) -> str | None:
        if day is not None and day.lower() not in _DAYS:
            hint = did_you_mean(day.lower(), _DAYS) or " Write it like 'third friday'."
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

    also_at_own_selection: bool = False
    """Whether the review's own selection must find as many too."""

    def applies(self, month: int, found: dict[str, int]) -> bool:
        """Tell whether a month's review is skipped. `found` counts the eligible for each pick."""
        return month in self.months and found.get(self.while_pick, 0) >= self.found_at_least


class Schedule(RulebookSection):
    """When members and weights are set."""

    months: list[Month] | Literal["monthly", "quarterly", "semi-annual", "annual"] = []
    """The months in which reviews take effect. A frequency, such as quarterly, ends in December."""
    effective: DayRule | None = None
    """The day of the rebalance: the new index shares hold from its close."""
    selection: DayRule | None = None
    """The day whose data decide the members; by default the effective day."""
    fixing: DayRule | None = None
    """The day whose prices set weights and shares; by default the effective day."""
    wait_for_exchanges: bool = False
    """Put off the effective day until every member's and pick's exchange has a full session."""
    skip: Skip | None = None
    """Reviews that are held only when needed."""
    drop_at_fixing: list[str] = []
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

    @field_validator("on_change_of")
    @classmethod
    def _is_a_flag(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name:
            vocabulary(info).use(name, "flag")
        return name

    @field_validator("drop_at_fixing")
    @classmethod
    def _are_flags(cls, names: list[str], info: ValidationInfo) -> list[str]:
        for name in names:
            vocabulary(info).use(name, "flag")
        return names

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not self.months and not self.on_change_of:
            raise ValueError("Give 'months' and 'effective', or 'on_change_of'.")
        if self.months and not (self.effective and self.effective.day):
            raise ValueError("'effective' needs a 'day', such as {day: third friday}.")
        if self.selection and self.selection.anchor == "selection":
            raise ValueError("'selection' cannot be counted from itself.")
        if self.on_change_of and (self.selection or self.fixing):
            # An earlier selection would undo the changes between it and the effective day.
            raise ValueError("With 'on_change_of', leave out 'selection' and 'fixing'.")
        if self.skip and not all(month in self.months for month in self.skip.months):
            raise ValueError("'skip.months' names a month that has no review.")
        return self
