"""`index-pipeline report`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options


@main.command()
@options.store
@click.option("--out", type=options.FOLDER, required=True, help="The report's folder.")
@click.option(
    "--date",
    type=options.Day(),
    help="End with the last close up to this day.",
)
@click.option(
    "--public", is_flag=True, help="Leave out findings, names of users and other internal records."
)
@click.option("--as-of", metavar="TIMESTAMP", help="Show what stood published at this moment.")
@click.option(
    "--by",
    multiple=True,
    metavar="COLUMN",
    help="A column for exposure and attribution; may be repeated. By default one is chosen.",
)
@options.against
def report(
    store: Path,
    out: Path,
    date: dt.date | None,
    public: bool,
    as_of: str | None,
    by: tuple[str, ...],
    against: str | None,
) -> None:
    """Write the HTML report, and print the path of its overview.

    It has a factsheet per index, and works offline.
    """
    from index_pipeline.publish.report import write_report
    from index_pipeline.store.store import Store

    overview = write_report(
        Store(store), out, date=date, public=public, as_of=as_of, by=by, against=against
    )
    click.echo(overview)
