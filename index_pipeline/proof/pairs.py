"""Judges whose value each newcomer takes under `entry: leavers_value`."""

import datetime as dt
from itertools import combinations
from typing import NamedTuple

import numpy as np

from index_pipeline.proof.case import Case
from index_pipeline.proof.columns import can_be_read
from index_pipeline.proof.verdict import Statement


class Pair(NamedTuple):
    """A newcomer, and the only leaver whose value it can have."""

    newcomer: int
    leaver: int
    by_review: bool  # a review's changes are paired apart from those of the daily rules


def judge_pairs(case: Case, pairs: list[Pair], day: dt.date) -> None:
    """Of two newcomers, the larger takes the place of the larger leaver."""
    claim = case.claim(Statement.STANDING_RULES, day)
    for by_review in (True, False):
        group = [pair for pair in pairs if pair.by_review == by_review]
        size = _sizes(case, group, day, by_review) if len(group) > 1 else None
        for one, other in combinations(group, 2):
            if size is None:
                claim.cannot_be_judged()
                continue
            gaps = size[one.newcomer] - size[other.newcomer], size[one.leaver] - size[other.leaver]
            message = f"it takes the value of {case.ids[one.leaver]}, which by size is another's"
            claim.holds(not gaps[0] * gaps[1] < 0, one.newcomer, message)


def _sizes(case: Case, pairs: list[Pair], day: dt.date, by_review: bool) -> dict[int, float] | None:
    """Read the sizes of the newcomers and the leavers. None if they need more than their data."""
    rules = case.rules_of_changes(day, by_review)
    by = "market_cap" if rules.weighting.by in (None, "equal") else rules.weighting.by or ""
    if not can_be_read([by], rules):
        return None
    keys = np.unique([(pair.newcomer, pair.leaver) for pair in pairs])
    sizes = case.columns.on(case.columns.at_open(day), rules, keys).numbers(by)
    return dict(zip(keys.tolist(), sizes.tolist(), strict=True))
