"""`index-pipeline export`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr


@main.command()
@options.store
@options.date
@click.option("--out", type=options.FOLDER, required=True, help="Where to write.")
@click.option("--index", "indices", multiple=True, metavar="ID", help="By default every index.")
def export(store: Path, date: dt.date, out: Path, indices: tuple[str, ...]) -> None:
    """Write a day's files, as CSV and Parquet, to OUT/<index>/<date>/v<version>/.

    They are the levels, the closing and the next opening constituents, the pro-forma basket, the
    review announcement and the coming corporate actions. A changed day gets a new version.

    If the next day cannot open, the other files are still written, and the exit code is not 0.
    """
    from index_pipeline.common.errors import PipelineError
    from index_pipeline.publish.daily_files import withheld_files, write_files
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    written, failed = 0, False
    for index_id in indices or Store(store).latest().indices:
        stored_index = StoredIndex.latest(Store(store), index_id)
        is_published = False
        try:
            stored_index.require_day(date)
            is_published = True
            [version] = write_files(stored_index, date, date, out)
            click.echo(version)
            written += 1
            for name, fault in withheld_files(version).items():
                echo_stderr(f"{index_id}: {name} follows once this is mended and run:\n{fault}")
                failed = True
        except PipelineError as error:
            echo_stderr(str(error))
            # An index that was not asked for by name may simply not have this day.
            if is_published or indices:
                failed = True
    if failed or not written:
        raise click.ClickException(
            f"{'Not all' if written else 'No'} files were written for {date}."
        )
