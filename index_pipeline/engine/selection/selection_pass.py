"""The selection pass: from the universe, actions and decisions to picks, entries and exits.

Before each day's open, in order:
1. Members whose last day has passed leave. A review that keeps the weights makes its changes.
2. Committee decisions, removals for a flag, then exits. Each reaches the pending reviews too.
3. The list of changes that the standing rules ask for, in the index and its pending reviews.
4. Spun-off companies enter.

After its close come given holdings, the next step of a phase, and a scheduled review's selection,
fixing and rebalance.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyarrow as pa
from pydantic_core import from_json

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import EXITS
from index_pipeline.common.schema.passes import (
    MEMBERSHIP_CHANGES,
    REVIEW_EVENTS,
    ChangeCause,
    EventType,
    table_from,
)
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.engine.market.given_holdings import GivenHoldings
from index_pipeline.engine.market.period import CalculationDay, Period, by_calculation_day
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review.change_days import as_of_open
from index_pipeline.engine.review.index_past import PastRecord
from index_pipeline.engine.review.outcome import KeptReview, Review, review_from_json
from index_pipeline.engine.selection import exits
from index_pipeline.engine.selection.changes import DailyChanges, days_to_follow
from index_pipeline.engine.selection.context import LookBack, SelectionContext
from index_pipeline.engine.selection.decisions import apply_decision, in_order
from index_pipeline.engine.selection.membership import Membership
from index_pipeline.engine.selection.review_cycle import ReviewCycle
from index_pipeline.engine.selection.state import SelectionState
from index_pipeline.engine.selection.takeover import holdings_to_take, warnings_of_takeover
from index_pipeline.engine.selection.timetable import (
    flag_changes_after,
    timetable_after,
    universe_days,
)
from index_pipeline.engine.selection.unscheduled import UnscheduledReviews
from index_pipeline.engine.selection.warnings import flags_selected_by, warnings_of_lost_flags
from index_pipeline.rulebooks.between_reviews import LONGEST_REPLACEMENT_DELAY
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules


class NoReviewInEffect(Exception):
    """The first review has not taken effect by the day on which the index is to start."""


@dataclass(frozen=True)
class SelectionResult:
    """What the selection pass gives. `schema.passes` declares the three tables."""

    picks: pa.Table
    review_events: pa.Table
    membership_changes: pa.Table
    state: SelectionState
    warnings: list[Finding]
    faults: list[Finding]  # with any, the tables serve only to find further faults
    records: Callable[[], dict[str, pa.Table]]  # builds the record of every step
    past: PastRecord | None  # as in `state`, but whole for the period's reviews

    @property
    def in_effect(self) -> list[Review]:
        """The reviews that took effect in the period."""
        events = as_tuples(self.review_events, "event", "outcome")
        done = (EventType.REBALANCE, EventType.CHANGE_OF_MEMBERS)
        return [review_from_json(from_json(text)) for event, text in events if event in done]


def run_selection(
    rulebook: Rulebook,
    universe: Universe,
    period: Period,
    state: SelectionState,
    *,
    first_day: dt.date | None = None,
    takes_over: bool = False,
    kept: Mapping[str, KeptReview] | None = None,
    look_back: LookBack | None = None,
    previewed: str | None = None,
) -> SelectionResult:
    """Work out who is in the index on each day of `period`, going on from `state`.

    `first_day` is the day by whose close a new index must have members. With `takes_over`, they are
    that day's rows of `constituents`. `ReviewCycle` explains `kept`. Without `look_back`, a pick
    is taken to get a weight. The review `previewed` is held in full at the last close.
    """
    quotes, market = universe.quotes, universe.quotes.market
    kept = kept or {}
    context = SelectionContext(rulebook, universe, Membership(state, quotes), look_back, first_day)
    dates = [day.date for day in period.days]
    given = holdings_to_take(context, period, first_day if takes_over else None)
    first_incumbents = None
    if takes_over:
        first_incumbents = given[0].security_ids
        context.warnings.extend(warnings_of_takeover(given[0], context))
    elif rulebook.base_date and first_day == quotes.calendar.on_or_after(rulebook.base_date):
        first_incumbents = []

    end = dates[-1] if dates else period.last_close
    timetable = timetable_after(period.last_close, end, state, rulebook, market.calendars, kept)
    followed_days = days_to_follow(context, period)
    # One query for all the days is many times quicker than one for each.
    review_days = [
        day
        for day in universe_days(timetable, kept.keys())
        if period.last_close < day.date <= period.last_day
        if day.classified_on <= market.known_until
    ]
    flag_changes = flag_changes_after(period.last_close, rulebook.until(end), market)
    reviews = ReviewCycle(context, state.review_in_force, timetable, kept, first_incumbents)
    unscheduled = UnscheduledReviews(context, reviews, flag_changes)
    watched_days = [*map(as_of_open, followed_days), *reviews.occasions.days_to_measure(period)]
    universe.prepare([*review_days, *watched_days])

    days = _Days(
        context,
        reviews,
        unscheduled,
        DailyChanges(context, reviews, unscheduled, state.following, followed_days),
        by_calculation_day(context.committee.decisions, period.last_close, dates),
        by_calculation_day(given, period.last_close, dates),
        {version.since: flags_selected_by(version) for version in rulebook.versions},
    )
    with context.faults.added_to_any_error():
        if previewed:
            reviews.hold_at_once(previewed, period.last_close)
        days.run(period, first_day)
    return SelectionResult(
        picks=reviews.log.picks(),
        review_events=table_from(REVIEW_EVENTS, reviews.log.events),
        membership_changes=table_from(MEMBERSHIP_CHANGES, context.membership.changes),
        state=days.state_after(period.last_day, state).past(reviews.passed),
        warnings=context.warnings,
        faults=context.faults.findings,
        records=reviews.log.tables,
        past=context.past.record,
    )


@dataclass(frozen=True)
class _Days:
    """Works through the days."""

    context: SelectionContext
    reviews: ReviewCycle
    unscheduled: UnscheduledReviews
    changes: DailyChanges
    decisions: dict[dt.date, list[Decision]]
    given: dict[dt.date, list[GivenHoldings]]
    flags_selected_by: dict[dt.date, list[str]]  # by the first day of each version of the rules

    def run(self, period: Period, first_day: dt.date | None) -> None:
        if period.days:  # a closure announced late can move a review's day back to the last close
            self.reviews.catch_up(period.last_close)
        versions = self.context.rulebook.versions
        watches_daily = any(version.rules.upkeep.acts_daily for version in versions)
        watches_daily |= any(self.flags_selected_by.values()) or self.changes.following is not None
        watches_daily |= self.reviews.occasions.are_daily
        for day in period.days:
            if not watches_daily and day.date != first_day and self._is_quiet(day):
                continue
            version = self.context.rulebook.version_on(day.date)
            self._open(day, version.rules)
            if period.open_only:
                return
            self._close(day, self.flags_selected_by[version.since])
            if day.date == first_day and not self.context.membership.members:
                if version.rules.reviews.has_days:
                    raise NoReviewInEffect
                self.unscheduled.begin_by_flag(day.date)

    def _is_quiet(self, day: CalculationDay) -> bool:
        """Whether nothing is due on a day, as on most."""
        if day.actions or day.date in self.decisions or day.date in self.given:
            return False
        membership = self.context.membership
        if membership.pending_deletions or membership.steps_left or self.reviews.pending.reviews:
            return False
        return day.date < self.reviews.next_selection and not self.context.past.is_month_end(
            day.date
        )

    def _open(self, day: CalculationDay, rules: Rules) -> None:
        context, pending = self.context, self.reviews.pending
        for holdings in self.given.get(day.date, ()):
            if holdings.date < day.date:  # dated on a weekend or a holiday
                self.unscheduled.take_given(holdings, day)
        if context.membership.pending_deletions:
            exits.delete_due(context, day, pending)
        review = self.reviews.take_effect_keeping_weights(day)
        if review:
            self.changes.change_to(review, day)
        for decision in in_order(self.decisions.get(day.date, []), context):
            apply_decision(decision, day, context, pending)
        if rules.between_reviews.remove_flagged:
            for security_id in exits.remove_flagged(context, day, rules):
                pending.drop(security_id, day.date, ChangeCause.FLAG, None)
        if day.actions:
            exits.apply_exits(context, day, rules)
            for action in day.actions if pending.reviews else ():
                if action.type in EXITS:
                    pending.drop(action.security_id, day.date, action.type, str(action))
        self.changes.before_open(day, rules)
        if day.actions:
            exits.add_spun_off_companies(context, day, rules)

    def _close(self, day: CalculationDay, flags: list[str]) -> None:
        context = self.context
        if context.membership.pending_deletions:
            exits.time_children_that_traded(context, day)
        for holdings in self.given.get(day.date, ()):
            if holdings.date == day.date:
                self.unscheduled.take_given(holdings, day)
        self.reviews.after_close(day.date)
        if flags:
            pending = self.reviews.pending.reviews
            context.warnings.extend(warnings_of_lost_flags(flags, day, pending, context))

    def state_after(self, day: dt.date, before: SelectionState) -> SelectionState:
        context, membership = self.context, self.context.membership
        oldest_exit = context.quotes.calendar.before(day, LONGEST_REPLACEMENT_DELAY)
        following = self.changes.following
        at_work = filter(None, [*self.reviews.pending.reviews, self.reviews.in_force])
        first_read = min([day, *(review.dates.selection_date for review in at_work)])
        return SelectionState(
            last_review=before.last_review,
            last_of_kind=before.last_of_kind,
            members=membership.security_ids(),
            pending_deletions={
                context.id_of(key): deletion
                for key, deletion in sorted(membership.pending_deletions.items())
            },
            pending_reviews=self.reviews.pending.reviews,
            review_in_force=self.reviews.in_force,
            recent_exits={
                security_id: date
                for security_id, date in sorted(membership.recent_exits.items())
                if date >= oldest_exit
            },
            phasing_out=membership.phasing_out(),
            following=None if following is None else sorted(following),
            past_closes=context.past.record_from(first_read),
        )
