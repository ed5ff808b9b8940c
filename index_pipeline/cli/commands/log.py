"""`index-pipeline log`."""

from pathlib import Path

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show


@main.command()
@options.store
@options.output_format
def log(store: Path, output_format: str) -> None:
    """List what was loaded, run, decided, issued, approved and delivered: when, by whom and why."""
    from index_pipeline.publish.audit_log import LOG_COLUMNS, log_rows
    from index_pipeline.store.store import Store

    show(log_rows(Store(store)), output_format, LOG_COLUMNS)
