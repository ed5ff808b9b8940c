"""`index-pipeline findings`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show
from index_pipeline.findings.finding import FINDING_COLUMNS, as_row


@main.command()
@options.store
@click.option("--index", metavar="ID", help="List only this index's findings.")
@options.output_format
def findings(store: Path, index: str | None, output_format: str) -> None:
    """List the errors and warnings that nobody has accepted."""
    from index_pipeline.pipeline.open_findings import index_ids, open_findings
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    head = Store(store).latest()
    if index and index not in index_ids(head):
        StoredIndex.latest(Store(store), index)  # raises, with a suggestion
    owners = [index] if index else [*index_ids(head), None]
    rows = [as_row(f) for owner in owners for f in open_findings(head, owner)]
    brief = ("severity", "index_id", "name", "message")
    show(rows, output_format, brief if output_format == "table" else FINDING_COLUMNS)
