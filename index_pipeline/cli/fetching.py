"""`init` and `fetch`: starting a data folder, and filling it from public sources."""

import datetime as dt
import re
import shlex
from pathlib import Path

import click

from index_pipeline.cli import main

_FOLDER = click.Path(file_okay=False, path_type=Path)


@main.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
def init(folder: Path) -> None:
    """Start a data folder: empty tables, a settings file and a first rulebook.

    No file is overwritten, and a table that the folder already has gets no template.
    """
    from index_pipeline.starter import write_starter

    written, kept = write_starter(folder)
    for name in written:
        click.echo(f"wrote {folder / name}")
    for name in kept:
        click.echo(f"kept  {folder / name}")
    data = shlex.quote(str(folder))
    store = shlex.quote(f"{folder.resolve() if folder.name in ('', '..') else folder}-store")
    click.echo(
        f"""
Next, fill in the tables securities and prices, or download them:
  index-pipeline fetch --data {data} MSFT ORCL SAP.DE
Then calculate the index of rulebooks/my_index.yaml:
  index-pipeline run --data {data} --store {store} --index my_index
  index-pipeline levels --store {store} --index my_index"""
    )


def _currency_codes(_: click.Context, __: click.Parameter, codes: tuple[str, ...]) -> list[str]:
    for code in codes:
        if not re.fullmatch("[A-Za-z]{3}", code):
            raise click.BadParameter(f"'{code}' is not a currency code such as CAD.")
    return [code.upper() for code in codes]


@main.command()
@click.argument("tickers", nargs=-1)
@click.option(
    "--data",
    type=_FOLDER,
    required=True,
    metavar="DIR",
    envvar="INDEX_PIPELINE_DATA",
    help="The data folder; created if need be.",
)
@click.option(
    "--start",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="Reach back to this day. Default: where the folder's prices start, or three years ago.",
)
@click.option(
    "--currency",
    "currencies",
    multiple=True,
    metavar="CODE",
    callback=_currency_codes,
    help="Also keep rates for this currency, such as an index's own. Repeatable.",
)
def fetch(
    tickers: tuple[str, ...], data: Path, start: dt.datetime | None, currencies: list[str]
) -> None:
    """Download prices, actions and share counts from Yahoo Finance, and the ECB's rates.

    TICKERS are Yahoo's symbols, such as MSFT or SAP.DE; new ones join the securities table.
    Without any, every security of that table is brought up to date. Only missing rows are added.

    Needs the extra: pip install 'index-pipeline[fetch]'
    """
    from index_pipeline.fetch import update

    outcome = update.fetch(
        data,
        tickers,
        start=start.date() if start else None,
        currencies=currencies,
        progress=lambda line: click.echo(line, err=True),
    )
    for note in outcome.notes:
        click.echo(f"note: {note}", err=True)
    if outcome.added:
        added = ", ".join(f"{table} {rows:,}" for table, rows in outcome.added.items())
        click.echo(f"Rows added to {data}: {added}.")
    else:
        click.echo(f"Nothing was added to {data}.")
    if outcome.failures:
        raise click.ClickException("\n  ".join(["Not everything was fetched:", *outcome.failures]))
