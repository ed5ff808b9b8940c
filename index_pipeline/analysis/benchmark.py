"""An index's return and risk over a period, alone and against a series."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

from index_pipeline.analysis.closes import Closes, closes_between
from index_pipeline.analysis.performance import performance, relative_performance
from index_pipeline.common.arrow import as_days, as_tuples, rows_with
from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.rulebooks.derived import index_and_variant
from index_pipeline.store.manifests import INPUTS
from index_pipeline.store.stored_index import StoredIndex, market_of

Levels = Mapping[dt.date, float]


class OtherCurrency(PipelineError):
    """Two indices cannot be compared, since an exchange rate would pass for a difference."""


def benchmark_levels(stored_index: StoredIndex, name: str) -> Levels:
    """Read a variant of an index of the store, like woods.gross, or else a series of that name."""
    commit, currency = stored_index.commit, stored_index.rulebook_document["currency"]
    index_id, variant = index_and_variant(name) or ("", "")
    if other := StoredIndex.find(commit, index_id):
        if other.rulebook_document["currency"] != currency:
            raise OtherCurrency(
                f"{name} is in {other.rulebook_document['currency']}, and {stored_index.id} in "
                f"{currency}. Compare with a currency variant (see docs/derived-indices.md)."
            )
        rows = rows_with(other.table("levels"), "variant", other.variant(variant))
        return {day: level for day, level in as_tuples(rows, "date", "level") if level}
    market = market_of(commit.section(INPUTS))
    levels = market.series(name)
    if not levels:
        known = market.distinct("series", "name")
        known = [
            *known,
            *(f"{i}.{v}" for i in commit.indices for v in StoredIndex(commit, i).variants),
        ]
        raise PipelineError(
            f"'{name}' is neither in the series table, nor an index of the store with its variant."
            f"{did_you_mean(name, known)}"
        )
    for day, level in levels.items():
        if not level > 0:
            raise PipelineError(f"{name} is {level:g} on {day}, and a level must be above zero.")
    return levels


def performance_rows(
    stored_index: StoredIndex,
    start: dt.date | None,
    end: dt.date | None,
    variant: str | None,
    against: Levels | None,
) -> list[dict[str, Any]]:
    """Give a row for one variant, or for each that has levels from `start` on."""
    variants = [stored_index.variant(variant)] if variant else _begun_by(stored_index, start or end)
    return [_row(closes_between(stored_index, each, start, end), against) for each in variants]


def _begun_by(stored_index: StoredIndex, day: dt.date | None) -> list[str]:
    levels = stored_index.table("levels", stored_index.first_day, day or dt.date.max)
    begun = set(levels["variant"].unique().to_pylist())
    return [each for each in stored_index.variants if each in begun] or stored_index.variants


def _row(closes: Closes, against: Levels | None) -> dict[str, Any]:
    # A derived index has no return after it has fallen to zero.
    count = min(np.count_nonzero(closes.levels) + 1, len(closes.days))
    days, levels = closes.days[:count], closes.levels[:count]
    if not levels[0]:
        raise PipelineError(f"The level is zero on {closes.first}, so there is no return.")
    if against is not None:
        days, levels, theirs = on_common_days(days, levels, against)
        if len(days) < 2:
            raise PipelineError(
                f"From {closes.first} to {closes.last}, the index and the series have "
                f"{len(days)} days in common, and at least 2 are needed."
            )
    row = {"variant": closes.variant, "first_day": days[0].item(), "last_day": days[-1].item()}
    row |= {"closes": len(days)} | vars(performance(days, levels))
    return row if against is None else row | vars(relative_performance(days, levels, theirs))


def on_common_days(
    days: np.ndarray, levels: np.ndarray, other: Levels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keep the days on which both have a level. Gives those days, our levels and the other's."""
    common, ours, theirs = np.intersect1d(days, as_days(list(other)), return_indices=True)
    return common, levels[ours], np.array(list(other.values()), float)[theirs]
