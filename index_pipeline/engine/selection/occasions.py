"""Whether a review that has a `when`, or that may fall on any session, is held on a day."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from index_pipeline.engine.market.period import Period
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.candidates import positions_of
from index_pipeline.engine.review.change_days import as_of_close
from index_pipeline.engine.review.index_facts import IndexFacts
from index_pipeline.engine.review.schedule import ReviewDates, selected_on, version_for
from index_pipeline.engine.review.screening import StepOutcome, StepResult
from index_pipeline.engine.review.triggers import Reading, Trigger
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.rules import Rules

_STEP = "when"


class Occasions:
    """Knows an index's conditions, and its kinds of `every: session`."""

    def __init__(self, context: SelectionContext) -> None:
        self._context = context
        kinds = [(v.since, *kind) for v in context.rulebook.versions for kind in v.kinds.items()]
        self._triggers = {
            id(kind.rules): Trigger(kind.rules) for _, _, kind in kinds if kind.rules.reviews.when
        }
        self._daily = [(since, name, k.rules) for since, name, k in kinds if k.rules.reviews.every]

    @property
    def are_daily(self) -> bool:
        """Whether any calculation day may be a selection day."""
        return bool(self._daily)

    def days_to_measure(self, period: Period) -> list[UniverseDay]:
        """List the closes whose marts a daily condition will read."""
        triggers = (self._triggers.get(id(rules)) for _, _, rules in self._daily)
        if period.open_only or not any(each and each.needs_marts for each in triggers):
            return []
        known_until = self._context.quotes.market.known_until
        return [as_of_close(day.date) for day in period.days if day.date <= known_until]

    def of_session(self, day: dt.date) -> Iterator[ReviewDates]:
        """List the reviews that could be selected at a close, in the rulebook's order."""
        rulebook, market = self._context.rulebook, self._context.quotes.market
        in_force = rulebook.version_on(day).kinds
        for _, name, rules in self._daily if day <= market.known_until else ():
            if name in in_force and in_force[name].rules is rules:
                yield selected_on(day, name, rulebook, market.calendars)

    def trigger_of(self, dates: ReviewDates) -> Trigger | None:
        """Look up the condition of a scheduled review, if it has one."""
        rules: Rules = version_for(self._context.rulebook, dates.review, dates.selection_date).rules
        return self._triggers.get(id(rules))

    def read(self, trigger: Trigger, dates: ReviewDates, facts: IndexFacts) -> Reading | None:
        """Read a condition for the members. None unless one of them meets it."""
        context, keys = self._context, self._context.membership.staying()
        with context.faults.noting():
            reading = trigger.read(dates, keys, facts, context.universe) if len(keys) else None
            return reading if reading and reading.met.any() else None
        return None


def with_reading(selection: Selection, reading: Reading) -> Selection:
    """Record first what the condition saw of each member."""
    keys = selection.candidates.keys
    places, rows = positions_of(keys, reading.keys), np.flatnonzero(np.isin(keys, reading.keys))

    def for_all(marks: np.ndarray) -> np.ndarray:
        return np.isin(keys, reading.keys[marks])

    outcomes = np.where(for_all(reading.met)[rows], StepOutcome.PASSED, StepOutcome.WORKED_OUT)
    steps = []
    for rule in reading.rules:
        values = None if rule.values is None else rule.values.take(places)
        seen = replace(rule, values=values, met=for_all(rule.met))
        steps.append(StepResult(_STEP, seen, rows, outcomes))
    return replace(selection, step_results=[*steps, *selection.step_results])
