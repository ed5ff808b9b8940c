"""`index-pipeline status`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.findings.finding import Severity


@main.command()
@options.store
@options.output_format
def status(store: Path, output_format: str) -> None:
    """Show each index's last day, next review and open findings."""
    from index_pipeline.pipeline.open_findings import index_ids, open_findings
    from index_pipeline.pipeline.status import STATUS_COLUMNS, index_statuses
    from index_pipeline.store.store import Store

    head = Store(store).latest()
    show(index_statuses(head), output_format, STATUS_COLUMNS)
    if output_format != "table":
        return
    shown = 0
    for owner in [*index_ids(head), None]:
        found = open_findings(head, owner)
        errors = len([finding for finding in found if finding.severity == Severity.ERROR])
        if found:
            click.echo(f"\n{owner or 'Data'}: {len(found)} open")
        for finding in found[: min(errors, 20) + 3]:
            click.echo(f"  {finding.severity} {finding.name}: {finding.message}")
            shown += 1
    if shown:
        echo_stderr("\n`findings` lists them all, and `accept` closes one with a reason.")
