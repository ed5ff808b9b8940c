"""`index-pipeline holdings`."""

import datetime as dt
from pathlib import Path

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show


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
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    show(StoredIndex.latest(Store(store), index).holdings(date, variant), output_format)
