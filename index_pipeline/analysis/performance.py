"""Returns, risk and turnover."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, positions_in, to_numpy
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
    changes = rebalances(stored_index.table("share_changes"))
    weights = stored_index.table("weights")
    counts = weights.filter(pc.greater(weights["weight"], 0))["review"].value_counts()
    members = {count["values"]: count["counts"] for count in counts.to_pylist()}
    reviews = []
    for row in as_rows(stored_index.table("reviews").drop_columns(["fixing_date", "outcome"])):
        gave_first_members = row["effective_date"] <= stored_index.first_day
        unchanged = Rebalance([], [], turnover=None if gave_first_members else 0.0)
        change = changes.get(row["review"], unchanged)
        reviews.append(HeldReview(**row, **vars(change), members=members[row["review"]]))
    return reviews
