"""Weights under floors, caps and group limits: weight = min(cap, max(floor, k × size))."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

TOLERANCE = 1e-12
_MOST_ROUNDS = 5000
_NO_FIT = "the group limits and the caps cannot all be met"


class Infeasible(Exception):
    """No weights meet the bounds."""


@dataclass(frozen=True)
class GroupLimit:
    """The most that a group of names may weigh."""

    name: str
    members: np.ndarray  # a mask
    total: float

    def within(self, rows: np.ndarray, used: float = 0.0) -> "GroupLimit":
        """The limit on some of the names, when the others already hold `used` of it."""
        return GroupLimit(self.name, self.members[rows], self.total - used)


def solve_scale(size: np.ndarray, floor: np.ndarray, cap: np.ndarray, total: float) -> float:
    """Find the smallest k at which the weights add up to `total`, or all are at their caps."""
    grows = size > 0
    bends = np.concatenate([[0.0], floor[grows] / size[grows], cap[grows] / size[grows]])
    bends = np.unique(bends[np.isfinite(bends)])

    def total_at(k: float) -> float:
        return float(np.minimum(cap, np.maximum(floor, k * size)).sum())

    # The total is linear in k between two bends, so find the segment and solve on it.
    at = bisect_left(bends, total, key=total_at)
    if at == 0:
        return 0.0
    inside = (bends[at - 1] + bends[at]) / 2 if at < len(bends) else 2 * bends[-1] + 1
    weights = np.minimum(cap, np.maximum(floor, inside * size))
    free = grows & (weights > floor) & (weights < cap)
    if not free.any():
        return float(bends[min(at, len(bends) - 1)])
    return float((total - weights[~free].sum()) / size[free].sum())


def capped_weights(
    size: np.ndarray, floor: np.ndarray, cap: np.ndarray, total: float
) -> np.ndarray:
    """Share out `total`, or as much of it as the caps hold, in proportion to size."""
    if floor.sum() > total + TOLERANCE:
        raise Infeasible(f"{len(size)} names at their floor weigh more than {total:.2%}")
    return np.minimum(cap, np.maximum(floor, solve_scale(size, floor, cap, total) * size))


def capped_weights_within_limits(
    size: np.ndarray, floor: np.ndarray, cap: np.ndarray, limits: Sequence[GroupLimit], total: float
) -> np.ndarray:
    """As `capped_weights`, but with a smaller k in a group that would pass its limit."""
    for limit in limits:
        if floor[limit.members].sum() > limit.total + TOLERANCE:
            raise Infeasible(f"the floors alone pass the limit of {limit.name}")
    if not _are_nested(limits):
        return _fit_crossing_limits(size, floor, cap, limits, total)
    # From small groups to large: what a name gets at its group's limit is its cap from then on.
    cap = cap.copy()
    for limit in sorted(limits, key=lambda limit: limit.members.sum()):
        group = limit.members
        if cap[group].sum() > limit.total:
            cap[group] = capped_weights(size[group], floor[group], cap[group], limit.total)
    return capped_weights(size, floor, cap, total)


def _are_nested(limits: Sequence[GroupLimit]) -> bool:
    """Whether of any two groups that overlap, one holds the other."""
    owners = None
    for number, limit in enumerate(sorted(limits, key=lambda limit: -limit.members.sum())):
        owners = np.full(len(limit.members), -1) if owners is None else owners
        if len(np.unique(owners[limit.members])) > 1:
            return False
        owners[limit.members] = number
    return True


def _fit_crossing_limits(
    size: np.ndarray, floor: np.ndarray, cap: np.ndarray, limits: Sequence[GroupLimit], total: float
) -> np.ndarray:
    """For groups that cross, like sectors and countries: fit their factors in turn."""
    factors, scaled = np.ones(len(limits)), size.astype(float)
    for _ in range(_MOST_ROUNDS):
        scaled *= solve_scale(scaled, floor, cap, total)
        weights = np.clip(scaled, floor, cap)
        excess = np.array([weights[limit.members].sum() - limit.total for limit in limits])
        if np.all(np.where(factors < 1, np.abs(excess), excess) < TOLERANCE / 10):
            return weights
        for number, limit in enumerate(limits):
            group = limit.members
            unheld = scaled[group] / factors[number]
            passes = np.clip(unheld, floor[group], cap[group]).sum() > limit.total
            fitted = solve_scale(unheld, floor[group], cap[group], limit.total) if passes else 1.0
            if 0 < fitted < 1e-30:  # the factors only keep shrinking if nothing fits
                raise Infeasible(_NO_FIT)
            factors[number] = max(fitted, 1e-30)
            scaled[group] = unheld * factors[number]
        if not 1e-100 < scaled.max() < 1e100:
            break
    raise Infeasible(_NO_FIT)


def cap_relaxation_factor(cap: np.ndarray, limits: Sequence[GroupLimit], total: float) -> float:
    """Find the smallest factor on all single caps with which they can hold `total`; at least 1."""
    unbounded = np.full(len(cap), np.inf)
    # Caps scaled by one factor under the group limits are the same problem, with caps as sizes.
    held = capped_weights_within_limits(cap, np.zeros(len(cap)), unbounded, limits, total)
    if held.sum() < total - TOLERANCE:
        raise Infeasible(f"the group limits hold only {held.sum():.2%} of {total:.2%}")
    return max(1.0, float((held / cap).max()))
