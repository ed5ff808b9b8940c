"""Turns a calculation into a commit's sections."""

import datetime as dt
import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from index_pipeline import engine
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, finding_from
from index_pipeline.common.schema.audit import ACCEPTED, FINDINGS
from index_pipeline.common.schema.results import declarations_for
from index_pipeline.common.schema.table import Table
from index_pipeline.common.schema.validation import failures_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.draft import ALL_TIERS, Draft
from index_pipeline.store.manifests import ACCEPTANCES, Commit, Part, Section, notices_section
from index_pipeline.store.metadata import CommitKind, IndexMetadata, OpenCorrection
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex

if TYPE_CHECKING:
    from index_pipeline.pipeline.kinds.kind import Calculated
    from index_pipeline.pipeline.parents import ParentIndices

_MOST_FAILURES = 20


def metadata_of(
    calculation: "Calculated | StoredIndex",
    requested: RequestedIndex,
    inputs: Inputs,
    parents: "ParentIndices",
    kind: CommitKind,
    *,
    chosen_start: bool,
    redo_reviews: bool = False,
    restated_from: dt.date | None = None,
) -> IndexMetadata:
    """Record all that is needed to go on from the last day, and to calculate it again."""
    assert calculation.first_day  # it has days to publish
    assert inputs.section.pointer  # the inputs are committed first
    rulebook = requested.rulebook
    assert isinstance(rulebook, Rulebook)
    return IndexMetadata(
        first_day=calculation.first_day,
        last_day=calculation.last_day,
        chosen_start=chosen_start,
        variants=list(rulebook.variants),
        kind=kind,
        inputs=inputs.section.pointer,
        inputs_version=inputs.version,
        rulebook_file=str(requested.file) if requested.file else None,
        rulebook=rulebook.document,
        state=calculation.stored_state(),
        parent_commits={key: parent.commit for key, parent in parents.items() if parent.commit},
        redo_reviews=redo_reviews,
        restated_from=restated_from,
        engine_revision=engine.REVISION,
    )


def with_rows(
    draft: Draft,
    parts: dict[str, list[Part]],
    tables: dict[str, pa.Table],
    tiers: int = ALL_TIERS,
) -> dict[str, list[Part]]:
    """Validate new rows and write them. Returns each table's parts, old and new.

    The small parts of the first `tiers` tiers are merged, also in tables that get no rows.
    """
    parts, declarations = dict(parts), declarations_for(tables)
    for name, rows in tables.items():
        if name in declarations:
            _validate(declarations[name], rows)
        parts[name] = draft.append(name, parts.get(name, []), rows, date_column(name), tiers)
    for name in sorted(parts.keys() - tables.keys()):
        parts[name] = draft.merge_small(name, parts[name], date_column(name), tiers)
    return parts


def date_column(table: str) -> str | None:
    """Name the column by which readers skip the parts of an index's table."""
    return "date" if table in DAILY_TABLES else None


def _validate(table: Table, rows: pa.Table) -> None:
    findings = []
    for failure in failures_of(table, rows)[:_MOST_FAILURES]:
        row: dict[str, Any] = {}
        if failure.position is not None:
            [row] = rows.slice(failure.position, 1).to_pylist()
        findings.append(
            RunCode.RESULT_SCHEMA.finding(
                f"in the calculated {table.name}, {failure}",
                "Look for absurd prices, rates or share counts with `index-pipeline check`.",
                security_id=row.get("security_id"),
                date=row.get("date") or row.get("fixing_date") or row.get("selection_date"),
            )
        )
    if findings:
        raise DataError(dict.fromkeys(findings))


def new_warnings(warnings: list[Finding], stored_index: StoredIndex | None) -> list[Finding]:
    """Leave out the warnings already stored, so that a lasting one is recorded once."""
    if not warnings:
        return []
    stored = stored_index.section.read("findings", schema=FINDINGS.arrow) if stored_index else None
    seen = set(stored["name"].to_pylist()) if stored else set()
    return list({w.name: w for w in warnings if w.name not in seen}.values())


def accepted_names(commit: Commit | None) -> set[str]:
    """Read the names of the findings that operators have accepted."""
    section = commit.section(ACCEPTANCES) if commit else Section()
    if not section.tables:
        return set()
    return set(section.read("acceptances", schema=ACCEPTED.arrow)["finding"].to_pylist())


def notices_of(commit: Commit | None, index_id: str) -> list[Finding]:
    """Read what stopped an index's last run, and the corrections not yet restated."""
    section = commit.section(notices_section(index_id)) if commit else Section()
    return [finding_from(written) for written in section.facts.get("findings", [])]


def open_correction_of(commit: Commit | None, index_id: str) -> OpenCorrection | None:
    """Read the record of the correction that an index has not been restated for, if any."""
    section = commit.section(notices_section(index_id)) if commit else Section()
    facts = section.facts.get("correction")
    return OpenCorrection.from_facts(facts) if facts else None


def notices_change(
    commit: Commit | None,
    index_id: str,
    notices: list[Finding],
    correction: OpenCorrection | None = None,
) -> dict[str, Section | None]:
    """Make the section that stores these notices, unless they are stored already."""
    same_notices = notices == notices_of(commit, index_id)
    if same_notices and correction == open_correction_of(commit, index_id):
        return {}
    if not notices and not correction:
        return {notices_section(index_id): None}
    written = json.loads(json.dumps([asdict(notice) for notice in notices], default=str))
    facts = {"findings": written}
    if correction:
        facts["correction"] = correction.to_facts()
    return {notices_section(index_id): Section(facts)}
