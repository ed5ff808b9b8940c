"""`index-pipeline fetch`."""

import datetime as dt
import re
from pathlib import Path

import click

from index_pipeline.cli import main
from index_pipeline.cli.options import data_to_fill
from index_pipeline.cli.output import echo_stderr


def _currency_codes(_: click.Context, __: click.Parameter, codes: tuple[str, ...]) -> list[str]:
    for code in codes:
        if not re.fullmatch("[A-Za-z]{3}", code):
            raise click.BadParameter(f"'{code}' is not a currency code such as CAD.")
    return [code.upper() for code in codes]


@main.command()
@click.argument("tickers", nargs=-1)
@data_to_fill
@click.option(
    "--start",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="Download back to this day. Default: a security's last close; for a new security, the "
    "folder's first close, or three years ago if it has none.",
)
@click.option(
    "--currency",
    "currencies",
    multiple=True,
    metavar="CODE",
    callback=_currency_codes,
    help="Also download this currency's rates, such as an index's own currency. Repeatable.",
)
def fetch(
    tickers: tuple[str, ...], data: Path, start: dt.datetime | None, currencies: list[str]
) -> None:
    """Download prices, actions and share counts from Yahoo Finance, and the ECB's rates.

    TICKERS are Yahoo's symbols, such as MSFT or SAP.DE; new ones join the securities table.
    Without any, every security of that table is brought up to date. Only missing rows are added.

    Needs the optional yfinance package: pip install 'index-pipeline[fetch]'
    """
    from index_pipeline.sources.vendors.online.fetch import fetch

    outcome = fetch(
        data,
        tickers,
        start=start.date() if start else None,
        currencies=currencies,
        progress=echo_stderr,
    )
    for note in outcome.notes:
        echo_stderr(f"note: {note}")
    for doubt in outcome.doubts:
        echo_stderr(f"warning: {doubt}")
    if outcome.added:
        added = ", ".join(f"{table} {rows:,}" for table, rows in outcome.added.items())
        click.echo(f"Rows added to {data}: {added}.")
    else:
        click.echo(f"Nothing was added to {data}.")
    if outcome.failures:
        raise click.ClickException("\n  ".join(["Not everything was fetched:", *outcome.failures]))
