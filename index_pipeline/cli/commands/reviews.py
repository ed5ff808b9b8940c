"""`index-pipeline reviews`."""

from pathlib import Path

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show


@main.command()
@options.store
@options.index
@options.output_format
def reviews(store: Path, index: str, output_format: str) -> None:
    """Print the target weights of each review that has taken effect."""
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    show(StoredIndex.latest(Store(store), index).reviews(), output_format)
