"""Finds out which published days a change of the inputs or the rulebook affects."""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.calculation.engine import Calculation
from index_pipeline.calculation.inception import Start, begin
from index_pipeline.errors import PipelineError
from index_pipeline.findings import Finding
from index_pipeline.market.market import Market
from index_pipeline.pipeline.comparing import differences
from index_pipeline.pipeline.loading import Inputs
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.published import Published

RESTATEMENT_DUE = "restatement_due"


def recalculate(
    published: Published, rulebook: Rulebook, market: Market, end: dt.date, redo_reviews: bool
) -> Calculation:
    """The whole history again. Unless redone, the reviews that have taken effect stand."""
    start = Start(published.first_day, published.facts["chosen_start"])
    return begin(
        rulebook, market, start, end, None if redo_reviews else published.standing_reviews()
    )


def disturbances(published: Published, rulebook: Rulebook, inputs: Inputs) -> list[str]:
    """What has changed for published days since the last of them was calculated."""
    changes = inputs.changes_since(published.facts["inputs_version"], published.last_day)
    firsts: dict[str, dt.date] = {}
    for change in changes:
        firsts[change["table"]] = min(change["first"], firsts.get(change["table"], dt.date.max))
    found = [t if day == dt.date.min else f"{t} from {day}" for t, day in firsts.items()]
    # As text, because the order of the steps matters and dictionaries compare without it.
    return found + ["the rulebook"] * (repr(rulebook.document) != repr(published.facts["rulebook"]))


def effect(
    published: Published, rulebook: Rulebook, market: Market, changed: list[str]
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
    levels = differences("levels", published.table("levels"), again.levels(), ["unrounded_level"])
    pending = [(r.picks, r.frozen) for r in again.state.pending] != [
        (r.picks, r.frozen) for r in published.state.pending
    ]
    if len(levels):
        days = sorted(pc.unique(levels["date"]).to_pylist())
        ratios = pc.divide(levels["new_unrounded_level"], levels["old_unrounded_level"])
        most = pc.max(pc.abs(pc.subtract(ratios, 1))).as_py()
        size = f", by up to {most * 1e4:.4g} bp" if most is not None else ""
        which = f"day {days[0]} is" if len(days) == 1 else f"days from {days[0]} to {days[-1]} are"
        count = "the published" if len(days) == 1 else f"{len(days)} published"
        notices.append(notice(RESTATEMENT_DUE, f"{count} {which} affected{size}", days[0]))
    elif pending:
        day = min(r.dates.selection_date for r in again.state.pending + published.state.pending)
        message = "the review that has not yet taken effect would come out differently"
        notices.append(notice(RESTATEMENT_DUE, message, day))
    if changed and (reviews := _reviews_affected(published, rulebook, market)):
        day = reviews[0]["effective_date"]
        message = f"the review effective {day} would come out differently"
        message += f", as would {len(reviews) - 1} more" if len(reviews) > 1 else ""
        remedy = "Reviews that have taken effect stand, unless you run `restate --redo-reviews`."
        notices.append(notice("review_affected", message, day, remedy))
    return notices


def _reviews_affected(published: Published, rulebook: Rulebook, market: Market) -> list[dict]:
    try:
        redone = recalculate(published, rulebook, market, published.last_day, redo_reviews=True)
    except PipelineError:
        return []
    old, new = published.table("weights"), redone.reviews.composer.log.tables().get("weights")
    affected = differences("weights", old, new, ["weight", "frozen_shares"])["review"]
    reviews: pa.Table = published.table("reviews")
    return reviews.filter(pc.is_in(reviews["review"], pc.unique(affected))).to_pylist()
