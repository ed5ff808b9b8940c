"""Which reviews are still to come, and on which days."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.market.calendars import WEEKDAYS, Calendar, Calendars
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.outcome import KeptReview, Review
from index_pipeline.engine.review.schedule import (
    ReviewDates,
    month_of,
    name_in,
    scheduled,
    selected_on,
    version_for,
)
from index_pipeline.engine.selection.state import SelectionState
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import Skip


class Timetable(NamedTuple):
    """The scheduled reviews after a close."""

    pending: list[Review]  # selected already; copies, with their days as they now stand
    coming: list[ReviewDates]  # still to be selected, in order


class FlagChange(NamedTuple):
    """A security's membership flag turns on or off."""

    date: dt.date
    flag: str
    security_key: int
    value: bool


def timetable_after(
    last_close: dt.date,
    end: dt.date,
    state: SelectionState,
    rulebook: Rulebook,
    calendars: Calendars,
    kept: Mapping[str, KeptReview],
) -> Timetable:
    """Work out the days of the reviews that have not taken effect by `last_close`."""
    first_month = min([state.last_review, *(review.id for review in state.pending_reviews)])
    first = min(month_of(first_month), last_close)
    by_id = {
        dates.review: dates for dates in scheduled(rulebook, calendars, first, add_months(end, 13))
    }

    def as_now_scheduled(review: Review) -> ReviewDates | None:
        day = review.classified_on
        if version_for(rulebook, review.id, day).rules.reviews.every:
            return selected_on(day, name_in(review.id), rulebook, calendars)
        return by_id.get(review.id)

    pending = [_on_current_days(each, as_now_scheduled(each)) for each in state.pending_reviews]
    calendar = calendars[rulebook.latest_rules.calendar]
    coming = [
        _on_sessions(each.review.dates, by_id.get(each.review.id), calendar)
        for each in kept.values()
        if each.review.kind is ReviewKind.SCHEDULED
    ]
    last_kept = state.past(dates.review for dates in coming).last_review
    begun = {review.id for review in (*pending, state.review_in_force) if review}
    progress = state.progress
    for dates in by_id.values():
        name = name_in(dates.review)
        is_due = dates.review > progress.get(name, "")
        if is_due and not name and dates.review <= last_kept:
            # It was skipped, and stays so. But a condition follows the data, as a top-up does.
            is_due = is_conditional(dates, rulebook)
        # A later month's review may have been selected first.
        is_ahead = bool(state.members) and dates.selection_date > last_close
        is_due |= is_ahead and dates.review not in begun
        if is_due and dates.effective_date >= last_close and dates.review not in kept:
            coming.append(dates)
    return Timetable(pending, sorted(coming, key=lambda dates: dates.selection_date))


def is_conditional(dates: ReviewDates, rulebook: Rulebook) -> bool:
    """Whether a review is held only if a member meets its `when`."""
    return bool(version_for(rulebook, dates.review, dates.selection_date).rules.reviews.when)


def _on_current_days(review: Review, current: ReviewDates | None) -> Review:
    """A closure announced since its selection may have moved the days that a review has left."""
    if current is None:
        return replace(review)
    fixing_date = review.dates.fixing_date if review.is_fixed else current.fixing_date
    dates = replace(current, selection_date=review.classified_on, fixing_date=fixing_date)
    return replace(review, dates=dates)


def _on_sessions(
    dates: ReviewDates, current: ReviewDates | None, calendar: Calendar
) -> ReviewDates:
    """A kept review keeps its days, but for one that has since become a closure."""
    days: dict[str, dt.date] = {}
    for name in ("effective_date", "fixing_date", "selection_date"):
        day = getattr(dates, name)
        if not calendar.is_session(day):
            day = getattr(current, name) if current else calendar.before(day)
        days[name] = min([day, *days.values()])  # never after the review's later days
    return ReviewDates(dates.review, **days)


def universe_days(timetable: Timetable, kept_ids: Iterable[str]) -> list[UniverseDay]:
    """List the selection and fixing days whose data the timetable's reviews will read."""
    unfixed = [review.dates for review in timetable.pending if not review.is_fixed]
    return [
        UniverseDay(dates.review, day, dates.selection_date)
        for dates in [*unfixed, *timetable.coming]
        if dates.review not in kept_ids
        for day in (dates.selection_date, dates.fixing_date)
    ]


def may_skip(dates: ReviewDates, rulebook: Rulebook, review_in_force: Review | None) -> Skip | None:
    """Find the rule, if any, by which the review in force found enough to skip this one."""
    skip = rulebook.rules_on(dates.selection_date).reviews.skip
    if not skip or not review_in_force or not dates.is_of_a_month:
        return None
    return skip if skip.applies(dates.month, review_in_force.eligible_counts) else None


def all_in_full_session(security_ids: list[str], day: dt.date, quotes: Quotes) -> bool:
    """Whether the exchange of every one of these securities has a full session on a day."""
    keys, calendars = keys_of(security_ids, quotes), quotes.market.calendars
    exchanges, places = quotes.securities.labels_on("exchange", keys, np.datetime64(day))
    used = np.unique(places)
    return all(calendars[exchanges[each] or WEEKDAYS].is_full_session(day) for each in used)


def expected_effective_date(
    scheduled_day: dt.date, security_ids: list[str], rules: Rules, quotes: Quotes
) -> dt.date:
    """Find the day on which a review will take effect, given its members and frozen picks."""
    day = scheduled_day
    while rules.reviews.wait_for_exchanges and not all_in_full_session(security_ids, day, quotes):
        day = quotes.calendar.after(day)
    return day


def next_review(
    rulebook: Rulebook, calendars: Calendars, state: SelectionState, last_close: dt.date
) -> ReviewDates | None:
    """Find the next scheduled review that is expected to take effect after a close."""
    pending, coming = timetable_after(last_close, last_close, state, rulebook, calendars, {})
    expected = [review.dates for review in pending]
    for dates in coming:
        skip = may_skip(dates, rulebook, state.review_in_force)
        is_skipped = skip and not skip.also_at_own_selection  # that is not known before its day
        if not is_skipped and not is_conditional(dates, rulebook):
            expected.append(dates)
    return min(expected, key=lambda dates: dates.effective_date, default=None)


def flag_changes_after(day: dt.date, rulebook: Rulebook, market: MarketData) -> list[FlagChange]:
    """List the later changes of the flags that `reviews.on_change_of` names, in order."""
    flags = {version.rules.reviews.on_change_of for version in rulebook.versions}
    changes = []
    for flag in filter(None, flags):
        # Only classifications are read as of the day that opens, and not of the close before.
        table = market.table_having(flag)
        if table not in ("classifications", None):
            finding = CalculationCode.MISPLACED_FLAG.finding(
                "reviews.on_change_of needs this flag in classifications",
                "Move the column there.",
                file=table,
                column=flag,
            )
            raise DataError([finding])
        changes += [
            FlagChange(date, flag, key, value)
            for date, key, value in market.flag_changes(flag)
            if date > day
        ]
    return sorted(changes)
