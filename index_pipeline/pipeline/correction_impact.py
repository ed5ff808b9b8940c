"""Finds out which published days a change of the inputs or the rulebook affects."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_days, to_numpy
from index_pipeline.common.errors import DataError, PipelineError, RulebookError
from index_pipeline.engine.passes import Calculation, universe_of
from index_pipeline.engine.start import Start, calculate_from_start
from index_pipeline.findings.codes.corrections import CorrectionCode
from index_pipeline.findings.finding import Finding
from index_pipeline.market.market_data import MarketData
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.review.outcome import Review
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex

RESTATEMENT_DUE = CorrectionCode.RESTATEMENT_DUE
_RESCALED = 1.4


def recalculate(
    stored_index: StoredIndex,
    rulebook: Rulebook,
    market: MarketData,
    end: dt.date,
    redo_reviews: bool,
) -> Calculation:
    """Calculate the whole history again, keeping past reviews unless they are to be redone."""
    start = Start(stored_index.first_day, stored_index.metadata.chosen_start)
    return calculate_from_start(
        rulebook, market, start, end, None if redo_reviews else stored_index.kept_reviews()
    )


def changed_inputs(stored_index: StoredIndex, rulebook: Rulebook, inputs: Inputs) -> list[str]:
    """What has changed for published days since the last of them was calculated."""
    changes = inputs.changes_since(stored_index.metadata.inputs_version, stored_index.last_day)
    firsts: dict[str, dt.date] = {}
    for change in changes:
        firsts[change["table"]] = min(change["first"], firsts.get(change["table"], dt.date.max))
    found = [t if day == dt.date.min else f"{t} from {day}" for t, day in firsts.items()]
    # As text, because the order of the steps matters and dictionaries compare without it.
    if repr(rulebook.document) != repr(stored_index.metadata.rulebook):
        found.append("the rulebook")
    return found


def check_continuity(
    stored_index: StoredIndex,
    rulebook: Rulebook,
    market: MarketData,
    start: dt.date | None,
    first_price: dt.date,
) -> None:
    """Raise an error if these rules, data and start cannot go on from what is published."""
    calendar = market.calendars[rulebook.latest_rules.calendar]
    if start and calendar.on_or_after(start) != stored_index.first_day:
        raise PipelineError(
            f"the store has it from {stored_index.first_day}, so it cannot start on {start}. "
            "Leave out --start to go on, or use a new store."
        )
    same_currency = stored_index.metadata.rulebook["currency"] == rulebook.latest_rules.currency
    if not same_currency or stored_index.variants != list(rulebook.variants):
        raise RulebookError(
            "its currency or its variants have changed, so it cannot go on from what is "
            "published. Run `index-pipeline restate`, or undo the change."
        )
    if first_price > stored_index.first_day:
        message = f"the prices now begin on {first_price}, after the index's first day"
        remedy = "Keep earlier files in the data folder: reviews and restatements read them."
        raise DataError([CorrectionCode.HISTORY_WITHDRAWN.finding(message, remedy)])


def renew_notices(
    stored_index: StoredIndex,
    rulebook: Rulebook,
    market: MarketData,
    changed: list[str],
    notices: list[Finding],
    accepted: set[str],
) -> list[Finding]:
    """Bring the stored notices of corrections up to date. `changed` is from `changed_inputs`."""
    if not changed and all(notice.name in accepted for notice in notices):
        return notices
    found = restatement_notices(stored_index, rulebook, market, changed)
    if not changed and [f.name for f in found] == [f.name for f in notices]:
        return notices  # the same notice in other words is no reason for a commit
    return found


def restatement_notices(
    stored_index: StoredIndex, rulebook: Rulebook, market: MarketData, changed: list[str]
) -> list[Finding]:
    """Warn of what a restatement would change. `changed` is from `changed_inputs`."""
    cause = (
        f"{' and '.join(changed)} changed" if changed else "earlier corrections are not restated"
    )
    remedy = (
        "What is published stands, and later days go on from it. `index-pipeline restate "
        "--dry-run` shows the differences; without --dry-run it publishes them."
    )

    def notice(message: str, day: dt.date | None) -> Finding:
        return RESTATEMENT_DUE.finding(
            f"{cause}: {message}", remedy, date=day, index_id=rulebook.id
        )

    try:
        again = recalculate(
            stored_index, rulebook, market, stored_index.last_day, redo_reviews=False
        )
    except PipelineError as error:
        why = "; ".join(map(str, getattr(error, "findings", [error])[:3]))
        return [notice(f"published days can no longer be calculated ({why})", None)]
    notices = []
    levels = differences(
        "levels", stored_index.table("levels"), again.ledger.levels(), ["unrounded_level"]
    )
    pending = _changed_pending_reviews(stored_index, again)
    if len(levels):
        days = sorted(pc.unique(levels["date"]).to_pylist())
        ratios = pc.divide(levels["new_unrounded_level"], levels["old_unrounded_level"])
        most = pc.max(pc.abs(pc.subtract(ratios, 1))).as_py()
        size = f", by up to {most * 1e4:.4g} bp" if most is not None else ""
        which = f"day {days[0]} is" if len(days) == 1 else f"days from {days[0]} to {days[-1]} are"
        count = "the published" if len(days) == 1 else f"{len(days)} published"
        notices.append(notice(f"{count} {which} affected{size}", days[0]))
    elif len(
        held := differences("holdings", stored_index.table("holdings"), again.ledger.holdings())
    ):
        days = sorted(pc.unique(held["date"]).to_pylist())
        message = f"the holdings from {days[0]} to {days[-1]} are affected, but not the levels"
        notices.append(notice(message, days[0]))
    if pending:
        message = (
            f"the review that takes effect on {pending[0].dates.effective_date} would come out "
            "differently; restate before then, or it takes effect as it is"
        )
        notices = [replace(told, message=f"{told.message}; {message}") for told in notices] or [
            notice(message, pending[0].classified_on)
        ]
    return notices + reviews_affected(stored_index, again)


def _changed_pending_reviews(stored_index: StoredIndex, again: Calculation) -> list[Review]:
    """Find the reviews that are not yet in effect, and that a recalculation changes."""
    state = stored_index.state
    stored = {review.dates.review: review for review in state.selection.pending_reviews}
    changed = []
    for review in again.state.selection.pending_reviews:
        old = stored.get(review.dates.review)
        if not old:
            # One that a new closure has moved to the last close is taken up by the next run.
            if review.classified_on < stored_index.last_day:
                changed.append(review)
        elif old.picks != review.picks or state.frozen_shares(old) not in (
            None,
            again.state.frozen_shares(review),
        ):
            changed.append(review)
    return changed


def reviews_affected(stored_index: StoredIndex, again: Calculation) -> list[Finding]:
    """Warn of each kept review that today's inputs and rules would not give."""
    rulebook, market = again.rulebook, again.quotes.market
    try:
        redone = recalculate(
            stored_index, rulebook, market, stored_index.last_day, redo_reviews=True
        )
    except PipelineError:
        return []
    old, new = stored_index.table("weights"), redone.weights.records().get("weights")
    differing = differences("weights", old, new, ["weight", "frozen_shares"])["review"]
    affected = pa.array(again.kept_review_ids.intersection(differing.to_pylist()), pa.string())
    reviews: pa.Table = stored_index.table("reviews")
    message = "the review effective on this day would now come out differently"
    remedy = "It is kept, as funds traded on it. Accept this, or run `restate --redo-reviews`."
    days = reviews.filter(pc.is_in(reviews["review"], affected))["effective_date"]
    return [
        CorrectionCode.REVIEW_AFFECTED.finding(message, remedy, date=day, index_id=rulebook.id)
        for day in pc.unique(days).to_pylist()
    ]


def rescaled_members(
    stored_index: StoredIndex, rulebook: Rulebook, market: MarketData
) -> list[Finding]:
    """Members whose closes are now in another unit, so that their next would be a false jump."""
    days = pc.unique(stored_index.table("levels")["date"])[-2:].to_pylist()
    rows = stored_index.table("holdings", days[0], days[-1])
    rows = rows.filter((market.security_keys(rows) >= 0) & (to_numpy(rows["price"]) > 0))
    keys, quotes = market.security_keys(rows), universe_of(rulebook, market, days[0]).quotes
    on_day = as_days(days).searchsorted(to_numpy(rows["date"]))
    ratios = quotes.prices_over(as_days(days), keys)[0][on_day, np.arange(len(rows))] / to_numpy(
        rows["price"]
    )
    # One wrong close is an ordinary correction. Two in a row, up to the last, are not.
    odd, count = np.unique(
        keys[(ratios > _RESCALED) | (ratios < 1 / _RESCALED)], return_counts=True
    )
    remedy = (
        "Supply the closes in the unit that they had. If the published ones were wrong, run "
        "`restate --redo-reviews`, or `restate` if no review was fixed on them."
    )
    return [
        CorrectionCode.HISTORY_RESCALED.finding(
            f"its latest published closes are now {ratios[keys == key][-1]:.4g} times as high",
            remedy,
            security_id=market.securities.id_list[key],
            date=stored_index.last_day,
        )
        for key in odd[count == len(days)]
        if market.securities.id_list[key] not in stored_index.state.selection.pending_deletions
    ]
