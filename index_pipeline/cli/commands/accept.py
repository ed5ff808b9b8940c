"""`index-pipeline accept`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.common.findings.display import counts_by_code

_MOST_NAMED = 10


@main.command()
@click.argument("names", nargs=-1)
@options.store
@click.option(
    "--non-members",
    is_flag=True,
    help="Accept only warnings that touch no index: all of them, or those that NAMES match.",
)
@options.reason
def accept(names: tuple[str, ...], store: Path, non_members: bool, reason: str) -> None:
    """Accept findings by name, so that they no longer stop a run or show as open.

    `status` and `findings` give the names. A * in a name stands for anything.
    """
    from index_pipeline.pipeline.accept import accept_findings
    from index_pipeline.store.store import Store

    if not names and not non_members:
        raise click.UsageError("Give the names of the findings, or --non-members.")
    accepted = accept_findings(Store(store), names or ["*"], reason, non_members=non_members)
    if len(accepted) <= _MOST_NAMED:
        for finding in accepted:
            click.echo(f"Accepted {finding.name}")
        return
    click.echo(f"Accepted {len(accepted):,} findings: {counts_by_code(accepted)}.")
    of_indices = [finding for finding in accepted if finding.index_id]
    if of_indices:
        click.echo(f"Of these, {len(of_indices):,} touch an index: {counts_by_code(of_indices)}.")
