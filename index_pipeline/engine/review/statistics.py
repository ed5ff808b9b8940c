"""Columns across securities: ranks, totals, coverage and z-scores."""

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.engine.review.candidates import NOISE, Candidates
from index_pipeline.engine.review.entrants import Entrants, entrants_among
from index_pipeline.rulebooks.columns import CumulativeAt, DerivedColumn, Formula

_OWN_PART = {CumulativeAt.BEFORE: 0.0, CumulativeAt.MIDDLE: 0.5, CumulativeAt.AFTER: 1.0}


def statistic(column: DerivedColumn, candidates: Candidates, scope: np.ndarray) -> np.ndarray:
    """Work out a statistic for the candidates in `scope`. The others, and blanks, get NaN."""
    counts = scope.copy()
    first_key = column.ranking[0].column if column.ranking else None
    for name in filter(None, (column.measure, first_key, column.per)):
        counts &= to_numpy(candidates.column(name).is_valid())
    result = np.full(len(candidates), np.nan)
    for rows in _groups(candidates, np.flatnonzero(counts), column.per):
        entrants = entrants_among(candidates, rows, column.level)
        with np.errstate(all="ignore"):  # a total of zero gives a blank
            result[rows] = _of_entrants(column, entrants)[entrants.entrant_of]
    return result


def _groups(candidates: Candidates, rows: np.ndarray, per: str | None) -> list[np.ndarray]:
    if not len(rows):
        return []
    if not per:
        return [rows]
    groups = candidates.groups(per)[0][rows]
    order = groups.argsort(kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(groups[order])) + 1)


def _of_entrants(column: DerivedColumn, entrants: Entrants) -> np.ndarray:
    count = len(entrants)
    match column.formula:
        case Formula.RANK:
            return _ranks(column, entrants)
        case Formula.PERCENTILE:
            return _ranks(column, entrants) / count
        case Formula.COUNT:
            return np.full(count, count)
    values = entrants.values(column.measure or "")
    match column.formula:
        case Formula.TOTAL:
            return np.full(count, values.sum())
        case Formula.SHARE:
            return values / values.sum()
        case Formula.ZSCORE:
            return _z_scores(values)
    order = entrants.ranked(column.ranking)
    if column.at_rank:
        return np.full(count, values[order[min(column.at_rank, count) - 1]])
    running = np.cumsum(values[order])
    earlier = np.append(0.0, running[:-1])
    covered = np.empty(count)
    covered[order] = earlier + _OWN_PART[column.at] * values[order]
    return covered / running[-1]  # so that the last is exactly 1


def _ranks(column: DerivedColumn, entrants: Entrants) -> np.ndarray:
    """Give each entrant 1 + the number that are strictly better."""
    order = entrants.ranked(column.ranking)
    keys = entrants.sort_values(column.ranking)[:, order]
    differs_from_last = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    places = np.arange(1, len(order) + 1)
    ranks = np.empty(len(order))
    ranks[order] = np.maximum.accumulate(np.where(differs_from_last, places, 0))
    return ranks


def _z_scores(values: np.ndarray) -> np.ndarray:
    # Values that are equal on paper may differ in their last bits, which this would magnify.
    if np.ptp(values) <= NOISE * np.abs(values).max():
        return np.zeros(len(values))
    return (values - values.mean()) / values.std()
