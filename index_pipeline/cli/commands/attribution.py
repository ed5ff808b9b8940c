"""`index-pipeline attribution`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show


@main.command()
@options.store
@options.index
@options.first_close
@options.last_close
@click.option("--by", metavar="COLUMN", help="Group the members by a column's values.")
@options.variant
@options.output_format
def attribution(
    store: Path,
    index: str,
    start: dt.date | None,
    end: dt.date | None,
    by: str | None,
    variant: str | None,
    output_format: str,
) -> None:
    """Print what each security or group added to the level over a period.

    The points add up to the move from the close of --from to that of --to.
    """
    from index_pipeline.analysis.attribution import attribution as attribute
    from index_pipeline.analysis.closes import closes_between
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    stored_index = StoredIndex.latest(Store(store), index)
    closes = closes_between(stored_index, variant, start, end)
    show(attribute(stored_index, closes, by), output_format)
    first, last = closes.levels[0], closes.levels[-1]
    echo_stderr(
        f"\n{index} ({closes.variant}) moved {last - first:+,.4f} points, from {first:,.4f} at the "
        f"close of {closes.first} to {last:,.4f} at that of {closes.last}."
    )
