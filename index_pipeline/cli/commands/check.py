"""`index-pipeline check`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.options import ALL_INDICES_HELP
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.common.formatting import counted
from index_pipeline.findings.finding import FINDING_COLUMNS, Severity, as_row


@main.command()
@options.data
@options.indices(ALL_INDICES_HELP)
@click.option("--start", type=options.Day(), help="The first day of the trial calculation.")
@click.option("--store", type=options.FOLDER, help="Leave out the findings accepted in this store.")
@click.option("--all", "show_all", is_flag=True, help="List every finding, not 10 of each kind.")
@options.output_format
def check(
    data: Path,
    indices: tuple[str, ...],
    start: dt.date | None,
    store: Path | None,
    show_all: bool,
    output_format: str,
) -> None:
    """List every fault in the data. Writes nothing.

    It makes a trial calculation of each index, since some faults matter only in an index's members.
    """
    from index_pipeline.findings.finding import describe
    from index_pipeline.pipeline.check import check_data
    from index_pipeline.store.store import Store

    report = check_data(data, indices, start, Store(store).latest() if store else None, echo_stderr)
    findings, errors = report.findings, report.errors
    for note in (note for outcome in report.outcomes if outcome.skipped for note in outcome.notes):
        echo_stderr(note)
    if output_format != "table":
        show([as_row(finding) for finding in findings], output_format, FINDING_COLUMNS)
    elif findings:
        warnings = [finding for finding in findings if finding.severity == Severity.WARNING]
        parts = (
            describe(warnings, None if show_all else 10),
            describe(errors, None if show_all else 200),
        )
        click.echo("\n" + "\n".join(filter(None, parts)) + "\n")
    tried = ", ".join(outcome.index_id for outcome in report.outcomes if not outcome.skipped)
    counts = (
        f"{counted(len(errors), 'error')} and {counted(len(findings) - len(errors), 'warning')}. "
    )
    counts += f"Tried: {tried}." if tried else "No index was tried, so no member was checked."
    if errors:
        raise click.ClickException(counts)
    echo_stderr(counts)
