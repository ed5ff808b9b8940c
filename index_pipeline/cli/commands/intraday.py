"""`index-pipeline intraday`."""

import datetime as dt
import json
import sys
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr


@main.command()
@options.store
@click.option(
    "--index",
    "indices",
    multiple=True,
    metavar="ID",
    help="By default every index whose rulebook gives intraday hours.",
)
@click.option("--date", type=options.Day(), help="The day. By default that of the first ticks.")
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

    for levels in indicative_levels(Store(store), indices, date, sys.stdin.buffer, echo_stderr):
        rows = [level._asdict() | {"time": level.time.isoformat()} for level in levels]
        click.echo("\n".join(map(json.dumps, rows)))
