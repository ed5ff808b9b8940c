"""`index-pipeline levels`."""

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
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import levels_as_of

    show(levels_as_of(Store(store), index, as_of), output_format)
