"""`index-pipeline import`."""

import codecs
import datetime as dt
import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from index_pipeline.cli import main
from index_pipeline.cli.import_advice import Flags, working_commands
from index_pipeline.cli.options import FOLDER
from index_pipeline.cli.terminal import quoted_for_shell

if TYPE_CHECKING:
    from index_pipeline.sources.vendors.files.grid import Options
    from index_pipeline.sources.vendors.files.importer import ImportOutcome


_MOST_LINES = 8  # of written files, under each imported one
_MOST_ADVISED = 5  # of refused files, since each is read again for every command that is tried
_VALUES = ("close", "value", "level")  # to map a header to one of these is to pass it as --column


def _parse_currency_or_exchange(
    _: click.Context, option: click.Parameter, text: str | None
) -> str | None:
    from index_pipeline.common.reference.exchanges import exchange_code
    from index_pipeline.common.reference.iso_codes import currency_code

    code_of = currency_code if option.name == "currency" else exchange_code
    if text is not None and not code_of(text):
        raise click.BadParameter(f"'{text}' is not a known {option.name}.")
    return code_of(text) if text else None


def _parse_splits(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[dt.date, float]:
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


def _parse_map(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    from index_pipeline.sources.vendors.files.position_tables import HEADERS
    from index_pipeline.sources.vendors.files.price_fields import MAPPED_FIELDS

    known = sorted({*HEADERS, *MAPPED_FIELDS, *_VALUES})
    columns = {}
    for text in texts:
        header, _sign, column = (part.strip() for part in text.rpartition("="))
        columns[header] = column = column.lower()
        if not header or column not in ("", *known):
            hint = (
                f"Write HEADER=COLUMN, with nothing or one of these as COLUMN: {', '.join(known)}."
            )
            raise click.BadParameter(f"'{text}' names no column. {hint}")
    named = [column for column in columns.values() if column]
    if len(set(named)) < len(named):
        raise click.BadParameter("Two headers are mapped to one column.")
    return columns


def _check_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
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
    type=FOLDER,
    required=True,
    metavar="DIR",
    envvar="INDEX_PIPELINE_DATA",
    help="The data folder. It is created if it does not exist.",
)
@click.option(
    "--security",
    metavar="ID",
    help="The security_id to import under. Default: the symbol in the file, or in its name.",
)
@click.option(
    "--currency",
    metavar="CODE",
    callback=_parse_currency_or_exchange,
    help="The currency of the closes; GBX for pence. Default: the exchange's usual one.",
)
@click.option(
    "--exchange",
    metavar="MIC",
    callback=_parse_currency_or_exchange,
    help="The exchange, such as XNAS. Default: the one that the symbol's suffix names.",
)
@click.option(
    "--split",
    "splits",
    multiple=True,
    metavar="DATE:RATIO",
    callback=_parse_splits,
    help="A split that the file does not list, such as 2020-08-31:4 for 4-for-1. Repeatable.",
)
@click.option(
    "--closes",
    type=click.Choice(["as-traded", "split-adjusted", "adjusted"]),
    help="What the closes are adjusted for: nothing, splits, or splits and dividends. "
    "Default: what is known of the file's layout.",
)
@click.option(
    "--column",
    metavar="HEADER",
    help="The column of the closes, or of a series' values, where several could be it.",
)
@click.option(
    "--map",
    multiple=True,
    metavar="HEADER=COLUMN",
    callback=_parse_map,
    help="Name a column that is not recognised, such as Code=ticker or Poids=weight. With no "
    "COLUMN, pass it over. Repeatable.",
)
@click.option(
    "--infer-actions",
    is_flag=True,
    help="Record the dividends and splits that show only in an adjusted close, a return or a "
    "previous close.",
)
@click.option(
    "--repair",
    is_flag=True,
    help="Correct the dividends that a warning calls a hundred times too small or too large.",
)
@click.option(
    "--as",
    "target",
    type=click.Choice(["prices", "constituents", "series"]),
    help="The table to import into, where the layout does not tell.",
)
@click.option(
    "--index",
    metavar="ID",
    help="The index whose holdings or official levels the files have.",
)
@click.option(
    "--variant",
    type=click.Choice(["price", "gross", "net"]),
    help="The variant of official levels. Default: the file's, or else price.",
)
@click.option("--name", metavar="NAME", help="The name of a series. Default: its column's header.")
@click.option("--percent", is_flag=True, help="A series' values are in percent.")
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="The day of a holdings file. Default: the one in the file, or in its name.",
)
@click.option(
    "--holdings-at",
    type=click.Choice(["close", "open"]),
    help="Whether holdings are in force after their day's close, or from its open. Default: close.",
)
@click.option(
    "--date-order",
    type=click.Choice(["day_first", "month_first", "year_first"]),
    help="How to read dates such as 01/02/2024, if the file's other dates do not tell.",
)
@click.option(
    "--decimal-mark",
    type=click.Choice([".", ","]),
    help="The decimal mark, if the file's numbers do not tell.",
)
@click.option(
    "--encoding",
    metavar="NAME",
    callback=_check_encoding,
    help="The text file's encoding, such as cp1250.",
)
@click.option("--sheet", metavar="NAME", help="Read only this sheet of a workbook.")
@click.option(
    "--keep", is_flag=True, help="Where the file and the folder differ, keep the folder's value."
)
@click.option(
    "--replace", is_flag=True, help="Where the file and the folder differ, take the file's value."
)
@click.option("--dry-run", is_flag=True, help="Say what would be written, and write nothing.")
def import_(files: tuple[Path, ...], data: Path, keep: bool, replace: bool, **stated: Any) -> None:
    """Load vendors' downloads into a data folder.

    Reads price histories and actions (Yahoo, Bloomberg, Refinitiv, CRSP, Compustat, Sharadar and
    others), the rates of the ECB, FRED and the Bank of Canada, and funds' holdings. FILE may be a
    folder of them. Adjustments for splits and dividends are undone where the layout and the
    actions are known.

    With --index, holdings go into the table constituents, and official levels into series. The
    files that `export` wrote need no flag.

    Warnings that can make a level wrong are kept in the table doubts, and `check` and `run` repeat
    them until they are settled or accepted.

    Importing a file again changes nothing. A file that contradicts the folder is refused, unless
    you pass --keep or --replace.
    """
    from index_pipeline.sources.vendors.files.importer import import_files

    options = _options(keep, replace, stated)
    paths = [path for given in files for path in _files_in(given)]
    if not paths:
        raise click.UsageError("The folder holds no CSV, Parquet or Excel file.")
    failures = []
    imported = []
    for outcome in import_files(paths, data, options):
        if outcome.failure:
            failures.append(outcome)
        else:
            _show_rows(outcome, options.dry_run)
            imported.append(outcome)
    _show_notes(imported, warnings=False)
    _show_notes(imported, warnings=True)
    if imported and not options.dry_run:
        _show_missing_rates(data)
    if failures:
        count = f"{len(failures)} of {len(paths)} file(s) not imported:"
        told = [_refusal(each, place < _MOST_ADVISED) for place, each in enumerate(failures)]
        raise click.ClickException("\n".join([count, *(textwrap.indent(t, "  ") for t in told)]))
    if not options.dry_run:
        click.echo(f"Next: index-pipeline check --data {quoted_for_shell(str(data))}")


def _refusal(outcome: "ImportOutcome", with_commands: bool) -> str:
    """Say why a file was refused, and which whole commands would import it."""
    from index_pipeline.common.errors import PipelineError
    from index_pipeline.sources.vendors.files.importer import import_files

    def trial(words: list[str]) -> Sequence[Flags] | None:
        try:
            stated = import_.make_context("import", [*words, "--", str(outcome.path)]).params
            _, data, keep, replace = map(stated.pop, ("files", "data", "keep", "replace"))
            options = _options(keep, replace, stated | {"dry_run": True})
            [tried] = import_files([outcome.path], data, options)
        except (click.UsageError, PipelineError):
            return []
        return tried.ways if tried.failure else None

    ways = outcome.ways if with_commands else []
    commands = working_commands(click.get_current_context(), outcome.path, ways, trial)
    lead = "This imports it, if it says what is true:"
    if len(commands) > 1:
        lead = "Each of these imports it. Take the one that says what is true:"
    advice = [lead, *(f"  {command}" for command in commands)] if commands else []
    return "\n".join([f"{outcome.path.name}: {outcome.failure}", *advice])


def _options(keep: bool, replace: bool, stated: dict[str, Any]) -> "Options":
    """Check the flags against each other, and give them their types."""
    from index_pipeline.common.reference.terms import Moment, Variant
    from index_pipeline.sources.vendors.data_folder.import_plan import OnConflict
    from index_pipeline.sources.vendors.files.grid import CloseBasis, Options, Target

    if keep and replace:
        raise click.UsageError("Pass --keep or --replace, not both.")
    conversions: dict[str, Callable[[Any], Any]] = {
        "security": str.strip,
        "index": str.strip,
        "name": str.strip,
        "closes": CloseBasis,
        "target": Target,
        "variant": Variant,
        "holdings_at": Moment,
        "date": dt.datetime.date,
    }
    for name, convert in conversions.items():
        if stated[name] is not None:
            stated[name] = convert(stated[name])
    for header, column in stated["map"].items():
        if column in _VALUES:
            stated["column"] = header
    stated["map"] = {header: c for header, c in stated["map"].items() if c not in _VALUES}
    on_conflict = OnConflict.STOP
    if keep:
        on_conflict = OnConflict.KEEP
    elif replace:
        on_conflict = OnConflict.REPLACE
    options = Options(on_conflict=on_conflict, **stated)

    if options.index and options.name:
        raise click.UsageError("Pass --index for an official level, or --name for another series.")
    if options.index and options.target is Target.PRICES:
        raise click.UsageError("--index is for holdings and official levels, not for prices.")
    if (options.name or options.percent) and options.target is not Target.SERIES:
        raise click.UsageError("--name and --percent need --as series.")
    if (options.date or options.holdings_at) and not options.index:
        raise click.UsageError("--date and --holdings-at need --index.")
    return options


def _files_in(path: Path) -> list[Path]:
    """List a folder's files. Of a folder that `export` wrote, list one for each index and day."""
    from index_pipeline.ingest.folder import data_files_in
    from index_pipeline.sources.vendors.files.exported_files import exported_days_in

    if not path.is_dir():
        return [path]
    return exported_days_in(path) or data_files_in(path)


def _show_rows(outcome: "ImportOutcome", dry_run: bool) -> None:
    click.echo(f"{outcome.path.name}: {outcome.plan.summary}")
    lines = []
    for file in outcome.plan.files:
        counts = {
            "to add" if dry_run else "added": file.added,
            "to change" if dry_run else "changed": len(file.rows) - file.added,
            "there already": file.unchanged,
        }
        done = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        if file.table == "doubts" and len(file.removed) > file.added:
            done = ", ".join(filter(None, (done, f"{len(file.removed) - file.added:,} settled")))
        if done:
            lines.append(f"  {file.name}: {done}")
    if len(lines) > _MOST_LINES:
        hidden = f"  ... and {len(lines) - _MOST_LINES:,} more files"
        lines = [*lines[: _MOST_LINES - 1], hidden, lines[-1]]
    for line in lines:
        click.echo(line)


def _show_missing_rates(data: Path) -> None:
    from index_pipeline.sources.vendors.files.importer import currencies_without_rates

    missing = currencies_without_rates(data)
    if missing:
        line = (
            f"note: fx has no rates for {', '.join(missing)}, so an index in another currency, "
            "such as the one in USD that `init` writes, will stop. Import rates, such as the ECB's "
            "eurofxref-hist.zip, or give the rulebook the securities' own currency."
        )
        click.echo(textwrap.fill(line, 100, subsequent_indent="  "), err=True)


def _show_notes(outcomes: list["ImportOutcome"], warnings: bool) -> None:
    """Print each note, or each warning, once, with the securities or files that it is about."""
    from index_pipeline.sources.vendors.remarks import some_of

    subjects_by_note: dict[str, list[str]] = defaultdict(list)
    for outcome in outcomes:
        for note in outcome.plan.notes:
            if note.is_warning == warnings:
                subjects_by_note[note.text].append(note.security_id or outcome.path.name)
        for file in outcome.plan.files:
            if file.kept and not warnings:
                text = (
                    f"{len(file.kept):,} value(s) differ from the folder's, which are kept. Pass "
                    f"--replace to take the file's. The first is {file.kept[0]}."
                )
                subjects_by_note[text].append(outcome.path.name)
    for text, repeated in subjects_by_note.items():
        line = f"{'warning' if warnings else 'note'}: {some_of(dict.fromkeys(repeated))}: {text}"
        click.echo(
            textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False), err=True
        )
