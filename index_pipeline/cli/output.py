"""Tables to standard output; progress, notes and findings to standard error."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from index_pipeline.findings import Finding, describe
from index_pipeline.spreadsheets import to_csv
from index_pipeline.text_tables import text_table

if TYPE_CHECKING:
    import pyarrow as pa


def say(message: str) -> None:
    click.echo(message, err=True)


def say_findings(findings: Sequence[Finding], most: int | None = 5) -> None:
    if findings:
        say(f"\n{describe(findings, most)}\n")


def show(
    table: "pa.Table | Sequence[dict[str, Any]]", output_format: str, columns: Sequence[str] = ()
) -> None:
    """`columns` heads a list of rows, which may be empty."""
    rows = table if isinstance(table, Sequence) else _rows(table)
    columns = columns or (list(rows[0]) if isinstance(table, Sequence) else table.column_names)
    if output_format == "json":
        show_json([{name: row.get(name) for name in columns} for row in rows])
        return
    cells = [[row.get(name) for name in columns] for row in rows]
    if output_format == "csv":
        click.echo(to_csv(columns, cells), nl=False)
    else:
        click.echo(text_table(columns, cells))


def _rows(table: "pa.Table") -> list[dict[str, Any]]:
    from index_pipeline.arrays import as_rows

    return as_rows(table)


def show_json(value: object) -> None:
    click.echo(json.dumps(value, default=str, indent=1, allow_nan=False))
