"""levels, reviews and holdings: what is published."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show


@main.command()
@options.store
@options.index
@click.option(
    "--as-of",
    metavar="TIMESTAMP",
    help="What stood published at this moment, such as 2024-03-15T18:00Z. Without an offset it is "
    "local time, and a date alone means the end of that day.",
)
@options.output_format
def levels(store: Path, index: str, as_of: str | None, output_format: str) -> None:
    """Print an index's levels and divisors."""
    from index_pipeline.store.published import levels_as_of
    from index_pipeline.store.store import Store

    show(levels_as_of(Store(store), index, as_of), output_format)


@main.command()
@options.store
@options.index
@options.output_format
def reviews(store: Path, index: str, output_format: str) -> None:
    """Print the target weights of each review that has taken effect."""
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    show(Published.latest(Store(store), index).reviews(), output_format)


@main.command()
@options.store
@options.index
@options.date
@options.variant
@options.output_format
def holdings(
    store: Path, index: str, date: dt.date, variant: str | None, output_format: str
) -> None:
    """Print the shares, prices and rates that made a day's close."""
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    show(Published.latest(Store(store), index).holdings(date, variant), output_format)
