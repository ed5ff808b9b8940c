"""Stretches of price history, over which a column or a Python step reads returns."""

import datetime as dt
from enum import StrEnum
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.rulebooks.field_types import Count, RulebookSection


class Frequency(StrEnum):
    """How long each return of a series is."""

    SESSION = "session"
    WEEK = "week"  # from Friday to Friday


class Window(RulebookSection):
    """The price history up to the selection day, and how returns are measured in it."""

    ONE_OF = ("months", "sessions")

    months: Annotated[int, Field(ge=1, le=240, strict=True)] | None = None
    """The length in calendar months."""
    sessions: Annotated[int, Field(ge=1, le=5000, strict=True)] | None = None
    """Or: the length in sessions, which is the number of daily returns."""
    dividends: bool = False
    """Whether ordinary dividends count, in full."""
    currency: Literal["quote", "index"] = "quote"
    """The currency in which returns are measured."""

    @property
    def length(self) -> int:
        """The number of months or of sessions."""
        return self.months or self.sessions or 0

    @property
    def least_length(self) -> int:
        """The number of months or of sessions that a security's history must span."""
        return self.length

    @property
    def months_skipped(self) -> int:
        """The months between the window's end and the selection day."""
        return 0

    def history_start(self, day: dt.date) -> dt.date:
        """Find a day from which there must be prices. Holidays can make it a little earlier."""
        if self.sessions:
            weekday = np.busday_offset(day, -self.least_length, roll="backward")
            return dt.date.fromisoformat(str(weekday))
        may_end_its_month = (day + 5 * ONE_DAY).month != day.month
        months_back = self.least_length + self.months_skipped
        return month_end(day, -months_back) if may_end_its_month else add_months(day, -months_back)


class ColumnWindow(Window):
    """The window of a column, which is blank for a security whose history is too short."""

    at_least: Count | None = None
    """The months or sessions of history that are enough; by default the whole window."""

    @property
    def least_length(self) -> int:
        """The number of months or of sessions that a security's history must span."""
        return self.at_least or self.length

    @model_validator(mode="after")
    def _is_no_shorter_than_its_least(self) -> Self:
        if self.least_length > self.length:
            raise ValueError("'at_least' is in the unit of the window, and cannot be longer.")
        return self


class ReturnSeries(Window):
    """A series of returns."""

    every: Frequency = Frequency.SESSION
    """The length of each return."""

    @model_validator(mode="after")
    def _has_whole_weeks(self) -> Self:
        if self.every is Frequency.WEEK and self.sessions:
            raise ValueError("Weekly returns need a window in 'months'.")
        return self


class Volatility(ColumnWindow, ReturnSeries):
    """The standard deviation of returns, at a yearly rate."""

    @model_validator(mode="after")
    def _has_two_returns(self) -> Self:
        if self.sessions and self.least_length < 2:
            raise ValueError("A standard deviation needs at least 2 sessions.")
        return self


class Beta(Volatility):
    """How far returns go with those of a series: their covariance over its variance."""

    against: str
    """The name of a level in the `series` table."""


class Return(ColumnWindow):
    """The compounded return."""

    skip: Annotated[int, Field(ge=0, le=120, strict=True)] = 0
    """The window ends this many calendar months before the selection day."""
    less_rate: str | None = None
    """The name of a rate in the `series` table to take off."""

    @property
    def months_skipped(self) -> int:
        """The months between the window's end and the selection day."""
        return self.skip

    @model_validator(mode="after")
    def _skips_months(self) -> Self:
        if self.skip and self.sessions:
            raise ValueError("'skip' counts months, so it needs a window in 'months'.")
        return self


class Dividends(RulebookSection):
    """The ordinary dividends a share that went ex in some months."""

    months: Annotated[int, Field(ge=1, le=240, strict=True)]
    """The length in calendar months."""
    skip: Annotated[int, Field(ge=0, le=600, strict=True)] = 0
    """The window ends this many calendar months before the selection day."""


def months_before(day: dt.date, months: int, next_day: dt.date) -> dt.date:
    """Go back some months. If the next calculation day is in a new month, go to a month's end."""
    if months and next_day.month != day.month:
        return month_end(day, -months)
    return add_months(day, -months)


def month_end(day: dt.date, months: int) -> dt.date:
    """Find the last day of the month that is `months` after that of `day`."""
    return add_months(day.replace(day=1), months + 1) - ONE_DAY
