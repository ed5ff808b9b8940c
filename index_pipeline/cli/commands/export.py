"""`index-pipeline export`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr
from index_pipeline.common.formatting import counted

if TYPE_CHECKING:
    from index_pipeline.publish.export import Exported


@main.command()
@options.store
@click.option("--date", type=options.Day(), help="The calculation day.")
@click.option("--from", "first", type=options.Day(), help="Or the first day of a range.")
@click.option("--to", "last", type=options.Day(), help="Its last day; by default the latest.")
@click.option("--out", type=options.FOLDER, required=True, help="Where to write.")
@click.option("--index", "indices", multiple=True, metavar="ID", help="By default every index.")
@click.option("--as-of", metavar="TIMESTAMP", help="Give the files as they were issued then.")
def export(
    store: Path,
    date: dt.date | None,
    first: dt.date | None,
    last: dt.date | None,
    out: Path,
    indices: tuple[str, ...],
    as_of: str | None,
) -> None:
    """Write a day's files, as CSV and Parquet, to OUT/<index>/<date>/v<version>/.

    They are the levels, the closing and the next opening constituents, the pro-forma basket, the
    review announcement, and the coming changes and corporate actions. Notices go to
    OUT/<index>/notices/. The store keeps each version, and a changed day gets a new one.

    If the next day cannot open, the other files are still written, and the exit code is not 0.
    """
    from index_pipeline.common.errors import PipelineError
    from index_pipeline.publish.export import NothingToExport, export_as_of, export_days
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex, instant_of

    if bool(date) == bool(first) or (date and last):
        raise click.UsageError("Give either --date, or --from and perhaps --to.")
    if first and last and first > last:
        raise click.UsageError(f"--from {first} is after --to {last}.")
    span = date or first or dt.date.min, date or last or dt.date.max
    days_in_words = str(date) if date else f"{first} to {last or 'the latest day'}"
    moment, target = instant_of(as_of) if as_of else None, Store(store)
    written, notices, failed = 0, 0, False
    for index_id in indices or target.latest().indices:
        stored_index = StoredIndex.latest(target, index_id)
        try:
            if moment:
                exported = export_as_of(target, index_id, *span, moment, out)
            else:
                exported = export_days(stored_index, *span, out)
            written, notices = written + 1, notices + len(exported.new_notices)
            failed |= _tell(index_id, exported)
        except PipelineError as error:
            echo_stderr(str(error))
            # An index that was not asked for by name may simply not have these days.
            failed |= bool(indices) or not isinstance(error, NothingToExport)
    if notices:
        echo_stderr(f"With {counted(notices, 'new notice')}, in {out / '<index>' / 'notices'}.")
    if failed or not written:
        raise click.ClickException(
            f"{'Not all' if written else 'No'} files were written for {days_in_words}."
        )


def _tell(index_id: str, exported: "Exported") -> bool:
    """Print what was written, and tell whether any file is withheld."""
    from index_pipeline.publish.register import read_manifest

    is_incomplete = False
    for version in exported.versions:
        click.echo(version)
        manifest = read_manifest(version)
        for name, fault in manifest.get("withheld", {}).items():
            echo_stderr(f"{index_id}: {name} follows once this is mended and run:\n{fault}")
            is_incomplete = True
        for note in manifest.get("notes", ()):
            echo_stderr(f"{index_id}, {manifest['date']}: {note}")
    if not exported.is_on_record:
        echo_stderr(
            f"{index_id}: the store is read-only, so these files are not on record. What it "
            "issues later under the same number may differ."
        )
    return is_incomplete
