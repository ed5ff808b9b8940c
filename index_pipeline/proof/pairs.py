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
    for one, other in combinations(pairs, 2):
        if one.by_review != other.by_review:
            continue
        rules = case.rules_of_changes(day, one.by_review)
        by = "market_cap" if rules.weighting.by in (None, "equal") else rules.weighting.by or ""
        if not can_be_read([by], rules):
            claim.cannot_be_judged()
            continue
        keys = np.unique([*one[:2], *other[:2]])
        sizes = case.columns.on(case.columns.at_open(day), rules, keys).numbers(by)
        size = dict(zip(keys.tolist(), sizes.tolist(), strict=True))
        gaps = size[one.newcomer] - size[other.newcomer], size[one.leaver] - size[other.leaver]
        message = f"it takes the value of {case.ids[one.leaver]}, which by size is another's"
        claim.holds(not gaps[0] * gaps[1] < 0, one.newcomer, message)
