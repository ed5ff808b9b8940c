"""`index-pipeline check`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.common.findings.display import outside_line, split_by_reach
from index_pipeline.common.findings.finding import (
    FINDING_COLUMNS,
    Finding,
    Severity,
    as_row,
    describe,
    once_each,
)
from index_pipeline.common.formatting import counted

_MOST_ERRORS = 200
_MOST_WARNINGS = 3


@main.command()
@options.data
@options.indices()
@click.option("--start", type=options.Day(), help="The first day of the trial calculation.")
@click.option("--store", type=options.FOLDER, help="Leave out the findings accepted in this store.")
@click.option("--all", "show_all", is_flag=True, help="List every warning, of non-members too.")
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
    from index_pipeline.pipeline.check import check_data
    from index_pipeline.store.store import Store

    report = check_data(data, indices, start, Store(store).latest() if store else None, echo_stderr)
    findings = report.findings
    for note in (note for outcome in report.outcomes if outcome.skipped for note in outcome.notes):
        echo_stderr(note)
    tried = ", ".join(outcome.index_id for outcome in report.outcomes if not outcome.skipped)
    if output_format != "table":
        show([as_row(finding) for finding in findings], output_format, FINDING_COLUMNS)
    elif findings:
        click.echo(f"\n{_in_words(findings, show_all, any_tried=bool(tried))}\n")
    distinct = once_each(findings)
    errors = [finding for finding in distinct if finding.severity == Severity.ERROR]
    warning_count = len(distinct) - len(errors)
    counts = f"{counted(len(errors), 'error')} and {counted(warning_count, 'warning')}. "
    counts += f"Tried: {tried}." if tried else "No index was tried, so no member was checked."
    if errors:
        raise click.ClickException(counts)
    echo_stderr(counts)


def _in_words(findings: list[Finding], show_all: bool, any_tried: bool) -> str:
    """Errors come last, where a terminal leaves them in view."""
    parts = []
    if any_tried and not show_all:
        findings, outside = split_by_reach(findings)
        if outside:
            parts.append(outside_line(outside, "check --all"))
    for severity, most in ((Severity.WARNING, _MOST_WARNINGS), (Severity.ERROR, _MOST_ERRORS)):
        own = [finding for finding in findings if finding.severity == severity]
        if own:
            parts.append(describe(own, None if show_all else most))
    return "\n".join(parts)
