"""`index-pipeline calendar`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show


@main.command()
@click.option(
    "--index", required=True, metavar="ID_OR_FILE", help="An index id, or the path of a rulebook."
)
@click.option("--year", type=int, required=True, help="The year in which the reviews take effect.")
@options.optional_data
@options.output_format
def calendar(index: str, year: int, data: Path | None, output_format: str) -> None:
    """Print the selection, fixing and effective days of an index's scheduled reviews.

    A named kind of review shows its name. One with `when` is listed, and may not be held.

    It needs no data. With --data, that folder's rulebooks and holidays are used too.
    """
    from index_pipeline.pipeline.review_calendar import review_calendar

    dates = review_calendar(index, year, data)
    show(dates, output_format)
    if not len(dates):
        echo_stderr("The rulebook schedules no review in that year.")
