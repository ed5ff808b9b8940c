"""`index-pipeline capacity`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.common.formatting import counted, number, percent


@main.command()
@options.store
@options.index
@click.option("--date", type=options.Day(), help="The close. By default the last.")
@click.option(
    "--participation",
    type=options.Fraction(),
    default="20%",
    show_default=True,
    help="The part of a day's traded value that the fund may be.",
)
@click.option(
    "--days", type=click.IntRange(1), default=1, show_default=True, help="The days it may take."
)
@click.option(
    "--months",
    type=click.IntRange(1, 99),
    default=3,
    show_default=True,
    help="The months over which traded value is averaged.",
)
@options.output_format
def capacity(
    store: Path,
    index: str,
    date: dt.date | None,
    participation: float,
    days: int,
    months: int,
    output_format: str,
) -> None:
    """Print how large a fund each member's traded value allows, the tightest first."""
    from index_pipeline.analysis.capacity import capacity_of
    from index_pipeline.common.formatting import some_of
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    stored_index = StoredIndex.latest(Store(store), index)
    found = capacity_of(stored_index, date, participation, days, months)
    show([vars(row) for row in found.securities], output_format)
    echo_stderr(
        f"\nAt {percent(participation)} of the daily traded value of the "
        f"{counted(months, 'month')} up to {found.date}, and within {counted(days, 'day')}:"
    )
    trades = {
        "fund_size": "buy or sell all its positions",
        "fund_size_at_rebalance": f"make the trades of {found.rebalanced_on}",
    }
    for figure, trade in trades.items():
        if tightest := found.tightest(figure):
            size = (
                f"{stored_index.rulebook_document['currency']} {number(getattr(tightest, figure))}"
            )
            echo_stderr(f"  a fund of {size} can {trade}. {tightest.security_id} sets the limit.")
    if found.unmeasured:
        echo_stderr(f"The limit may be lower: {some_of(found.unmeasured)} cannot be measured.")
