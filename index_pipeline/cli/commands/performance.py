"""`index-pipeline performance`."""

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
@options.against
@options.variant
@options.output_format
def performance(
    store: Path,
    index: str,
    start: dt.date | None,
    end: dt.date | None,
    against: str | None,
    variant: str | None,
    output_format: str,
) -> None:
    """Print return and risk, and beta, tracking error and information ratio against a series.

    Without --variant, each variant has a row.
    """
    from index_pipeline.analysis.benchmark import benchmark_levels, performance_rows
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    stored_index = StoredIndex.latest(Store(store), index)
    benchmark = None if against is None else benchmark_levels(stored_index, against)
    rows = performance_rows(stored_index, start, end, variant, benchmark)
    if output_format != "table" or benchmark is None:
        show(rows, output_format)
        return
    columns = list(rows[0])
    first_relative = columns.index("benchmark_return")
    show(rows, "table", columns[:first_relative])
    click.echo(f"\nAgainst {against}, on the closes that both have\n")
    show(rows, "table", ["variant", *columns[first_relative:]])
