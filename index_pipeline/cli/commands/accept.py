"""`index-pipeline accept`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options


@main.command()
@click.argument("names", nargs=-1, required=True)
@options.store
@options.reason
def accept(names: tuple[str, ...], store: Path, reason: str) -> None:
    """Accept findings by name, so that they no longer stop a run or show as open.

    `status` and `findings` give the names. A * in a name stands for anything.
    """
    from index_pipeline.pipeline.accept import accept_findings
    from index_pipeline.store.store import Store

    for finding in accept_findings(Store(store), names, reason):
        click.echo(f"Accepted {finding.name}")
