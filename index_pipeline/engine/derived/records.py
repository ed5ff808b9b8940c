"""A derived index's days, with all that explains each level."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic_core import to_jsonable_python

from index_pipeline.common.rounding import rounded
from index_pipeline.common.schema.results import ACCRUALS, EXPOSURES, HEDGES, LEVELS
from index_pipeline.engine.derived.sources import Sources
from index_pipeline.engine.derived.state import DerivedState
from index_pipeline.rulebooks.model import Rulebook


@dataclass(frozen=True)
class ExposureRecord:
    """One parent on one day: a row of the table `exposures`, which describes the fields."""

    date: dt.date
    parent: str
    parent_level: float
    level_date: dt.date
    fx: float
    fx_date: dt.date | None
    next_exposure: float
    parent_return: float | None = None
    exposure: float | None = None
    points: float | None = None


@dataclass(frozen=True)
class AccrualRecord:
    """The rest of one day's step: a row of the table `accruals`, which describes the fields."""

    date: dt.date
    reset: bool
    volatility: float | None
    previous_level: float | None = None
    days: int | None = None
    cash_exposure: float | None = None
    cash_rate: float | None = None
    rate_date: dt.date | None = None
    cash_points: float | None = None
    fee_points: float | None = None
    floor_points: float | None = None


@dataclass(frozen=True)
class HedgeRecord:
    """One currency on one day: a row of the table `hedges`, which describes the fields."""

    date: dt.date
    currency: str
    spot: float
    forward: float
    forward_date: dt.date
    next_amount: float
    amount: float | None = None
    marked_at: float | None = None
    points: float | None = None
    weight: float | None = None


@dataclass(frozen=True)
class DerivedDay:
    """One close, and how it came about."""

    state: DerivedState
    exposures: list[ExposureRecord]
    accrual: AccrualRecord
    hedges: list[HedgeRecord]


@dataclass(frozen=True)
class DerivedCalculation:
    """Some consecutive days of a derived index; at least one."""

    sources: Sources
    days: list[DerivedDay]

    @property
    def rulebook(self) -> Rulebook:
        """The index's rules."""
        return self.sources.rulebook

    @property
    def state(self) -> DerivedState:
        """The state after the last close."""
        return self.days[-1].state

    @property
    def first_day(self) -> dt.date:
        """The index's first day, which may be before these days."""
        return self.state.first_day

    @property
    def last_day(self) -> dt.date:
        """The last of these days."""
        return self.state.day

    @property
    def notes(self) -> list[str]:
        """A derived index assumes nothing that a run should tell of."""
        return []

    @property
    def kept_review_ids(self) -> set[str]:
        """None, since its reviews choose nothing that a fund could have traded on."""
        return set()

    def stored_state(self) -> dict[str, Any]:
        """Write the state as the store keeps it."""
        return to_jsonable_python(self.state, exclude=None if self.state.hedge else {"hedge"})

    def tables(self) -> dict[str, pa.Table]:
        """Give every table. A derived index has only daily ones."""
        return dict(self.daily_tables)

    @cached_property
    def daily_tables(self) -> dict[str, pa.Table]:
        """The days as rows of `levels`, `exposures`, `accruals` and, if any, `hedges`."""
        [variant] = self.rulebook.variants
        unrounded = np.array([day.state.level for day in self.days])
        levels = {
            "date": [day.state.day for day in self.days],
            "variant": [variant] * len(self.days),
            "level": rounded(unrounded, self.rulebook.latest_rules.prices.level_decimals),
            "divisor": [None] * len(self.days),
            "unrounded_level": unrounded,
        }
        exposures = [vars(record) for day in self.days for record in day.exposures]
        accruals = [vars(day.accrual) for day in self.days]
        tables = {
            LEVELS.name: pa.table(levels, schema=LEVELS.arrow),
            EXPOSURES.name: pa.Table.from_pylist(exposures, EXPOSURES.arrow),
            ACCRUALS.name: pa.Table.from_pylist(accruals, ACCRUALS.arrow),
        }
        if hedges := [vars(record) for day in self.days for record in day.hedges]:
            tables[HEDGES.name] = pa.Table.from_pylist(hedges, HEDGES.arrow)
        return tables
