"""Works out what restating one index would change, and writes nothing."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.audit import findings_in
from index_pipeline.engine.start import Start
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.continuity import changed_engine, has_other_rules, start_of
from index_pipeline.pipeline.data_findings import misspelt_rows
from index_pipeline.pipeline.history import with_kept_reviews
from index_pipeline.pipeline.kinds.kind import Calculated, DaysToProve, Kind
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.prove import require_proof
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
)
from index_pipeline.pipeline.seam import Step, rows_before, steps_at
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.store.stored_index import DAILY_TABLES, UNRESTATED_LEVELS, StoredIndex


@dataclass(frozen=True)
class Scope:
    """How much of an index a restatement redoes."""

    start: Start
    seam: dt.date | None  # the days before it stay as they are published
    redo_reviews: bool


@dataclass
class Restatement:
    """What recalculating one index changes, or would change."""

    requested: RequestedIndex
    stored_index: StoredIndex
    scope: Scope
    kind: Kind
    calculation: Calculated
    tables: dict[str, pa.Table]  # the index's whole history, as it is to be stored
    warnings: list[Finding]
    changed: pa.Table  # date, variant, old_level, new_level
    days: list[dt.date]  # on which levels, divisors or holdings change
    needed: bool
    notices: list[Finding]  # of kept reviews that would come out differently
    steps: list[Step] = field(default_factory=list)  # of the level, at the seam
    notice_file: Path | None = None  # once it is published


def recalculated(
    stored_index: StoredIndex, requested: RequestedIndex, kind: Kind, scope: Scope
) -> Restatement:
    """Work out the restatement of one index. Raises DataError if it is not fit to publish."""
    last_day, accepted = stored_index.last_day, commit_results.accepted_names(stored_index.commit)
    end, waits = kind.reach(scope.start, last_day, last_day, accepted)
    if errors := waits + misspelt_rows(kind.rulebook, kind.market):
        raise DataError(errors)
    keeping = None if scope.redo_reviews else stored_index
    result = kind.assess(lambda day: kind.from_start(scope.start, day, keeping), end, accepted)
    calculation = result.calculation
    if result.stopped_by or not calculation:
        raise DataError(result.stopped_by)
    tables, warnings = with_kept_reviews(stored_index, calculation), result.warnings
    warnings = _without_plain_corrections(warnings, stored_index, kind.inputs)
    notices: list[Finding] = []
    if keeping:
        notices, of_reviews = kind.findings_of_kept_reviews(stored_index, calculation)
        warnings += of_reviews
    state, kept = calculation.stored_state(), calculation.kept_review_ids
    whole = DaysToProve(
        scope.start, calculation.first_day, tables, state, findings=warnings, kept_reviews=kept
    )
    warnings = warnings + require_proof(kind, whole, accepted) + _lasting(stored_index, scope)

    published = {name: stored_index.table(name) for name in DAILY_TABLES}
    steps = []
    if scope.seam:
        steps = steps_at(scope.seam, published, tables)
        unrestated = rows_before(tables, "levels", scope.seam)
        tables = kind.join_at(scope.seam, published, tables) | {UNRESTATED_LEVELS: unrestated}
    days: set[dt.date] = set()
    for name in DAILY_TABLES:
        found = differences(name, published[name], tables.get(name))
        days.update(pc.unique(found["date"]).to_pylist())
    return Restatement(
        requested=requested,
        stored_index=stored_index,
        scope=scope,
        kind=kind,
        calculation=calculation,
        tables=tables,
        warnings=warnings,
        changed=_changed_levels(published["levels"], tables["levels"]),
        days=sorted(days),
        needed=bool(days) or _settles_something(stored_index, kind, scope, state),
        notices=notices,
        steps=steps,
    )


def _without_plain_corrections(
    warnings: list[Finding], stored_index: StoredIndex, inputs: Inputs
) -> list[Finding]:
    """A file that came to correct a published day is meant to disagree with what it corrects."""
    if all(warning.code != FeedCode.SOURCES_DISAGREE for warning in warnings):
        return warnings
    told = {warning.name for warning in findings_in(stored_index.table("findings"))}
    files = list(as_tuples(inputs.section.read("input_files"), "name", "version"))
    first_load = min(version for _, version in files)
    at_first = {name for name, version in files if version == first_load}
    return [
        warning
        for warning in warnings
        if warning.code != FeedCode.SOURCES_DISAGREE
        or warning.name in told
        or warning.file in at_first
    ]


def _changed_levels(old: pa.Table, new: pa.Table) -> pa.Table:
    changed = differences("levels", old, new, ["level"])
    changed = changed.append_column("order", pc.index_in(changed["variant"], pa.array(VARIANTS)))
    changed = changed.sort_by([("date", "ascending"), ("order", "ascending")])
    return changed.select(["date", "variant", "old_level", "new_level"])


def _lasting(stored_index: StoredIndex, scope: Scope) -> list[Finding]:
    """Keep the warnings on days that stay, and those about when a row came, which is history."""
    return [
        warning
        for warning in findings_in(stored_index.table("findings"))
        if warning.code == MemberCode.SHORT_NOTICE
        or (warning.date or dt.date.max) < (scope.seam or dt.date.min)
    ]


def _settles_something(
    stored_index: StoredIndex, kind: Kind, scope: Scope, state: Mapping[str, Any]
) -> bool:
    """Whether a restatement that changes no day is still worth a commit."""
    notices = commit_results.notices_of(stored_index.commit, stored_index.id)
    waiting = {notice.code for notice in notices}
    has_other_state = state != stored_index.stored_state()
    return (
        bool(kind.changed_inputs(stored_index))
        # A mended fault may lie in a review's record, or in one that is still pending.
        or (bool(changed_engine(stored_index)) and (scope.redo_reviews or has_other_state))
        or has_other_rules(stored_index, kind.rulebook)
        or scope.start != start_of(stored_index)
        or CorrectionCode.RESTATEMENT_DUE in waiting
        or (scope.redo_reviews and CorrectionCode.REVIEW_AFFECTED in waiting)
    )
