"""Holds a review's selection among the index's members of the day, and notes what is in doubt."""

import datetime as dt
from dataclasses import replace

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.reference.terms import DecisionType, ReviewKind
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.engine.review.triggers import Reading
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.fact_finder import FactFinder, warnings_of_memberless
from index_pipeline.engine.selection.left_out import warnings_of_blanks, warnings_of_types
from index_pipeline.engine.selection.member_rules import chosen_in
from index_pipeline.engine.selection.occasions import with_reading
from index_pipeline.engine.selection.pending_reviews import PendingReviews
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.engine.selection.run_review import hold_selection, select_as_incumbents
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.engine.selection.short_history import warnings_of_short_history
from index_pipeline.engine.selection.warnings import (
    warning_of_no_incumbents,
    warnings_of_few_picks,
    warnings_of_unfollowed,
)
from index_pipeline.rulebooks.schedule import MemberRule


class Selector:
    """Selects for one index.

    `first_incumbents` are those of a review that is selected before the index has members. They are
    None if the index begins late, and they are not known.
    """

    def __init__(
        self,
        context: SelectionContext,
        pending: PendingReviews,
        log: SelectionLog,
        first_incumbents: list[str] | None,
    ) -> None:
        self._context, self._pending, self._log = context, pending, log
        self.first_incumbents = first_incumbents
        self.facts = FactFinder(context, log)

    def select(
        self,
        kind: ReviewKind,
        dates: ReviewDates,
        classified_on: dt.date,
        in_force: Review | None,
        reading: Reading | None = None,
    ) -> Review | None:
        """Hold a selection. None if it failed, and the members can stay as they are."""
        context = self._context
        rules = version_for(context.rulebook, dates.review, classified_on).rules
        incumbents = self._incumbents(rules.reviews.members, dates.selection_date)
        facts = self.facts.at_selection(dates, classified_on, rules)
        if self.first_incumbents is None:
            context.warnings.extend(warnings_of_memberless(facts, dates))
        try:
            review, selection = hold_selection(
                kind, dates, classified_on, incumbents, facts, context
            )
        except DataError as error:
            if not context.membership.members:
                raise
            context.faults.add(error.findings)
            return None
        self._log.add_selection(review, with_reading(selection, reading) if reading else selection)
        self._warn(review, selection)
        context.warnings.extend(warnings_of_few_picks(review, in_force, rules))
        if rules.reviews.members is not MemberRule.SELECT:
            unchosen = map(context.id_of, context.membership.children() - chosen_in(selection))
            review.unchosen_children = sorted(review.picks.keys() & unchosen)
        return review

    def _incumbents(self, rule: MemberRule, day: dt.date) -> np.ndarray:
        """A review that goes by the members takes those that are about to be traded into."""
        context = self._context
        for earlier in reversed(self._pending.reviews) if rule is not MemberRule.SELECT else ():
            if context.has_only_trades_left(earlier, day):
                effective = earlier.dates.effective_date
                picks = earlier.picks.keys() - context.left_out_at_fixing(earlier, effective)
                return keys_of(sorted(picks), context.quotes)
        if context.membership.members:
            return context.membership.staying()
        return keys_of(self.first_incumbents or [], context.quotes)

    def _warn(self, review: Review, selection: Selection) -> None:
        context = self._context
        warnings = warnings_of_blanks(selection, context) + warnings_of_types(selection, context)
        warnings += selection.warnings + warnings_of_unfollowed(selection, context)
        warnings += warnings_of_short_history(selection, context.rulebook, context.quotes)
        if not context.membership.members and self.first_incumbents is None:
            trial = select_as_incumbents(review, context)
            warnings += warning_of_no_incumbents(selection, trial) if trial else []
        context.warnings.extend(warnings)

    def with_earlier_picks(self, review: Review, in_force: Review | None) -> Review:
        """Let a member that stays without being selected keep its pick, or its forerunner's."""
        rule = self._context.rules_of(review).reviews.members
        if rule is MemberRule.SELECT or not in_force:
            return review
        earlier = in_force.reserve | in_force.picks
        for decision in self._context.committee.decisions:
            is_replacement = decision.action is DecisionType.REPLACE
            if is_replacement and decision.date <= review.classified_on:
                inherited = earlier.get(decision.security_id, "")
                earlier.setdefault(decision.other_security_id or "", inherited)
        picks = {each: pick or earlier.get(each, "") for each, pick in review.picks.items()}
        if rule is not MemberRule.KEEP:
            return replace(review, picks=picks)
        counts = in_force.eligible_counts
        return replace(review, picks=picks, reserve=in_force.reserve, eligible_counts=counts)
