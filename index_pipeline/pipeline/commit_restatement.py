"""Commits a restatement, with its record and its notice."""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.schema.audit import RESTATEMENTS, finding_rows
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.restatement import Restatement
from index_pipeline.pipeline.restatement_notices import SEAM_COLUMNS, issue_notices
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import Commit, Part, Section, index_section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.store import Store, signature
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex


def publish_restatement(store: Store, restatement: Restatement, reason: str) -> None:
    """Commit a restatement if it is needed, and write any notice that the index lacks."""
    if not restatement.needed:
        issue_notices(store, restatement.stored_index)
        return
    commit = _commit(store, restatement, reason)
    notices = issue_notices(store, StoredIndex(commit, restatement.requested.id))
    restatement.notice_file = notices[-1]


def _commit(store: Store, restatement: Restatement, reason: str) -> Commit:
    stored_index, days = restatement.stored_index, restatement.days
    details = {
        "index_id": stored_index.id,
        "reason": reason,
        "first_day": min(days, default=None),
        "last_day": max(days, default=None),
    }
    if restatement.scope.seam:
        details["restated_from"] = restatement.scope.seam
    if restatement.calculation.first_day != stored_index.first_day:
        details["start"] = restatement.calculation.first_day
    with store.draft() as draft:
        sections = restated_sections(draft, restatement, signature(reason))
        return store.commit(draft, "restate", sections, **details)


def restated_sections(
    draft: Draft, restatement: Restatement, who: dict[str, str]
) -> dict[str, Section | None]:
    """Write a restatement's rows, and give the sections that publish it."""
    stored_index, scope = restatement.stored_index, restatement.scope
    parts, rows = _reusing_parts(restatement)
    parts["restatements"] = stored_index.section.tables.get("restatements", [])
    rows["restatements"] = _audit_rows(restatement, who)
    rows["findings"] = finding_rows(commit_results.new_warnings(restatement.warnings, None))
    metadata = commit_results.metadata_of(
        restatement.calculation,
        restatement.requested,
        restatement.kind.inputs,
        restatement.kind.parents,
        CommitKind.RESTATEMENT,
        chosen_start=scope.start.chosen,
        redo_reviews=scope.redo_reviews,
        restated_from=scope.seam,
    )
    sections = commit_results.notices_change(
        stored_index.commit, stored_index.id, restatement.notices
    )
    tables = commit_results.with_rows(draft, parts, rows)
    return sections | {index_section(stored_index.id): Section(metadata.to_facts(), tables)}


def _reusing_parts(restatement: Restatement) -> tuple[dict[str, list[Part]], dict[str, pa.Table]]:
    """Split the new history into stored parts that stay the very same files, and rows to write."""
    parts, rows = {}, dict(restatement.tables)
    first_change = min(restatement.days, default=dt.date.max)
    for name in DAILY_TABLES:
        stored = restatement.stored_index.section.tables.get(name, [])
        parts[name] = _parts_before(stored, first_change)
        if parts[name] and name in rows:
            last_kept = max(part.last for part in parts[name])
            rows[name] = rows[name].filter(pc.greater(rows[name]["date"], last_kept))
    return parts, rows


def _parts_before(parts: list[Part], day: dt.date) -> list[Part]:
    """The leading parts that end before a day, and share no day with a part that goes."""
    kept = list(parts)
    while kept and kept[-1].last >= day:
        day = min(day, kept.pop().first)
    return kept


def _audit_rows(restatement: Restatement, who: dict[str, str]) -> pa.Table:
    """A row for each changed level. A restatement is on the record even if it changes none."""
    step_bp = {step.variant: step.size_bp for step in restatement.steps}
    changes = restatement.changed.to_pylist()
    if not changes:
        changes = [{"variant": variant} for variant in step_bp] or [{"variant": None}]
    rows = pa.Table.from_pylist([who | change for change in changes], RESTATEMENTS.arrow)
    if not restatement.scope.seam:
        return rows
    seam, step = SEAM_COLUMNS
    rows = rows.append_column(seam, pa.repeat(restatement.scope.seam, len(rows)))
    steps = [step_bp.get(change["variant"]) for change in changes]
    return rows.append_column(step, pa.array(steps, step.type))
