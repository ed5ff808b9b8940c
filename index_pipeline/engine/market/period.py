"""The range of calculation days that a pass works through."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.engine.market.given_holdings import GivenHoldings
from index_pipeline.engine.market.quotes import Quotes

_Event = TypeVar("_Event", CorporateAction, Decision, GivenHoldings)


class CalculationDay(NamedTuple):
    """One day, with the corporate actions that apply before its open."""

    date: dt.date
    previous: dt.date  # the calculation day before
    actions: list[CorporateAction]


@dataclass(frozen=True)
class Period:
    """The calculation days that follow a close."""

    last_close: dt.date
    days: list[CalculationDay]
    dates: np.ndarray  # the same days, as datetime64
    # A preview of tomorrow's open: its events are applied, and nothing is closed.
    open_only: bool = False

    @property
    def last_day(self) -> dt.date:
        """The day at whose close the period ends."""
        if self.open_only or not self.days:
            return self.last_close
        return self.days[-1].date


def period_after(
    last_close: dt.date, end: dt.date, quotes: Quotes, open_only: bool = False
) -> Period:
    """List the calculation days after `last_close` and up to `end`, with their actions."""
    dates = quotes.calendar.between(last_close + ONE_DAY, end)
    listed = dates.tolist()
    actions = quotes.market.actions(last_close, listed[-1]) if listed else []
    by_day = by_calculation_day(actions, last_close, listed)
    actions_of = [by_day.get(date, []) for date in listed]
    days = list(map(CalculationDay, listed, [last_close, *listed], actions_of))
    return Period(last_close, days, dates, open_only)


def by_calculation_day(
    events: Iterable[_Event], last_close: dt.date, dates: list[dt.date]
) -> dict[dt.date, list[_Event]]:
    """Group events by the day on which they apply: their own, or the next calculation day."""
    days: dict[dt.date, list[_Event]] = {}
    for event in events:
        if dates and last_close < event.date <= dates[-1]:
            days.setdefault(dates[bisect_left(dates, event.date)], []).append(event)
    return days
