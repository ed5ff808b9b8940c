"""`index-pipeline explain`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show, show_json


@main.command()
@options.store
@options.index
@options.date
@click.option("--security", metavar="ID", help="A security's id, ticker or ISIN.")
@options.variant
@options.output_format
def explain(
    store: Path,
    index: str,
    date: dt.date,
    security: str | None,
    variant: str | None,
    output_format: str,
) -> None:
    """Say why a security is in or out, or why the level and the divisor moved.

    json has the whole explanation; csv has its main table, the rules or the contributions.
    """
    from index_pipeline.analysis.explain_text import explained
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    text, rows, document = explained(
        StoredIndex.latest(Store(store), index), date, security, variant
    )
    if output_format == "json":
        show_json(document)
    elif output_format == "csv":
        show(rows, "csv", () if rows else ["security_id"])
    else:
        click.echo(text)
