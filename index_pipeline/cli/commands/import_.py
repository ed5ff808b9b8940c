"""`index-pipeline import`."""

import codecs
import datetime as dt
import math
import shlex
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from index_pipeline.cli import main

if TYPE_CHECKING:
    from index_pipeline.vendors.files.importer import IndexOutcome


_MOST_LINES = 8


def _code(_: click.Context, option: click.Parameter, text: str | None) -> str | None:
    from index_pipeline.reference.exchanges import exchange_code
    from index_pipeline.reference.iso_codes import currency_code

    code_of = currency_code if option.name == "currency" else exchange_code
    if text is not None and not code_of(text):
        raise click.BadParameter(f"'{text}' is not a known {option.name}.")
    return code_of(text) if text else None


def _splits(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[dt.date, float]:
    splits = {}
    for text in texts:
        day, _colon, ratio = text.partition(":")
        try:
            splits[dt.date.fromisoformat(day)] = float(ratio)
            if not 0 < float(ratio) < math.inf:
                raise ValueError(ratio)
        except ValueError:
            hint = "Write the ex-date and new shares per old, such as 2020-08-31:4."
            raise click.BadParameter(f"'{text}' is not a split. {hint}") from None
    return splits


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(codecs.lookup(name or "utf-8").name)
    except LookupError:
        raise click.BadParameter(f"'{name}' is not an encoding such as cp1250.") from None
    return name


@main.command("import")
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FILE...",
    type=click.Path(exists=True, path_type=Path),
)
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="DIR",
    envvar="INDEX_PIPELINE_DATA",
    help="The data folder; created if need be.",
)
@click.option(
    "--security", metavar="ID", help="The id. Default: the symbol in the file or its name."
)
@click.option(
    "--currency",
    metavar="CODE",
    callback=_code,
    help="The quote currency; GBX for pence. Default: the exchange's.",
)
@click.option(
    "--exchange",
    metavar="MIC",
    callback=_code,
    help="The exchange. Default: by the symbol's suffix.",
)
@click.option(
    "--split",
    "splits",
    multiple=True,
    metavar="DATE:RATIO",
    callback=_splits,
    help="A split that the file does not list, such as 2020-08-31:4 for 4-for-1. Repeatable.",
)
@click.option(
    "--closes",
    type=click.Choice(["as-traded", "split-adjusted", "adjusted"]),
    help="What the closes are; 'adjusted' is for dividends too. Default: by the vendor.",
)
@click.option(
    "--date-order",
    type=click.Choice(["day_first", "month_first", "year_first"]),
    help="For dates such as 01/02/2024, where no other date shows it.",
)
@click.option("--decimal-mark", type=click.Choice([".", ","]), help="Where no number shows it.")
@click.option("--encoding", metavar="NAME", callback=_encoding, help="Such as cp1250.")
@click.option("--sheet", metavar="NAME", help="Read only this sheet of a workbook.")
@click.option("--keep", is_flag=True, help="Where the folder has another value, keep it.")
@click.option("--replace", is_flag=True, help="Where the folder has another value, replace it.")
@click.option("--dry-run", is_flag=True, help="Say what would be written, and write nothing.")
def import_(files: tuple[Path, ...], data: Path, keep: bool, replace: bool, **stated: Any) -> None:
    """Load vendors' downloads into a data folder.

    Reads price histories (Yahoo, yfinance, Nasdaq.com, Stooq, Investing.com, Bloomberg, Tiingo,
    Alpha Vantage), the ECB's rates, and funds' holdings (iShares, SPDR). FILE may be a folder of
    them. Adjustments for splits and dividends are undone where the actions are known.

    Importing a file again changes nothing. A file that contradicts the folder is refused, unless
    you pass --keep or --replace.
    """
    from index_pipeline.ingest.folder import data_files_in
    from index_pipeline.vendors.files.grid import Options
    from index_pipeline.vendors.files.importer import import_files

    if keep and replace:
        raise click.UsageError("Pass --keep or --replace, not both.")
    if stated["security"] is not None:
        stated["security"] = stated["security"].strip()
    options = Options(on_conflict="keep" if keep else "replace" if replace else "stop", **stated)
    paths = [file for path in files for file in (data_files_in(path) if path.is_dir() else [path])]
    if not paths:
        raise click.UsageError("The folder holds no CSV, Parquet or Excel file.")
    failures = []
    notes: dict[str, dict[str, None]] = defaultdict(dict)  # each note's subjects
    for outcome in import_files(paths, data, options):
        if outcome.failure:
            failures.append(f"{outcome.path.name}: {outcome.failure}")
            continue
        _show(outcome, options.dry_run)
        for subject, note in outcome.notes:
            notes[note][subject or outcome.path.name] = None
    for note, subjects in notes.items():
        more = f" and {len(subjects) - 5:,} more" if len(subjects) > 5 else ""
        text = f"note: {', '.join(list(subjects)[:5])}{more}: {note}"
        click.echo(
            textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False), err=True
        )
    if failures:
        count = f"{len(failures)} of {len(paths)} file(s) not imported:"
        raise click.ClickException(
            "\n".join([count, *(textwrap.indent(f, "  ") for f in failures)])
        )
    if not options.dry_run:
        click.echo(f"Next: index-pipeline check --data {shlex.quote(str(data))}")


def _show(outcome: "IndexOutcome", dry_run: bool) -> None:
    click.echo(f"{outcome.path.name}: {outcome.summary}")
    lines = []
    for plan in outcome.plans:
        counts = {
            "to add" if dry_run else "added": plan.added,
            "to change" if dry_run else "changed": len(plan.rows) - plan.added,
            "there already": plan.unchanged,
        }
        if done := ", ".join(f"{count:,} {what}" for what, count in counts.items() if count):
            lines.append(f"  {plan.name}: {done}")
        if plan.kept:
            kept = f"{len(plan.kept):,} value(s) of the folder differ and stay"
            outcome.notes.append(("", f"{kept}; with --replace, {plan.kept[0]}."))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 : -1] = [f"  ... and {len(lines) - _MOST_LINES:,} more files"]
    for line in lines:
        click.echo(line)
