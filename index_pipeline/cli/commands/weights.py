"""`index-pipeline weights`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show


@main.command()
@options.store
@options.index
@options.first_close
@options.last_close
@click.option(
    "--every",
    type=click.Choice(["day", "month", "quarter", "year"]),
    default="month",
    show_default=True,
    help="Between the first close and the last, show the last of each.",
)
@click.option("--by", metavar="COLUMN", help="Add the weights up by a column's values.")
@click.option(
    "--column",
    "names",
    multiple=True,
    metavar="COLUMN",
    help="A column to show; may be repeated. By default those of the rulebook.",
)
@options.variant
@options.output_format
def weights(
    store: Path,
    index: str,
    start: dt.date | None,
    end: dt.date | None,
    every: str,
    by: str | None,
    names: tuple[str, ...],
    variant: str | None,
    output_format: str,
) -> None:
    """Print weights through time, by security or as the exposure by any column."""
    from index_pipeline.analysis.closes import closes_between
    from index_pipeline.analysis.weights import weights_table
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    stored_index = StoredIndex.latest(Store(store), index)
    closes = closes_between(stored_index, variant, start, end)
    show(weights_table(stored_index, closes, every, by, names or None), output_format)
