"""Returns, risk and turnover."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import positions_in, to_numpy
from index_pipeline.schema.results import REBALANCE_CAUSES
from index_pipeline.store.stored_index import StoredIndex

_DAYS_A_YEAR = 365.25


def annualised_deviation(days: np.ndarray, returns: np.ndarray) -> float | None:
    """Annualise the standard deviation of the returns between consecutive `days`."""
    if len(returns) < 2:
        return None
    years = (days[-1] - days[0]) / np.timedelta64(1, "D") / _DAYS_A_YEAR
    return float(returns.std(ddof=1) * np.sqrt(len(returns) / years))


def performance(days: np.ndarray, levels: np.ndarray) -> dict[str, float | None]:
    """Measure return, volatility and drawdown. Less than a year's return is not annualised."""
    days, levels = np.asarray(days, "datetime64[D]"), np.asarray(levels, float)
    span = int((days[-1] - days[0]).astype(int))
    growth = float(levels[-1] / levels[0])
    return {
        "total_return": growth - 1,
        "annual_return": growth ** (_DAYS_A_YEAR / span) - 1 if span >= 365 else None,
        "volatility": annualised_deviation(days, levels[1:] / levels[:-1] - 1),
        "max_drawdown": float((levels / np.maximum.accumulate(levels)).min() - 1),
    }


def rebalances(share_changes: pa.Table) -> dict[str, dict[str, Any]]:
    """Find what each review's rebalance added, deleted and turned over, one way."""
    rows = share_changes.filter(
        positions_in(share_changes["cause"], pa.array(REBALANCE_CAUSES)) >= 0
    )
    reviews = pc.unique(rows["detail"].cast(pa.string()))
    review, variant = positions_in(rows["detail"], reviews), rows["variant"].cast(pa.string())
    price = to_numpy(rows["new_price"]) * to_numpy(rows["fx"])
    old, new = (to_numpy(rows[side]) * price for side in ("old_shares", "new_shares"))
    found = {}
    for number, name in enumerate(reviews.to_pylist()):
        own = np.flatnonzero(review == number)
        own = own[to_numpy(pc.equal(variant.take(own), variant[own[0]]))]
        found[name] = {
            "added": rows["security_id"].take(own[old[own] == 0]).to_pylist(),
            "deleted": rows["security_id"].take(own[new[own] == 0]).to_pylist(),
            "turnover": one_way(old[own], new[own]),
        }
    return found


def one_way(old: np.ndarray, new: np.ndarray) -> float:
    """The part of a basket that is sold, and bought, to go from one set of values to another."""
    return float(np.abs(new / new.sum() - old / old.sum()).sum() / 2)


def turnover(stored_index: StoredIndex) -> list[dict[str, Any]]:
    """List the reviews that have taken effect, with their turnover. The first has none."""
    changes = rebalances(stored_index.table("share_changes"))
    weights = stored_index.table("weights")
    counts = weights.filter(pc.greater(weights["weight"], 0))["review"].value_counts()
    members = {count["values"]: count["counts"] for count in counts.to_pylist()}
    reviews = stored_index.table("reviews").drop_columns("outcome").to_pylist()
    for review in reviews:
        before_start = review["effective_date"] <= stored_index.first_day
        unchanged: dict[str, Any] = {
            "added": [],
            "deleted": [],
            "turnover": None if before_start else 0.0,
        }
        review.update(changes.get(review["review"], unchanged), members=members[review["review"]])
    return reviews
