"""Takes an index's next days as far as its universe, selection or weights. Publishes nothing."""

import datetime as dt
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.other_index import KnownIndices
from index_pipeline.engine.passes import Passes, Plan, plan_next_days, weigh_selection
from index_pipeline.engine.selection.selection_pass import SelectionResult
from index_pipeline.engine.start import Start, select_from_start
from index_pipeline.pipeline.calculate_index import days_due
from index_pipeline.pipeline.drafts.stored_passes import StoredPasses
from index_pipeline.pipeline.kinds import kind_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.parents import ParentIndices
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex


class DraftStep(StrEnum):
    """The steps that come before the levels, in order."""

    UNIVERSE = "universe"
    SELECTION = "selection"
    WEIGHTS = "weights"


@dataclass(frozen=True)
class Preview:
    """What a step gave for the days that are not published yet."""

    days: list[dt.date] = field(default_factory=list)
    tables: dict[str, pa.Table] = field(default_factory=dict)  # as the store would keep them
    warnings: list[Finding] = field(default_factory=list)


def preview(
    step: DraftStep,
    rulebook: Rulebook,
    inputs: Inputs,
    stored: StoredIndex | None,
    start: dt.date | None,
    end: dt.date,
    passes: StoredPasses,
    parents: ParentIndices | None = None,
    known: KnownIndices | None = None,
) -> Preview:
    """Make a step's draft, and any before it that is missing. `start` is as for `run_index`.

    `parents` and `known` are the indices whose members the rulebook reads.
    """
    kind = kind_of(rulebook, inputs, parents or {}, known)
    market, beginning = kind.market, Start.asked(start)
    end, _ = days_due(kind, beginning, end, stored, accepted=())  # the levels' step tells of a wait
    if stored and kind.calendar.after(stored.last_day) > end:
        return Preview()

    plan = plan_next_days(rulebook, market, stored.state, end) if stored else None
    if step is DraftStep.UNIVERSE:
        plan = plan or first_plan(rulebook, market, beginning, end)
        return Preview(_days_of(plan), passes.measure(plan).tables)

    if plan:
        selection = passes.select(plan)
    else:
        plan, selection = select_from_start(rulebook, market, beginning, end, passes=passes)
    if step is DraftStep.SELECTION:
        if selection.faults:
            raise DataError(selection.faults)
        return Preview(_days_of(plan), selection.records(), selection.warnings)
    selection, weights = weigh_selection(plan, selection, passes)
    if faults := selection.faults + weights.faults:
        raise DataError(faults)
    tables = selection.records() | weights.records()
    return Preview(_days_of(plan), tables, selection.warnings + weights.warnings)


class _Planned(Exception):
    def __init__(self, plan: Plan) -> None:
        self.plan = plan


class _StopAtPlan(Passes):
    def select(self, plan: Plan, *how: Any) -> SelectionResult:
        raise _Planned(plan)


def first_plan(rulebook: Rulebook, market: MarketData, start: Start, end: dt.date) -> Plan:
    """Give the plan that a new index tries first, without selecting. Nearly always it holds."""
    try:
        plan, _ = select_from_start(rulebook, market, start, end, passes=_StopAtPlan())
    except _Planned as planned:
        return planned.plan
    return plan


def _days_of(plan: Plan) -> list[dt.date]:
    first_day = plan.state.levels.first_day or dt.date.min
    return [day.date for day in plan.period.days if day.date >= first_day]
