"""The selection pass: from the universe, actions and decisions to picks, entries and exits.

Before each day's open, in order:
1. Picks that are gone drop out of the reviews that are fixed.
2. Members whose last day has passed leave. Then come committee decisions, then exits.
3. A top-up, or a review for a changed flag.
4. Spun-off companies enter.

After its close come a scheduled review's selection, fixing and rebalance, if they are due.
"""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import pyarrow as pa

from index_pipeline.findings.finding import Finding
from index_pipeline.market.decisions import Decision
from index_pipeline.market.period import CalculationDay, Period, by_calculation_day
from index_pipeline.market.sql.universe import Universe
from index_pipeline.review.outcome import KeptReview
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.passes import MEMBERSHIP_CHANGES, REVIEW_EVENTS, table_from
from index_pipeline.selection.membership import Membership
from index_pipeline.selection.review_cycle import ReviewCycle
from index_pipeline.selection.run_review import warnings_of_blanks
from index_pipeline.selection.short_history import warnings_of_short_history
from index_pipeline.selection.state import SelectionState
from index_pipeline.selection.timetable import flag_changes_after, timetable_after, universe_days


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
    records: Callable[[], dict[str, pa.Table]]  # builds the record of every step


def run_selection(
    rulebook: Rulebook,
    universe: Universe,
    period: Period,
    state: SelectionState,
    *,
    first_day: dt.date | None = None,
    kept: Mapping[str, KeptReview] | None = None,
    unweighted: Mapping[str, Collection[str]] | None = None,
) -> SelectionResult:
    """Work out who is in the index on each day of `period`, going on from `state`.

    `first_day` is the day by whose close a new index must have members. `kept` are reviews to take
    as they were published. `unweighted` names, by review, the picks that the weights pass gives no
    weight: the index does not hold them, so they never become members.
    """
    kept = kept or {}
    market = universe.quotes.market
    dates = [day.date for day in period.days]
    end = dates[-1] if dates else period.last_close
    timetable = timetable_after(period.last_close, end, state, rulebook, market.calendars, kept)
    flag_changes = flag_changes_after(period.last_close, rulebook, market)
    membership = Membership(state, universe.quotes)
    reviews = ReviewCycle(
        rulebook, universe, membership, state, timetable, flag_changes, kept, unweighted or {}
    )
    # One query for all the days is many times quicker than one for each.
    universe.prepare(
        day
        for day in universe_days(timetable, kept.keys())
        if period.last_close < day.date <= period.last_day
    )
    committee = market.committee(rulebook.id)
    decisions = by_calculation_day(committee.decisions, period.last_close, dates)

    if period.days:  # a closure announced late can move a review's day back to the last close
        reviews.after_close(period.last_close)
    for day in period.days:
        _open(day, decisions.get(day.date, []), rulebook, membership, reviews)
        if period.open_only:
            break
        reviews.after_close(day.date)
        if day.date == first_day and not membership.members:
            if rulebook.rules_on(day.date).reviews.months:
                raise NoReviewInEffect
            reviews.begin_by_flag(day.date)

    ids = universe.quotes.securities.id_list
    deletions = {ids[key]: each for key, each in sorted(membership.pending_deletions.items())}
    log = reviews.log
    warnings = []
    for selection in log.selections:
        warnings += warnings_of_blanks(selection)
        warnings += warnings_of_short_history(selection, rulebook, universe.quotes)
    return SelectionResult(
        picks=log.picks(),
        review_events=table_from(REVIEW_EVENTS, log.events),
        membership_changes=table_from(MEMBERSHIP_CHANGES, membership.changes),
        state=SelectionState(
            reviews.last_review,
            membership.security_ids(),
            deletions,
            reviews.pending,
            reviews.in_force,
        ),
        warnings=warnings,
        records=log.tables,
    )


def _open(
    day: CalculationDay,
    decisions: list[Decision],
    rulebook: Rulebook,
    membership: Membership,
    reviews: ReviewCycle,
) -> None:
    if membership.pending_deletions:
        membership.delete_due(day)
    if not decisions and not day.actions:
        reviews.before_open(day)
        return
    rules = rulebook.rules_on(day.date)
    reviews.drop_gone_picks(day, decisions)
    for decision in decisions:
        membership.apply_decision(decision, day)
    membership.apply_exits(day, rules)
    reviews.before_open(day)
    membership.add_spun_off_companies(day, rules)
