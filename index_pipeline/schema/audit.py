"""The store's records of what was read, found, accepted and restated."""

from collections.abc import Iterable

import pyarrow as pa

from index_pipeline.findings.finding import Finding, as_row
from index_pipeline.schema.table import Column, Table

_VERSION = Column("version", "integer", "The version of the inputs, counted from 1.")
_WHO = (
    Column("time", "text", "When, in UTC."),
    Column("user", "text", "Who."),
    Column("reason", "text", "Why."),
)
_FINDING = (
    Column("name", "text", "What `accept` takes."),
    Column("code", "text", "The kind of finding."),
    Column("severity", "text", "error or warning."),
    Column("message", "text", "What was found."),
    Column("remedy", "text", "What to do."),
    Column("security_id", "text", "The security."),
    Column("date", "date", "The day."),
    Column("file", "text", "The input file."),
    Column("row", "integer", "The row in it."),
    Column("column", "text", "The column in it."),
    Column("index_id", "text", "The index."),
)

INPUT_FILES = Table(
    "input_files",
    "Each version of each file that was read. The last row of a name holds.",
    ("version", "name"),
    (
        _VERSION,
        Column("table", "text", "The input table."),
        Column("name", "text", "The path from the data folder."),
        Column("sha256", "text", "The hash of its bytes; blank once it is withdrawn."),
        Column("stamp", "text", "Size, times and inode, to see cheaply that it has not changed."),
        Column("reading", "text", "A hash of the settings that it was read with."),
        Column("columns", "text", "Its columns."),
        Column("rows", "integer", "Its good rows."),
        Column("first", "date", "Their first day."),
        Column("last", "date", "Their last day."),
    ),
    date=None,
)

INPUT_CHANGES = Table(
    "input_changes",
    "Which days each version of the inputs added, changed or withdrew.",
    ("version", "table", "first"),
    (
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
    "What the checks found in the inputs as they now are.",
    ("name",),
    (*_FINDING, Column("of_file", "flag", "It lasts until its file changes.")),
    date=None,
)
FINDINGS = Table("findings", "Warnings on published days.", ("name",), _FINDING, date=None)

ACCEPTED = Table(
    "acceptances",
    "Findings that an operator has accepted.",
    ("finding",),
    (Column("finding", "text", "Its name."), Column("message", "text", "What it said."), *_WHO),
    date=None,
)

RESTATEMENTS = Table(
    "restatements",
    "Each published day that a restatement changed.",
    ("time", "date", "variant"),
    (
        *_WHO,
        Column("date", "date", "The calculation day."),
        Column("variant", "text", "The return variant."),
        Column("old_level", "number", "As it stood published."),
        Column("new_level", "number", "As restated."),
    ),
)

AUDIT_TABLES = {
    table.name: table
    for table in (INPUT_FILES, INPUT_CHANGES, DATA_FINDINGS, FINDINGS, ACCEPTED, RESTATEMENTS)
}


def finding_rows(findings: Iterable[Finding]) -> pa.Table:
    rows = [as_row(finding) for finding in findings]
    return pa.Table.from_pylist(rows, FINDINGS.arrow)


def findings_in(rows: pa.Table) -> list[Finding]:
    if not len(rows):
        return []
    return [Finding(**row) for row in rows.select(FINDINGS.arrow.names[1:]).to_pylist()]
