"""`index-pipeline export`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr
from index_pipeline.common.formatting import counted


@main.command()
@options.store
@click.option("--date", type=options.Day(), help="The calculation day.")
@click.option("--from", "first", type=options.Day(), help="Or the first day of a range.")
@click.option("--to", "last", type=options.Day(), help="Its last day; by default the latest.")
@click.option("--out", type=options.FOLDER, required=True, help="Where to write.")
@options.stored_indices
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
    from index_pipeline.publish.export_many import Export
    from index_pipeline.store.store import Store

    if bool(date) == bool(first) or (date and last):
        raise click.UsageError("Give either --date, or --from and perhaps --to.")
    if first and last and first > last:
        raise click.UsageError(f"--from {first} is after --to {last}.")
    span = date or first or dt.date.min, date or last or dt.date.max
    days_in_words = str(date) if date else f"{first} to {last or 'the latest day'}"
    moment = None
    if as_of:
        from index_pipeline.store.stored_index import instant_of

        moment = instant_of(as_of)
    written, notices, failed = 0, 0, False
    index_ids = indices or Store(store).latest().indices
    for outcome in Export(store, *span, moment, out).of_indices(index_ids):
        for version in outcome.versions:
            click.echo(version)
        for remark in outcome.remarks:
            echo_stderr(remark)
        written, notices = written + len(outcome.versions), notices + outcome.new_notices
        # An index that was not asked for by name may simply not have these days.
        failed |= outcome.has_failed or (bool(indices) and not outcome.versions)
    if notices:
        echo_stderr(f"With {counted(notices, 'new notice')}, in {out / '<index>' / 'notices'}.")
    if failed or not written:
        raise click.ClickException(
            f"{'Not all' if written else 'No'} files were written for {days_in_words}."
        )
