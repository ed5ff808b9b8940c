"""The reviews that have no days of their own: for a flag, a top-up, a list, or given holdings."""

import datetime as dt
from collections import deque
from dataclasses import replace

import numpy as np

from index_pipeline.common.reference.terms import Moment, ReviewKind
from index_pipeline.common.schema.passes import ChangeType, EventType, MembershipChange
from index_pipeline.engine.market.given_holdings import GivenHoldings
from index_pipeline.engine.market.missing import require_quotes
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.membership import Mover
from index_pipeline.engine.selection.review_cycle import ReviewCycle
from index_pipeline.engine.selection.state import PendingDeletion
from index_pipeline.engine.selection.takeover import exited_among
from index_pipeline.engine.selection.timetable import FlagChange


class UnscheduledReviews:
    """Makes each such review, and has it fixed and put into effect at once."""

    def __init__(
        self, context: SelectionContext, cycle: ReviewCycle, flag_changes: list[FlagChange]
    ) -> None:
        self._context, self._cycle = context, cycle
        self._membership = context.membership
        self._flag_changes = deque(flag_changes)

    def begin_by_flag(self, day: dt.date) -> None:
        """Choose the first members of an index that has no scheduled reviews."""
        kept = self._cycle.kept.get(_id_of(ReviewKind.FLAG_CHANGE, day))
        review = replace(kept.review) if kept else self._select_by_flag(day, day)
        if review:
            self._cycle.fix(review, self._context.gone(day), day, Moment.CLOSE)
            self._cycle.rebalance(review, day, Moment.CLOSE)

    def take_given(self, holdings: GivenHoldings, day: CalculationDay) -> None:
        """Make given holdings the members: after the day's close, or if they are older, at once."""
        moment = Moment.CLOSE if holdings.date == day.date else Moment.OPEN
        priced_on = day.date if moment is Moment.CLOSE else day.previous
        exited = exited_among(holdings, priced_on, self._context)
        security_ids = holdings.security_ids
        review = Review(
            ReviewKind.GIVEN,
            _dates_of(ReviewKind.GIVEN, holdings.date, priced_on),
            classified_on=holdings.date,
            incumbents=self._membership.security_ids(),
            picks=dict.fromkeys(security_ids, ""),
            incoming=security_ids,
        )
        self._cycle.log.add_picks(review, security_ids)
        self._cycle.log.add_event(EventType.GIVEN, review, day.date, moment)
        self._cycle.rebalance(review, day.date, moment)
        for key in exited.keys() & self._membership.members:
            self._membership.pending_deletions.setdefault(
                key, PendingDeletion(priced_on, exited[key])
            )

    def review_for_flags(self, day: CalculationDay) -> Review | None:
        """Select afresh if the flag of `on_change_of` has changed, or find such a kept review."""
        turned = self._flags_turned(day.date)
        if not self._membership.members:
            return None
        return self._kept_flag_change(day) or self._flag_change(day, turned)

    def reweighting(
        self, kind: ReviewKind, day: CalculationDay, leavers: list[Mover], entrants: list[Mover]
    ) -> Review:
        """Make the review that weights the members afresh, with the day's changes.

        A top-up goes by the classifications of the review in force, and one for a list by today's.
        """
        in_force, left_out = self._cycle.in_force, {leaver.security_id for leaver in leavers}
        assert in_force
        dates = _dates_of(kind, day.date, day.previous)
        review = replace(in_force, kind=kind, dates=dates, classified_on=day.date)
        other_pick = ""
        if kind is ReviewKind.TOP_UP:
            dates = replace(dates, selection_date=in_force.dates.selection_date)
            review = Review(kind, dates, in_force.classified_on, in_force.incumbents, {})
            review.facts = in_force.facts
        else:
            other_pick = next(iter(self._context.rulebook.rules_on(day.date).picks), "")
            added = {each.security_id for each in self._weights_given(day)}
            left_out |= added - in_force.picks.keys()
        held = [each for each in self._membership.security_ids() if each not in left_out]
        held += [entrant.security_id for entrant in entrants]
        return replace(review, picks={each: in_force.pick_of(each) or other_pick for each in held})

    def hold_before_open(self, review: Review, day: CalculationDay) -> None:
        """Fix a review at the previous close, and put it into effect from there."""
        context, in_force = self._context, self._cycle.in_force
        weights_given = self._weights_given(day)
        for security_id in sorted(self._membership.exiting(day.date) - review.picks.keys()):
            pick = in_force.pick_of(security_id) if in_force else None
            review.picks = review.picks | {security_id: pick or ""}
        # Members that leave at a price tonight are weighted with the rest. One whose exit was
        # loaded late is still a member too, but has no size any more.
        staying = self._membership.members - context.quotes.exited(day.previous).keys()
        gone = context.gone(day.date) - set(map(context.id_of, staying))
        self._cycle.fix(review, gone, day.date, Moment.OPEN)
        review.dates = replace(review.dates, effective_date=day.previous)
        self._cycle.rebalance(review, day.date, Moment.OPEN)
        # The review holds from the previous close, so a weight that was decided for today stands.
        for change in weights_given:
            self._membership.apply(change)

    def _weights_given(self, day: CalculationDay) -> list[MembershipChange]:
        changes = self._membership.changes_on(day.date)
        given = [each for each in changes if each.change == ChangeType.GETS_WEIGHT]
        return [each for each in dict.fromkeys(given) if self._membership.holds(each.security_id)]

    def _flags_turned(self, day: dt.date) -> dict[int, bool]:
        """The new value of the membership flag, by key, for each security whose flag changes."""
        turned = {}
        while self._flag_changes and self._flag_changes[0].date <= day:
            change = self._flag_changes.popleft()
            if change.flag == self._context.rulebook.rules_on(day).upkeep.reselect_on:
                turned[change.security_key] = change.value
        return turned

    def _kept_flag_change(self, day: CalculationDay) -> Review | None:
        for kept in self._cycle.kept.values():
            review = kept.review
            if review.kind is not ReviewKind.FLAG_CHANGE:
                continue
            effective_date = review.dates.effective_date
            is_first_review = review.classified_on == effective_date
            if not is_first_review and day.previous <= effective_date < day.date:
                return replace(review)
        return None

    def _flag_change(self, day: CalculationDay, turned: dict[int, bool]) -> Review | None:
        if not turned:
            return None
        quotes = self._context.quotes
        joining = np.array([key for key, value in turned.items() if value], int)
        prices, fx = quotes.prices_on(day.previous, joining)
        with self._context.faults.noting():
            require_quotes(day.previous, joining, prices, fx, quotes)
        return self._select_by_flag(day.date, day.previous)

    def _select_by_flag(self, day: dt.date, priced_on: dt.date) -> Review | None:
        dates = _dates_of(ReviewKind.FLAG_CHANGE, day, priced_on)
        return self._cycle.selector.select(ReviewKind.FLAG_CHANGE, dates, day, self._cycle.in_force)


def _id_of(kind: ReviewKind, day: dt.date) -> str:
    return f"{kind} {day}"


def _dates_of(kind: ReviewKind, day: dt.date, priced_on: dt.date) -> ReviewDates:
    return ReviewDates(_id_of(kind, day), priced_on, priced_on, priced_on)
