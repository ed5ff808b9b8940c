"""Calculates a stored derived index again: for a restatement, and to verify the store."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from index_pipeline.common.arrow import concat
from index_pipeline.common.errors import DataError
from index_pipeline.derived.levels import derive_from_start, derive_next_days
from index_pipeline.derived.records import DerivedCalculation
from index_pipeline.derived.sources import Sources
from index_pipeline.engine.passes import last_day_of
from index_pipeline.findings.finding import Finding
from index_pipeline.pipeline.commit_results import accepted_names
from index_pipeline.pipeline.derived.parents import (
    ParentIndex,
    ParentIndices,
    sources_of,
    stored_parents,
)
from index_pipeline.pipeline.derived.readiness import checked_warnings, last_ready_day
from index_pipeline.pipeline.seam import rows_before, rows_from
from index_pipeline.schema.results import DERIVED_TABLES
from index_pipeline.store.manifests import Commit
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.stored_index import StoredIndex

Tables = Mapping[str, pa.Table]


class Rederived(NamedTuple):
    """A derived index's published days, as today's parents, rates and rules give them."""

    calculation: DerivedCalculation
    warnings: list[Finding]


def rederive(
    stored_index: StoredIndex, sources: Sources, parents: ParentIndices, first_day: dt.date
) -> Rederived:
    """Calculate and check all the published days. Raises DataError unless each is fit."""
    last_day, accepted = stored_index.last_day, accepted_names(stored_index.commit)
    _, stopped_by = last_ready_day(sources, parents, last_day, accepted)
    if stopped_by:
        raise DataError(stopped_by)
    first_day, last_day = (
        sources.calendar.on_or_after(first_day),
        last_day_of(sources.rulebook, last_day),
    )
    calculation = derive_from_start(sources, first_day, last_day)
    return Rederived(calculation, checked_warnings(calculation, accepted))


def joined_levels_at(seam: dt.date, published: Tables, corrected: Tables) -> dict[str, pa.Table]:
    """Take the published days before `seam`, and the corrected ones from it.

    The seam's `previous_level` is the corrected one, and so records the step.
    """
    return {
        name: concat([rows_before(published, name, seam), rows_from(corrected, name, seam)])
        for name in DERIVED_TABLES
    }


def replays(
    versions: Sequence[StoredIndex], commits: Mapping[int, Commit]
) -> Iterator[tuple[StoredIndex, Tables]]:
    """Redo an index's commits, oldest first, each on the inputs and parents that it read.

    Gives the index and its replayed tables before each restatement, and at the end.
    """
    tables: Tables = {}
    calculation: DerivedCalculation | None = None
    following_kinds = [*(each.metadata.kind for each in versions[1:]), None]
    for stored_index, following in zip(versions, following_kinds, strict=True):
        metadata = stored_index.metadata
        # A run is of this kind only if all the published days follow from what it read. So
        # replaying it from the start covers the commits before it.
        if following is CommitKind.NEW_DAYS:
            continue
        sources = sources_of(
            stored_index.rulebook, stored_index.market, _parents_read(stored_index, commits)
        )
        if calculation and metadata.kind is CommitKind.NEW_DAYS_AFTER_CORRECTION:
            calculation = derive_next_days(sources, calculation.state, metadata.last_day)
            tables = {name: concat([tables[name], calculation.tables[name]]) for name in tables}
        else:
            calculation = derive_from_start(sources, metadata.first_day, metadata.last_day)
            if metadata.kind is CommitKind.RESTATEMENT and metadata.restated_from:
                tables = joined_levels_at(metadata.restated_from, tables, calculation.tables)
            else:
                tables = calculation.tables
        del stored_index.market  # or each commit's inputs would stay in memory
        if following in (None, CommitKind.RESTATEMENT):
            yield stored_index, tables


def _parents_read(stored_index: StoredIndex, commits: Mapping[int, Commit]) -> ParentIndices:
    parents: dict[str, ParentIndex] = {}
    for index_id, number in stored_index.metadata.parent_commits.items():
        parents |= stored_parents(commits[number], [index_id])
    return parents
