"""export, explain and intraday."""

import datetime as dt
import json
import sys
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import say, show, show_json


@main.command()
@options.store
@options.date
@click.option("--out", type=options.FOLDER, required=True, help="Where to write.")
@click.option("--index", "indices", multiple=True, metavar="ID", help="By default every index.")
def export(store: Path, date: dt.date, out: Path, indices: tuple[str, ...]) -> None:
    """Write a day's files, as CSV and Parquet, to OUT/<index>/<date>/v<version>/.

    They are the levels, the closing and the next opening constituents, the pro-forma basket, the
    review announcement and the coming corporate actions. A changed day gets a new version.
    """
    from index_pipeline.errors import PipelineError
    from index_pipeline.publish.files import write_files
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    written, failed = 0, False
    for index_id in indices or Store(store).latest().indices:
        published, is_published = Published.latest(Store(store), index_id), False
        try:
            published.require_day(date)
            is_published = True
            click.echo(write_files(published, date, date, out)[0])
            written += 1
        except PipelineError as error:
            say(str(error))
            failed |= is_published or bool(indices)
    if failed or not written:
        raise click.ClickException(
            f"{'Not all' if written else 'No'} files were written for {date}."
        )


@main.command()
@options.store
@options.index
@options.date
@click.option("--security", metavar="ID", help="A security's id, ticker or ISIN.")
@options.variant
@options.output_format
def explain(
    store: Path,
    index: str,
    date: dt.date,
    security: str | None,
    variant: str | None,
    output_format: str,
) -> None:
    """Say why a security is in or out, or why the level and the divisor moved.

    json has the whole explanation; csv has its main table, the rules or the contributions.
    """
    from index_pipeline.publish import explanations, sentences
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    published = Published.latest(Store(store), index)
    if security is None:
        story = explanations.explain_day(published, date, variant)
        rows = story["contributions"]
    else:
        story = explanations.explain_security(published, date, security, variant)
        rows = [{"review": r["review"]} | rule for r in story["reviews"] for rule in r["rules"]]
    if output_format == "json":
        show_json(story)
    elif output_format == "csv":
        show(rows, "csv", () if rows else ["security_id"])
    else:
        click.echo((sentences.about_day if security is None else sentences.about_security)(story))


@main.command()
@options.store
@click.option(
    "--index",
    "indices",
    multiple=True,
    metavar="ID",
    help="By default every index whose rulebook gives intraday hours.",
)
@click.option("--date", type=options.Day(), help="The day. By default that of the first tick.")
def intraday(store: Path, indices: tuple[str, ...], date: dt.date | None) -> None:
    """Turn ticks on standard input into indicative levels, one a second of tick time.

    \b
    Ticks are JSON lines, in order of time:
      {"time": "2024-03-15T14:30:00Z", "security_id": "ACME", "price": 101.5}
      {"time": "2024-03-15T14:30:00Z", "currency": "EUR", "usd_per_unit": 1.09}
    Levels are JSON lines too, with time, index_id, variant and level.

    A bad tick is reported and skipped. Nothing is stored.
    """
    from index_pipeline.publish.intraday import indicative_levels
    from index_pipeline.store.store import Store

    for levels in indicative_levels(Store(store), indices, date, sys.stdin.buffer, say):
        click.echo("\n".join(map(json.dumps, levels)))
