"""Recalculates published days after a correction, on the record."""

import datetime as dt
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, plain
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.progress import Progress, silent
from index_pipeline.findings.codes.corrections import CorrectionCode
from index_pipeline.findings.finding import Finding
from index_pipeline.pipeline import commit_results, correction_impact
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.publication_checks import Assessment, assess
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    missing_columns,
    requested_indices,
)
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.schema.audit import RESTATEMENTS, finding_rows
from index_pipeline.schema.results import REVIEW_TABLES
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import Commit, Section, index_section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.store import Store, current_user
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex


@dataclass
class Restatement:
    """What recalculating one index changes, or would change."""

    requested: RequestedIndex
    stored_index: StoredIndex
    result: Assessment
    changed: pa.Table  # date, variant, old_level, new_level
    days: list[dt.date]  # on which levels, divisors or holdings change
    needed: bool
    notices: list[Finding]  # of kept reviews that would come out differently


def restate_indices(
    data: Path,
    store: Store,
    reason: str,
    indices: Sequence[str | Path] = (),
    redo_reviews: bool = False,
    dry_run: bool = False,
    progress: Progress = silent,
) -> tuple[list[Restatement], list[Finding]]:
    """Recalculate published days. Returns the changes, and the errors of those that fail."""
    if not reason.strip():
        raise PipelineError("Give the reason for the restatement: it goes into the audit trail.")
    all_requested = requested_indices(data, store.latest(), indices or store.latest().indices)
    done, errors = [], []
    with staged(data, store, calendars_of(all_requested), progress) as (inputs, commit):
        faults, _ = findings_to_report(
            inputs, [*inputs.findings, *inputs.new_findings], all_requested, store.head()
        )
        if faults:
            raise DataError(dict.fromkeys(faults))
        if not dry_run:
            commit()
        for requested in all_requested:
            progress(f"Recalculating {requested.id}")
            with ExitStack() as stack:
                if not dry_run:
                    stack.enter_context(store.lock(f"index-{requested.id}"))
                stored_index = StoredIndex.latest(store, requested.id)
                try:
                    restatement = _recalculated(stored_index, requested, inputs, redo_reviews)
                    if restatement.needed and not dry_run:
                        _commit(store, restatement, inputs, reason, redo_reviews)
                    done.append(restatement)
                except DataError as error:
                    errors += error.findings
    if not dry_run:
        warehouse.refresh(store)
    return done, errors


def _recalculated(
    stored_index: StoredIndex, requested: RequestedIndex, inputs: Inputs, redo: bool
) -> Restatement:
    rulebook, head = requested.rulebook, stored_index.commit
    assert isinstance(rulebook, Rulebook)  # a named rulebook that is broken has raised already
    if missing := missing_columns(rulebook, inputs.market):
        raise DataError(missing)
    result = assess(
        rulebook,
        inputs,
        lambda end: correction_impact.recalculate(stored_index, rulebook, inputs.market, end, redo),
        stored_index.last_day,
        commit_results.accepted_names(head),
    )
    if result.stopped_by or not result.calculation:
        raise DataError(result.stopped_by)
    days: set[dt.date] = set()
    for name in DAILY_TABLES:
        found = differences(name, stored_index.table(name), result.tables.get(name))
        days.update(pc.unique(found["date"]).to_pylist())
    changed = differences(
        "levels", stored_index.table("levels"), result.tables["levels"], ["level"]
    )
    order = pc.index_in(changed["variant"], pa.array(VARIANTS))
    changed = changed.append_column("order", order).sort_by(
        [("date", "ascending"), ("order", "ascending")]
    )
    waiting = {notice.code for notice in commit_results.notices_of(head, requested.id)}
    needed = bool(
        days
        or correction_impact.changed_inputs(stored_index, rulebook, inputs)
        or CorrectionCode.RESTATEMENT_DUE in waiting
        or (redo and CorrectionCode.REVIEW_AFFECTED in waiting)
    )
    notices = [] if redo else correction_impact.reviews_affected(stored_index, result.calculation)
    changed = changed.select(["date", "variant", "old_level", "new_level"])
    return Restatement(requested, stored_index, result, changed, sorted(days), needed, notices)


def with_kept_reviews(
    stored_index: StoredIndex, tables: dict[str, pa.Table], kept_review_ids: set[str]
) -> dict[str, pa.Table]:
    """Put the stored records of the kept reviews before the recalculated tables' rows."""
    tables, names = dict(tables), pa.array(kept_review_ids, pa.string())
    for spec in REVIEW_TABLES:
        old = stored_index.table(spec.name)
        old = old.filter(pc.is_in(old["review"], names))
        tables[spec.name] = concat(
            [old, *([plain(tables[spec.name])] if spec.name in tables else [])]
        )
    return {name: rows for name, rows in tables.items() if len(rows)}


def _commit(
    store: Store, restatement: Restatement, inputs: Inputs, reason: str, redo: bool
) -> Commit:
    stored_index, result, requested = (
        restatement.stored_index,
        restatement.result,
        restatement.requested,
    )
    assert result.calculation
    kept_review_ids = result.calculation.kept_review_ids
    tables = (
        dict(result.tables)
        if redo
        else with_kept_reviews(stored_index, result.tables, kept_review_ids)
    )
    first = restatement.days[0] if restatement.days else dt.date.max
    kept = {"restatements": stored_index.section.tables.get("restatements", [])}
    for name in DAILY_TABLES:  # what lies before the first affected day stays the very same files
        kept[name] = [
            part for part in stored_index.section.tables.get(name, []) if part.last < first
        ]
        later = [p.first for p in stored_index.section.tables.get(name, []) if p not in kept[name]]
        kept[name] = [part for part in kept[name] if part.last < min(later, default=dt.date.max)]
        if kept[name] and name in tables:
            tables[name] = tables[name].filter(
                pc.greater(tables[name]["date"], kept[name][-1].last)
            )
    who = {"time": dt.datetime.now(dt.UTC).isoformat(), "user": current_user(), "reason": reason}
    changes = restatement.changed.to_pylist() or [{}]  # on the record even if no level moves
    tables["restatements"] = pa.Table.from_pylist(
        [who | row for row in changes], RESTATEMENTS.arrow
    )
    tables["findings"] = finding_rows(commit_results.new_warnings(result.warnings, None))
    metadata = commit_results.metadata_of(
        result.calculation,
        requested,
        inputs,
        CommitKind.RESTATEMENT,
        chosen_start=stored_index.metadata.chosen_start,
        redo_reviews=redo,
    )
    with store.draft() as draft:
        section = Section(metadata.to_facts(), commit_results.with_rows(draft, kept, tables))
        return store.commit(
            draft,
            "restate",
            {index_section(requested.id): section}
            | commit_results.notices_change(stored_index.commit, requested.id, restatement.notices),
            index_id=requested.id,
            reason=reason,
            first_day=restatement.days[0] if restatement.days else None,
            last_day=restatement.days[-1] if restatement.days else None,
        )
