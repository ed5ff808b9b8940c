"""Tables to standard output; progress, notes and findings to standard error."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from index_pipeline.cli.terminal import quoted_for_shell
from index_pipeline.common.csv_writer import to_csv
from index_pipeline.common.findings.display import outside_line, split_by_reach
from index_pipeline.common.findings.finding import Finding, Severity, describe
from index_pipeline.common.formatting import text_table

if TYPE_CHECKING:
    import pyarrow as pa

    from index_pipeline.pipeline.run import RunReport


def echo_stderr(message: str) -> None:
    """Print progress or a note, apart from the result on standard output."""
    click.echo(message, err=True)


def echo_findings(findings: Sequence[Finding], most: int | None = 5) -> None:
    """Print findings to standard error, at most `most` of each code."""
    if findings:
        echo_stderr(f"\n{describe(findings, most)}\n")


def show(
    table: "pa.Table | Sequence[dict[str, Any]]", output_format: str, columns: Sequence[str] = ()
) -> None:
    """Print a table in the chosen format. Give `columns` for a list that may be empty."""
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
    from index_pipeline.common.arrow import as_rows

    return as_rows(table)


def show_json(value: object) -> None:
    """Print a value as JSON."""
    click.echo(json.dumps(value, default=str, indent=1, allow_nan=False))


def show_run_summary(report: "RunReport", store: Path, output_format: str, began: float) -> None:
    """Print a run's notes, findings and levels, and fail if an index stopped."""
    from index_pipeline.pipeline.accept import can_be_accepted
    from index_pipeline.pipeline.run import summary
    from index_pipeline.store.store import Store

    # Why an index is skipped is told when others begin, and not again every evening.
    if any(outcome.notes or outcome.errors for outcome in report.outcomes if not outcome.skipped):
        for note in (note for outcome in report.outcomes for note in outcome.notes):
            echo_stderr(note)
    shown, outside = split_by_reach(report.findings)
    if outside:
        echo_stderr(f"\n{outside_line(outside, 'findings --all')}")
    echo_findings([finding for finding in shown if finding.severity == Severity.WARNING])
    echo_findings(report.errors, most=50)
    show(summary(report, Store(store)), output_format)
    if names := [error.name for error in report.errors if can_be_accepted(error)]:
        arguments = " ".join(map(quoted_for_shell, (str(store), names[0])))
        echo_stderr(
            "\nIf the data are right, accept the finding and run again:\n"
            f"  index-pipeline accept --store {arguments} --reason ..."
        )
    if stopped := [outcome.index_id for outcome in report.outcomes if outcome.errors]:
        raise click.ClickException(f"{', '.join(stopped)} stopped, for the errors above.")
    echo_stderr(f"\nDone in {time.monotonic() - began:.1f} s. The store is {store}.")
