"""Returns, risk and turnover."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, as_tuples, positions_in, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.schema.passes import ChangeCause
from index_pipeline.schema.results import REBALANCE_CAUSES
from index_pipeline.store.stored_index import StoredIndex

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Performance:
    """Return and risk over a period. A figure is None where the period is too short for it."""

    total_return: float | None = None
    annual_return: float | None = None
    volatility: float | None = None
    max_drawdown: float | None = None


@dataclass(frozen=True)
class Rebalance:
    """What a rebalance changed."""

    added: list[str]
    deleted: list[str]
    turnover: float | None  # one way; None for an index's first members


@dataclass(frozen=True)
class HeldReview(Rebalance):
    """A review that has taken effect."""

    review: str
    kind: str
    selection_date: dt.date
    effective_date: dt.date
    members: int


def annualised_deviation(days: np.ndarray, returns: np.ndarray) -> float | None:
    """Annualise the standard deviation of the returns between consecutive `days`."""
    if len(returns) < 2:
        return None
    years = (days[-1] - days[0]) / np.timedelta64(1, "D") / _DAYS_A_YEAR
    return float(returns.std(ddof=1) * np.sqrt(len(returns) / years))


def performance(days: np.ndarray, levels: np.ndarray) -> Performance:
    """Measure return, volatility and drawdown. Less than a year's return is not annualised."""
    days, levels = np.asarray(days, "datetime64[D]"), np.asarray(levels, float)
    span = int((days[-1] - days[0]).astype(int))
    growth = float(levels[-1] / levels[0])
    return Performance(
        total_return=growth - 1,
        annual_return=growth ** (_DAYS_A_YEAR / span) - 1 if span >= 365 else None,
        volatility=annualised_deviation(days, levels[1:] / levels[:-1] - 1),
        max_drawdown=float((levels / np.maximum.accumulate(levels)).min() - 1),
    )


def rebalances(share_changes: pa.Table) -> dict[str, Rebalance]:
    """Find what each review's rebalance added, deleted and turned over, by review."""
    is_rebalance = positions_in(share_changes["cause"], pa.array(REBALANCE_CAUSES)) >= 0
    rows = share_changes.filter(is_rebalance)
    reviews = pc.unique(rows["detail"].cast(pa.string()))
    review_of_row = positions_in(rows["detail"], reviews)
    variants = rows["variant"].cast(pa.string())
    prices = to_numpy(rows["new_price"]) * to_numpy(rows["fx"])
    old_shares, new_shares = to_numpy(rows["old_shares"]), to_numpy(rows["new_shares"])
    found = {}
    for number, review in enumerate(reviews.to_pylist()):
        own = np.flatnonzero(review_of_row == number)
        own = own[to_numpy(pc.equal(variants.take(own), variants[own[0]]))]  # one variant's
        found[review] = Rebalance(
            added=rows["security_id"].take(own[old_shares[own] == 0]).to_pylist(),
            deleted=rows["security_id"].take(own[new_shares[own] == 0]).to_pylist(),
            turnover=one_way(old_shares[own] * prices[own], new_shares[own] * prices[own]),
        )
    return found


def one_way(old: np.ndarray, new: np.ndarray) -> float:
    """The part of a basket that is sold, and bought, to go from one set of values to another."""
    return float(np.abs(new / new.sum() - old / old.sum()).sum() / 2)


def held_reviews(stored_index: StoredIndex) -> list[HeldReview]:
    """List the reviews that have taken effect, oldest first, with what they changed."""
    share_changes = stored_index.table("share_changes")
    changes = rebalances(share_changes)
    weights = stored_index.table("weights")
    counts = weights.filter(pc.greater(weights["weight"], 0))["review"].value_counts()
    members = {count["values"]: count["counts"] for count in counts.to_pylist()}
    reviews = []
    for row in as_rows(stored_index.table("reviews").drop_columns(["fixing_date", "outcome"])):
        gave_first_members = row["effective_date"] <= stored_index.first_day
        unchanged = Rebalance([], [], turnover=None if gave_first_members else 0.0)
        if row["review"] in members:
            change, count = changes.get(row["review"], unchanged), members[row["review"]]
        elif row["effective_date"] >= stored_index.first_day:
            change, count = _change_of_members(stored_index, row["effective_date"], share_changes)
        else:
            continue  # it set no weights, and its changes came before the first published day
        reviews.append(HeldReview(**row, **vars(change), members=count))
    return reviews


def _change_of_members(
    stored_index: StoredIndex, effective_date: dt.date, share_changes: pa.Table
) -> tuple[Rebalance, int]:
    """Find what a review that keeps the weights changed, and how many members it left."""
    next_day = stored_index.table("levels", effective_date + ONE_DAY)["date"][0]
    closing = stored_index.table("holdings", effective_date, effective_date)
    variant = next(v for v in stored_index.variants if not closing[f"{v}_shares"].null_count)
    held = as_tuples(closing, "security_id", f"{variant}_shares", "price", "fx")
    old = {security_id: shares * price * fx for security_id, shares, price, fx in held}
    new = dict(old)
    is_of_review = (pc.field("date") == next_day) & (pc.field("cause") == ChangeCause.SELECTION)
    for change in as_rows(share_changes.filter(is_of_review & (pc.field("variant") == variant))):
        new[change["security_id"]] = change["new_shares"] * change["new_price"] * change["fx"]
    deleted = sorted(each for each in old if old[each] and not new[each])
    before = np.array([old.get(security_id, 0.0) for security_id in new])
    turnover = one_way(before, np.array(list(new.values())))
    return Rebalance(sorted(new.keys() - old.keys()), deleted, turnover), len(new) - len(deleted)
