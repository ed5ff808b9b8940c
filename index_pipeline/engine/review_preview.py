"""Does what is left of the next review on the last close's data, to show how it stands."""

from dataclasses import replace

import numpy as np

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.faults import Faults
from index_pipeline.engine.current_weights import weights_at
from index_pipeline.engine.passes import universe_after
from index_pipeline.engine.state import IndexState
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.missing import keys_of
from index_pipeline.reference.terms import ReviewKind
from index_pipeline.review.schedule import ReviewDates, version_for
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.selection.records import SelectionLog
from index_pipeline.selection.run_review import hold_selection
from index_pipeline.selection.timetable import next_review
from index_pipeline.weighting.fixing import fix_index_shares


def preview_next_review(
    rulebook: Rulebook, market: MarketData, state: IndexState
) -> tuple[ReviewDates, dict[str, float]]:
    """Return the next review's days, and the weights that it would give at the last close."""
    today = state.day
    dates = next_review(rulebook, market.calendars, state.selection, today)
    if not dates:
        raise PipelineError(f"{rulebook.id} has no scheduled review to preview.")
    universe = universe_after(state, rulebook.until(today), market)
    quotes = universe.quotes
    if state.selection.pending_reviews:
        review = state.selection.pending_reviews[0]
    else:
        as_of_today = replace(dates, selection_date=today)
        incumbents = keys_of(state.members, quotes)
        faults = Faults()
        review, _ = hold_selection(
            ReviewKind.SCHEDULED, as_of_today, today, incumbents, rulebook, universe, faults
        )
        if faults:
            raise DataError(faults.findings)
    if version_for(rulebook, review.id, review.classified_on).rules.reviews.weights == "keep":
        raise PipelineError(f"The review of {review.id} keeps the weights, and sets none.")
    shares = state.frozen_shares(review)
    if not shares:
        gone = set()
        log = SelectionLog(universe)
        log.add_picks(review, sorted(review.picks.keys() - gone))
        shares = fix_index_shares(
            log.picks(),
            replace(review.dates, fixing_date=today),
            review.classified_on,
            version_for(rulebook, review.id, review.classified_on).rules,
            universe,
            review.incumbents,
            weights_at(state.levels),
        ).shares_held()
    prices, fx = quotes.prices_on(today, keys_of(shares, quotes))
    values = np.array(list(shares.values())) * prices * fx
    return dates, dict(zip(shares, (values / values.sum()).tolist(), strict=True))
