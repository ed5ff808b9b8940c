"""`index-pipeline calendar`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show


@main.command()
@click.option("--index", required=True, metavar="ID_OR_FILE", help="The index.")
@click.option("--year", type=int, required=True, help="The year of the effective days.")
@options.optional_data
@options.output_format
def calendar(index: str, year: int, data: Path | None, output_format: str) -> None:
    """Print an index's review dates, as scheduled. Needs no data."""
    from index_pipeline.pipeline.review_calendar import review_calendar

    dates = review_calendar(index, year, data)
    show(dates, output_format)
    if not len(dates):
        echo_stderr("The rulebook schedules no review in that year.")
