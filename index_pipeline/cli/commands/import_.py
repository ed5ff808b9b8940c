"""`index-pipeline import`."""

import textwrap
from pathlib import Path
from typing import Any

import click

from index_pipeline.cli import main
from index_pipeline.cli.importing import flags
from index_pipeline.cli.options import data_to_fill
from index_pipeline.cli.terminal import quoted_for_shell

_MOST_ADVISED = 5  # of refused files, since each is read again for every command that is tried


@main.command("import")
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FILE...",
    type=click.Path(exists=True, path_type=Path),
)
@data_to_fill
@click.option(
    "--security",
    metavar="ID",
    help="The security_id to import under. Default: the symbol in the file, or in its name.",
)
@click.option(
    "--currency",
    metavar="CODE",
    callback=flags.parse_currency_or_exchange,
    help="The currency of the closes; GBX for pence. Default: the exchange's usual one.",
)
@click.option(
    "--exchange",
    metavar="MIC",
    callback=flags.parse_currency_or_exchange,
    help="The exchange, such as XNAS. Default: the one that the symbol's suffix names.",
)
@click.option(
    "--split",
    "splits",
    multiple=True,
    metavar="DATE:RATIO",
    callback=flags.parse_splits,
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
    callback=flags.parse_map,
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
    callback=flags.check_encoding,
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
def import_(files: tuple[Path, ...], data: Path, **stated: Any) -> None:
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
    from index_pipeline.cli.importing import advice, output
    from index_pipeline.sources.vendors.files.importer import import_files

    options = flags.options_from(stated)
    paths = [path for given in files for path in _files_in(given)]
    if not paths:
        raise click.UsageError("The folder holds no CSV, Parquet or Excel file.")
    failures = []
    imported = []
    for outcome in import_files(paths, data, options):
        if outcome.failure:
            failures.append(outcome)
        else:
            output.show_rows(outcome, options.dry_run)
            imported.append(outcome)
    output.show_remarks(imported, warnings=False)
    output.show_remarks(imported, warnings=True)
    if imported and not options.dry_run:
        output.show_missing_rates(data)
    if failures:
        count = f"{len(failures)} of {len(paths)} file(s) not imported:"
        told = [advice.refusal_text(each) for each in failures[:_MOST_ADVISED]]
        told += [f"{each.path.name}: {each.failure}" for each in failures[_MOST_ADVISED:]]
        raise click.ClickException("\n".join([count, *(textwrap.indent(t, "  ") for t in told)]))
    if not options.dry_run:
        click.echo(f"Next: index-pipeline check --data {quoted_for_shell(str(data))}")


def _files_in(path: Path) -> list[Path]:
    """List a folder's files. Of a folder that `export` wrote, list one for each index and day."""
    from index_pipeline.ingest.folder import data_files_in
    from index_pipeline.sources.vendors.files.exported_files import exported_days_in

    if not path.is_dir():
        return [path]
    return exported_days_in(path) or data_files_in(path)
