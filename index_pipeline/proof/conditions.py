"""Reads a review's `when` on the holdings, and finds the days that are open to `every: session`."""

import datetime as dt
from collections.abc import Iterator

from index_pipeline.common.errors import DataError
from index_pipeline.engine.review.index_facts import IndexFacts
from index_pipeline.engine.review.schedule import ReviewDates, name_in, selected_on, version_for
from index_pipeline.engine.review.triggers import Trigger
from index_pipeline.proof.case import Case
from index_pipeline.rulebooks.conditions import columns_read
from index_pipeline.rulebooks.rules import Rules


class Conditions:
    """Says whether the rules ask for a review that may or may not be held."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._triggers: dict[int, Trigger | None] = {}

    def rules_of(self, dates: ReviewDates) -> Rules:
        """Find the rules that a scheduled review would go by."""
        return version_for(self._case.rulebook, dates.review, dates.selection_date).rules

    def of_sessions(self, first: dt.date, last: dt.date) -> Iterator[ReviewDates]:
        """List the reviews of `every: session` that could be selected from one day to another."""
        rulebook, calendars = self._case.rulebook, self._case.facts.market.calendars
        kinds = (kind for version in rulebook.versions for kind in version.kinds.values())
        if any(kind.rules.reviews.every for kind in kinds):
            for day in self._case.calendar.between(first, last).tolist():
                for name, kind in rulebook.version_on(day).kinds.items():
                    if kind.rules.reviews.every:
                        yield selected_on(day, name, rulebook, calendars)

    def is_in_the_way(self, other: ReviewDates, dates: ReviewDates) -> bool:
        """Whether another review keeps one of `every: session` from being selected."""
        if other.review == dates.review or other.effective_date < dates.selection_date:
            return False
        is_of_its_kind = name_in(other.review) == name_in(dates.review)
        last = other.selection_date if is_of_its_kind else other.effective_date
        return last <= dates.effective_date

    def is_met(self, dates: ReviewDates) -> bool | None:
        """Whether a member meets the review's `when`, if it has one. None if that is not known."""
        case, rules, day = self._case, self.rules_of(dates), dates.selection_date
        if not rules.reviews.when:
            return True
        trigger, variant = self._trigger_of(rules), case.record.first_variant(day)
        closing = case.record.closing_values(day, variant) if day > case.result.first_day else None
        if not trigger or closing is None:
            return None
        others = [
            s for s in case.record.steps_at(variant, day, "close") if s.review != dates.review
        ]
        if others and (rules.reviews.members != "select" or case.phases_on(day)):
            return None  # it goes by the members that those leave
        keys, values = closing
        weights = dict(
            zip(map(case.ids.__getitem__, keys), (values / values.sum()).tolist(), strict=True)
        )
        try:
            reading = trigger.read(dates, keys, IndexFacts({day: weights}), case.universe_from(day))
        except DataError:
            return None
        return bool(reading.met.any())

    def _trigger_of(self, rules: Rules) -> Trigger | None:
        """The proof runs no code of the user's, and keeps no record of the index's past."""
        if id(rules) not in self._triggers:
            behind = rules.column_plan.behind(columns_read(rules.reviews.when))
            formulas = [rules.columns[name] for name in behind if name in rules.columns]
            is_readable = not any(each.python or each.is_of_the_past for each in formulas)
            self._triggers[id(rules)] = Trigger(rules) if is_readable else None
        return self._triggers[id(rules)]
