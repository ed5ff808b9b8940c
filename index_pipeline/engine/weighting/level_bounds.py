"""Floors and caps on listings or on companies, and weights that meet several such sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.formatting import percent
from index_pipeline.engine.weighting.capping import TOLERANCE, Infeasible, capped_weights
from index_pipeline.engine.weighting.companies import Companies


@dataclass(frozen=True)
class LevelBounds:
    """The least and the most that each of some companies, or each listing, may weigh."""

    companies: Companies
    floor: np.ndarray
    cap: np.ndarray

    def are_met_by(self, weights: np.ndarray) -> bool:
        """Whether the listings' weights are within them."""
        totals = self.companies.totals(weights)
        return bool(((totals >= self.floor - TOLERANCE) & (totals <= self.cap + TOLERANCE)).all())

    def holding(self, weights: np.ndarray) -> np.ndarray:
        """Name the bound at which each listing, or its company, stands. Blank if at none."""
        names = np.full(len(self.companies), "", object)
        self.name_in(names, self.companies.totals(weights), np.ones(len(names), bool))
        return names[self.companies.of_listing]

    def name_in(self, names: np.ndarray, totals: np.ndarray, some: np.ndarray) -> None:
        """Write into `names` the bound at which each of the companies that `some` marks stands."""
        for word, bound in (("floor", self.floor), ("cap", self.cap)):
            held = some & is_at(totals, bound)
            for value in set(bound[held].tolist()):
                name = f"{word} of {percent(value)}{self.companies.per_level}"
                names[held & (bound == value)] = name


def is_at(weights: np.ndarray, bound: float | np.ndarray) -> np.ndarray:
    """Mark the weights that stand at a bound. One of 0 or 100% holds nobody."""
    return (np.abs(weights - bound) < TOLERANCE) & (bound > 0) & (bound < 1)


def fit_within(
    weights: np.ndarray, rows: np.ndarray, total: float, bounds: Sequence[LevelBounds], who: str
) -> np.ndarray:
    """Scale the listings that `rows` marks to `total`, as far as each set of bounds lets them.

    Raises Infeasible, with `who` as the subject of its message, if the bounds do not allow it.
    """
    low, high = np.where(rows, 0.0, weights), np.where(rows, 1.0, weights)
    # From the finest level up: what a listing gets at its company's bound is its own from then on.
    for each in sorted(bounds, key=lambda each: -len(each.companies)):
        _narrow(low, high, weights, rows, each, who)
    low, high = low[rows], high[rows]
    least, most = low.sum(), np.where(weights[rows] > 0, high, low).sum()
    if not least - TOLERANCE <= total <= most + TOLERANCE:
        raise Infeasible(
            f"{who} must weigh {percent(total)}, but their own caps and floors and the stage's "
            f"allow only {percent(least)} to {percent(most)}"
        )
    return capped_weights(weights[rows], low, high, total)


def _narrow(
    low: np.ndarray,
    high: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    bounds: LevelBounds,
    who: str,
) -> None:
    """Tighten the listings' `low` and `high`, so that any weights between meet `bounds`."""
    companies, floor, cap = bounds.companies, bounds.floor, bounds.cap
    least, most = companies.totals(low), companies.totals(high)
    is_fitted = companies.totals(rows.astype(float)) > 0
    clashes = is_fitted & (np.fmax(least, floor) > np.fmin(most, cap) + TOLERANCE)
    if clashes.any():
        label = companies.label(int(clashes.argmax()))
        raise Infeasible(f"the stage's bounds for {who} clash with the own cap or floor of {label}")
    if not companies.level:
        low[rows], high[rows] = np.fmax(low, floor)[rows], np.fmin(high, cap)[rows]
        return
    for company in np.flatnonzero(is_fitted & ((least < floor) | (most > cap))):
        own = np.flatnonzero(companies.of_listing == company)
        sizes = weights[own] if weights[own].any() else np.ones(len(own))
        if most[company] > cap[company]:
            high[own] = capped_weights(sizes, low[own], high[own], cap[company])
        if least[company] < floor[company]:
            low[own] = capped_weights(sizes, low[own], high[own], floor[company])
