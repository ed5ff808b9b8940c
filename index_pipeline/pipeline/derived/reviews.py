"""When a derived index's exposures next return to their targets."""

from index_pipeline.common.dates import add_months
from index_pipeline.review.schedule import ReviewDates, scheduled
from index_pipeline.store.stored_index import StoredIndex


def next_reset_of(stored_index: StoredIndex) -> ReviewDates | None:
    """Find the next review. An index whose exposures are set at every close has none."""
    rulebook, day = stored_index.rulebook, stored_index.last_day
    calendars, end_date = stored_index.calendars, rulebook.latest_rules.end_date
    for review in scheduled(rulebook, calendars, add_months(day, -1), add_months(day, 25)):
        if day < review.effective_date <= (end_date or review.effective_date):
            return review
    return None
