"""Finds out which published days a change of the inputs or the rulebook affects."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_days, to_numpy
from index_pipeline.common.errors import PipelineError
from index_pipeline.engine.passes import Calculation, universe_of
from index_pipeline.engine.start import Start, calculate_from_start
from index_pipeline.findings.finding import Finding
from index_pipeline.market.market_data import MarketData
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex

RESTATEMENT_DUE, REVIEW_AFFECTED = "restatement_due", "review_affected"
_RESCALED = 1.4


def recalculate(
    published: StoredIndex, rulebook: Rulebook, market: MarketData, end: dt.date, redo_reviews: bool
) -> Calculation:
    """The whole history again. Unless redone, the reviews that have taken effect stand."""
    start = Start(published.first_day, published.facts["chosen_start"])
    return calculate_from_start(
        rulebook, market, start, end, None if redo_reviews else published.kept_reviews()
    )


def disturbances(published: StoredIndex, rulebook: Rulebook, inputs: Inputs) -> list[str]:
    """What has changed for published days since the last of them was calculated."""
    changes = inputs.changes_since(published.facts["inputs_version"], published.last_day)
    firsts: dict[str, dt.date] = {}
    for change in changes:
        firsts[change["table"]] = min(change["first"], firsts.get(change["table"], dt.date.max))
    found = [t if day == dt.date.min else f"{t} from {day}" for t, day in firsts.items()]
    # As text, because the order of the steps matters and dictionaries compare without it.
    return found + ["the rulebook"] * (repr(rulebook.document) != repr(published.facts["rulebook"]))


def effect(
    published: StoredIndex, rulebook: Rulebook, market: MarketData, changed: list[str]
) -> list[Finding]:
    """What a restatement would change. `changed` says what is new since the last run."""
    cause = (
        f"{' and '.join(changed)} changed" if changed else "earlier corrections are not restated"
    )
    remedy = (
        "What is published stands, and later days go on from it. `index-pipeline restate "
        "--dry-run` shows the differences; without --dry-run it publishes them."
    )

    def notice(code: str, message: str, day: dt.date | None, remedy: str = remedy) -> Finding:
        return Finding(
            code, "warning", f"{cause}: {message}", remedy, date=day, index_id=rulebook.id
        )

    try:
        again = recalculate(published, rulebook, market, published.last_day, redo_reviews=False)
    except PipelineError as error:
        why = "; ".join(map(str, getattr(error, "findings", [error])[:3]))
        return [
            notice(RESTATEMENT_DUE, f"published days can no longer be calculated ({why})", None)
        ]
    notices = []
    levels = differences(
        "levels", published.table("levels"), again.ledger.levels(), ["unrounded_level"]
    )
    stored = {review.dates.review: review for review in published.state.selection.pending_reviews}
    pending = [
        review
        for review in again.state.selection.pending_reviews
        # One that a new closure has moved to the last close is taken up by the next run.
        if (old := stored.get(review.dates.review)) or review.classified_on < published.last_day
        if not old
        or old.picks != review.picks
        or published.state.frozen_shares(old) not in (None, again.state.frozen_shares(review))
    ]
    if len(levels):
        days = sorted(pc.unique(levels["date"]).to_pylist())
        ratios = pc.divide(levels["new_unrounded_level"], levels["old_unrounded_level"])
        most = pc.max(pc.abs(pc.subtract(ratios, 1))).as_py()
        size = f", by up to {most * 1e4:.4g} bp" if most is not None else ""
        which = f"day {days[0]} is" if len(days) == 1 else f"days from {days[0]} to {days[-1]} are"
        count = "the published" if len(days) == 1 else f"{len(days)} published"
        notices.append(notice(RESTATEMENT_DUE, f"{count} {which} affected{size}", days[0]))
    elif len(held := differences("holdings", published.table("holdings"), again.ledger.holdings())):
        days = sorted(pc.unique(held["date"]).to_pylist())
        message = f"the holdings from {days[0]} to {days[-1]} are affected, but not the levels"
        notices.append(notice(RESTATEMENT_DUE, message, days[0]))
    if pending:
        message = (
            f"the review that takes effect on {pending[0].dates.effective_date} would come out "
            "differently; restate before then, or it takes effect as it is"
        )
        notices = [replace(told, message=f"{told.message}; {message}") for told in notices] or [
            notice(RESTATEMENT_DUE, message, pending[0].classified_on)
        ]
    return notices + reviews_affected(published, again)


def reviews_affected(published: StoredIndex, again: Calculation) -> list[Finding]:
    """The reviews that stood in a recalculation, and that its inputs and rules would not give."""
    rulebook, market = again.rulebook, again.quotes.market
    try:
        redone = recalculate(published, rulebook, market, published.last_day, redo_reviews=True)
    except PipelineError:
        return []
    old, new = published.table("weights"), redone.weights.records().get("weights")
    differing = differences("weights", old, new, ["weight", "frozen_shares"])["review"]
    affected = pa.array(again.kept_review_ids.intersection(differing.to_pylist()), pa.string())
    reviews: pa.Table = published.table("reviews")
    message = "the review effective on this day would now come out differently"
    remedy = "It stands, since funds traded on it. Accept this, or run `restate --redo-reviews`."
    days = reviews.filter(pc.is_in(reviews["review"], affected))["effective_date"]
    return [
        Finding(REVIEW_AFFECTED, "warning", message, remedy, date=day, index_id=rulebook.id)
        for day in pc.unique(days).to_pylist()
    ]


def rescaled_members(
    published: StoredIndex, rulebook: Rulebook, market: MarketData
) -> list[Finding]:
    """Members whose closes are now in another unit, so that their next would be a false jump."""
    days = pc.unique(published.table("levels")["date"])[-2:].to_pylist()
    rows = published.table("holdings", days[0], days[-1])
    rows = rows.filter((market.security_keys(rows) >= 0) & (to_numpy(rows["price"]) > 0))
    codes, quotes = market.security_keys(rows), universe_of(rulebook, market, days[0]).quotes
    on_day = as_days(days).searchsorted(to_numpy(rows["date"]))
    ratios = quotes.prices_over(as_days(days), codes)[0][on_day, np.arange(len(rows))] / to_numpy(
        rows["price"]
    )
    # One wrong close is an ordinary correction. Two in a row, up to the last, are not.
    odd, count = np.unique(
        codes[(ratios > _RESCALED) | (ratios < 1 / _RESCALED)], return_counts=True
    )
    remedy = (
        "Supply the closes in the unit that they had. If the published ones were wrong, run "
        "`restate --redo-reviews`, or `restate` if no review was fixed on them."
    )
    return [
        Finding(
            "history_rescaled",
            "error",
            f"its latest published closes are now {ratios[codes == code][-1]:.4g} times as high",
            remedy,
            market.securities.id_list[code],
            published.last_day,
        )
        for code in odd[count == len(days)]
        if market.securities.id_list[code] not in published.state.selection.pending_deletions
    ]
