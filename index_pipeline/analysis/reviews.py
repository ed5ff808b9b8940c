"""A stored index's reviews, in effect or pending, each with the day on which it takes effect."""

import datetime as dt
from dataclasses import dataclass

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.common.arrow import as_rows
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.engine.selection.timetable import (
    Timetable,
    expected_effective_date,
    timetable_after,
)


@dataclass(frozen=True)
class DatedReview:
    """A review's days."""

    review: str
    kind: str  # a ReviewKind
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date  # of a pending review, as the exchanges' holidays will make it
    is_pending: bool  # it had not taken effect by the last published day


def reviews_of(history: ConstituentHistory) -> list[DatedReview]:
    """List the reviews that have taken effect, in that order, and then the pending ones."""
    stored_index = history.stored_index
    done = as_rows(stored_index.table("reviews").drop_columns("outcome"))
    reviews = [DatedReview(**row, is_pending=False) for row in done]
    has_pending = stored_index.state.selection.pending_reviews
    for review in _timetable(history).pending if has_pending else ():
        days = review.dates.selection_date, review.dates.fixing_date
        effective_date = effective_date_of(review, history)
        reviews.append(DatedReview(review.id, review.kind, *days, effective_date, is_pending=True))
    return reviews


def unselected_reviews(history: ConstituentHistory) -> list[ReviewDates]:
    """List the scheduled reviews of the next year whose selection day is still to come."""
    return _timetable(history).coming


def _timetable(history: ConstituentHistory) -> Timetable:
    """By the newest calendars, in which a closure may have moved a review's days."""
    stored_index, day = history.stored_index, history.stored_index.last_day
    state, calendars = stored_index.state.selection, history.market.calendars
    return timetable_after(day, day, state, stored_index.rulebook, calendars, {})


def effective_date_of(pending: Review, history: ConstituentHistory) -> dt.date:
    """Find when a pending review will take effect, if it waits for its securities' exchanges."""
    stored_index = history.stored_index
    rules = version_for(stored_index.rulebook, pending.id, pending.classified_on).rules
    if not rules.reviews.wait_for_exchanges:
        return pending.dates.effective_date
    quotes = history.quotes
    earliest = max(pending.dates.effective_date, quotes.calendar.after(stored_index.last_day))
    picks = pending.picks if pending.incoming is None else pending.incoming
    return expected_effective_date(earliest, [*stored_index.state.members, *picks], rules, quotes)
