"""Reads the values of `import`'s flags, and checks them against each other."""

import codecs
import datetime as dt
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from index_pipeline.sources.vendors.files.grid import Options

_VALUES = ("close", "value", "level")  # to map a header to one of these is to pass it as --column


def parse_currency_or_exchange(
    _: click.Context, option: click.Parameter, text: str | None
) -> str | None:
    """Give the code of a currency or an exchange, by any name that is known for it."""
    from index_pipeline.common.reference.exchanges import exchange_code
    from index_pipeline.common.reference.iso_codes import currency_code

    code_of = currency_code if option.name == "currency" else exchange_code
    if text is not None and not code_of(text):
        raise click.BadParameter(f"'{text}' is not a known {option.name}.")
    return code_of(text) if text else None


def parse_splits(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[dt.date, float]:
    """Read each DATE:RATIO."""
    splits: dict[dt.date, float] = {}
    for text in texts:
        day, _colon, size = text.partition(":")
        try:
            ex_date, ratio = dt.date.fromisoformat(day), float(size)
            if not 0 < ratio < math.inf:
                raise ValueError(size)
        except ValueError:
            hint = "Write the ex-date and new shares per old, such as 2020-08-31:4."
            raise click.BadParameter(f"'{text}' is not a split. {hint}") from None
        if splits.setdefault(ex_date, ratio) != ratio:
            raise click.BadParameter(f"{ex_date} has two ratios. Give one, or their product.")
    return splits


def parse_map(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Read each HEADER=COLUMN."""
    from index_pipeline.sources.vendors.files.position_tables import HEADERS
    from index_pipeline.sources.vendors.files.price_fields import MAPPED_FIELDS

    known = sorted({*HEADERS, *MAPPED_FIELDS, *_VALUES})
    columns: dict[str, str] = {}
    for text in texts:
        header, _sign, column = (part.strip() for part in text.rpartition("="))
        column = column.lower()
        if columns.setdefault(header, column) != column:
            raise click.BadParameter(f"'{header}' is mapped to two columns.")
        if not header or column not in ("", *known):
            hint = (
                f"Write HEADER=COLUMN, with nothing or one of these as COLUMN: {', '.join(known)}."
            )
            raise click.BadParameter(f"'{text}' names no column. {hint}")
    named = [column for column in columns.values() if column]
    if len(set(named)) < len(named):
        raise click.BadParameter("Two headers are mapped to one column.")
    return columns


def check_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    """Refuse a name that is no text encoding's."""
    try:
        "".encode(codecs.lookup(name or "utf-8").name)
    except LookupError:
        raise click.BadParameter(f"'{name}' is not an encoding such as cp1250.") from None
    return name


def options_from(stated: dict[str, Any]) -> "Options":
    """Check the flags against each other, and give them their types."""
    from index_pipeline.common.reference.terms import Moment, Variant
    from index_pipeline.sources.vendors.data_folder.conflicts import OnConflict
    from index_pipeline.sources.vendors.files.grid import CloseBasis, Options, Target

    keep, replace = stated.pop("keep"), stated.pop("replace")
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
            if stated["column"] not in (None, header):
                raise click.UsageError(
                    f"'{stated['column']}' and '{header}' are both named as the column of values."
                )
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
