"""`index-pipeline report`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options


@main.command()
@options.store
@click.option("--out", type=options.FOLDER, required=True, help="The report's folder.")
def report(store: Path, out: Path) -> None:
    """Write the HTML report, and print the path of its overview.

    It has a factsheet per index, and works offline.
    """
    from index_pipeline.publish.report import write_report
    from index_pipeline.store.store import Store

    click.echo(write_report(Store(store), out))
