"""The store's records of what was read, found, accepted and restated."""

from collections.abc import Iterable

import pyarrow as pa

from index_pipeline.common.findings.finding import Finding, as_row
from index_pipeline.common.schema.table import (
    Column,
    Table,
    by_name,
)

_VERSION = Column("version", "integer", "The version of the inputs, counted from 1.")
_WHO = (
    Column("time", "text", "When, in UTC."),
    Column("user", "text", "The user who did it."),
    Column("reason", "text", "The reason that they gave."),
)
_FINDING = (
    Column("name", "text", "The finding's name, as given to `accept`."),
    Column("code", "text", "The kind of finding."),
    Column("severity", "text", "error or warning."),
    Column("message", "text", "What was found."),
    Column("remedy", "text", "What to do."),
    Column("security_id", "text", "The security."),
    Column("date", "date", "The day."),
    Column("file", "text", "The input file."),
    Column("row", "integer", "The row of that file."),
    Column("column", "text", "The column of that file."),
    Column("index_id", "text", "The index."),
    Column("impact_bp", "number", "How far it could move that index's level, in basis points."),
    Column("fingerprint", "text", "The end of the name, where the other parts are not enough."),
    Column("value_error", "number", "The fraction by which its subject may be valued too high."),
)

INPUT_FILES = Table(
    "input_files",
    "Each version of each file that was read. A file's latest row is its current version.",
    key=("version", "name"),
    columns=(
        _VERSION,
        Column("table", "text", "The input table."),
        Column("name", "text", "The path from the data folder."),
        Column("sha256", "text", "The hash of its bytes; blank once it is withdrawn."),
        Column("stamp", "text", "Size, times and inode, to see cheaply that it has not changed."),
        Column("reading", "text", "A hash of the settings that it was read with."),
        Column("columns", "text", "The columns that it has."),
        Column("rows", "integer", "The number of rows that were read without an error."),
        Column("first", "date", "The first day of those rows."),
        Column("last", "date", "The last day of those rows."),
    ),
    date=None,
)

INPUT_CHANGES = Table(
    "input_changes",
    "Which days each version of the inputs added, changed or withdrew.",
    key=("version", "table", "first"),
    columns=(
        _VERSION,
        Column("table", "text", "The input table."),
        Column("first", "date", "The first day that it can affect; 0001-01-01 for any."),
        Column("last", "date", "The last day of a changed row."),
        Column("rows", "integer", "Rows added, changed or withdrawn."),
    ),
    date="first",
)

DATA_FINDINGS = Table(
    "data_findings",
    "What the checks found in the current version of the inputs.",
    key=("name",),
    columns=(
        *_FINDING,
        Column(
            "of_file", "flag", "Whether it is about one file, and so lasts until that file changes."
        ),
    ),
    date=None,
)
FINDINGS = Table(
    "findings", "Warnings on published days.", key=("name",), columns=_FINDING, date=None
)

FIRST_SEEN = Table(
    "first_seen",
    "When each action and decision that a daily load brought was first seen.",
    key=("seen", "date", "security_id", "event", "index_id"),
    columns=(
        Column("seen", "date", "The day on whose evening it was loaded."),
        Column("date", "date", "The day on which it applies."),
        Column("security_id", "text", "The security."),
        Column("event", "text", "The type of action or decision."),
        Column("index_id", "text", "For a decision, the index."),
    ),
    date="seen",
)

ACCEPTED = Table(
    "acceptances",
    "Findings that an operator has accepted.",
    key=("finding",),
    columns=(
        Column("finding", "text", "The finding's name."),
        Column("message", "text", "The finding's message."),
        *_WHO,
    ),
    date=None,
)

RESTATEMENTS = Table(
    "restatements",
    "Each published day that a restatement changed.",
    key=("time", "date", "variant"),
    columns=(
        *_WHO,
        Column("date", "date", "The calculation day."),
        Column("variant", "text", "The return variant."),
        Column("old_level", "number", "The level as it was published before."),
        Column("new_level", "number", "The level as restated."),
    ),
)

AUDIT_TABLES = by_name(
    INPUT_FILES, INPUT_CHANGES, DATA_FINDINGS, FINDINGS, FIRST_SEEN, ACCEPTED, RESTATEMENTS
)


def finding_rows(findings: Iterable[Finding]) -> pa.Table:
    """Turn findings into rows of the `findings` table."""
    rows = [as_row(finding) for finding in findings]
    return pa.Table.from_pylist(rows, FINDINGS.arrow)


def findings_in(rows: pa.Table) -> list[Finding]:
    """Turn stored rows back into findings."""
    if not len(rows):
        return []
    # A finding works out its name from its other fields, and older stores lack some columns.
    stored = set(rows.column_names) - {"name"}
    fields = [column for column in FINDINGS.by_name if column in stored]
    return [Finding(**row) for row in rows.select(fields).to_pylist()]
