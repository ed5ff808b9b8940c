"""All that a derived index's close hands to the next day. Its fields are the store's keys."""

import datetime as dt
from dataclasses import dataclass


@dataclass(frozen=True)
class RiskState:
    """What a target-volatility index remembers of its parent's returns."""

    variances: list[float]  # of a day's log return, one for each decay factor
    volatilities: list[float]  # a year, of the last `lag` + 1 days; the oldest first


@dataclass(frozen=True)
class Sale:
    """A currency that a hedge has sold forward."""

    amount: float  # in units of that currency
    mark: float  # the forward rate that it was last valued at


@dataclass(frozen=True)
class HedgeState:
    """What a hedged index has sold, and the levels that will size its next sales."""

    sales: dict[str, Sale]  # by currency
    levels: dict[dt.date, float]  # of the last `lag` + 1 closes; the oldest first


@dataclass(frozen=True)
class DerivedState:
    """A derived index after the close of `day`."""

    first_day: dt.date
    day: dt.date
    level: float  # unrounded
    parent_values: dict[str, float]  # each parent's level in the index currency
    exposures: dict[str, float]  # for the step to the next day
    risk: RiskState | None
    hedge: HedgeState | None = None
