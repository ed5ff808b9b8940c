"""Reads official levels and interest rates, for the table `series`."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.common.reference.terms import Variant
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.layout.headers import KnownHeaders, normalise_header
from index_pipeline.ingest.settings import ReadOptions
from index_pipeline.sources.vendors.data_folder.writer import ByName
from index_pipeline.sources.vendors.files.dated_columns import (
    DatedTable,
    dated_tables,
    find_dated_table,
    read_values,
)
from index_pipeline.sources.vendors.files.grid import Download, Options, find_columns
from index_pipeline.sources.vendors.files.live_day import live_day
from index_pipeline.sources.vendors.files.one_of_several import named_by, rows_of_one
from index_pipeline.sources.vendors.files.price_fields import (
    VALUE_FIELDS,
    PriceField,
    meaning_of,
    parse_header,
)
from index_pipeline.sources.vendors.files.price_layouts import PriceGrid, find_prices
from index_pipeline.sources.vendors.files.unread import name_unused
from index_pipeline.sources.vendors.refusal import Refusal, either, without
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import symbol_in_name

# FRED's ids of daily interest rates, which are all in percent.
FRED_INTEREST = re.compile(
    r"SOFR(\d+DAYAVG)?|DFF|EFFR|OBFR|IORB|DPRIME|DGS\d+(MO)?|DTB(\d|4WK|1YR)|IUDSOIA"
    r"|ECBESTRVOLWGTTRMDMNRT|ECBDFR"
)
_IN_PERCENT = re.compile(r"[ _]*\(?(%|pct|percent)\)?$", re.IGNORECASE)
_OWNERS = {"index_id": "indexid indexcode indexsymbol index indexname symbol"}
_NAME = re.compile(r"[\^.]?[^\W\d]")  # and no value, date or time
_LEVEL_HEADERS = ("level", "indexlevel", "indexvalue")
_VALUE_HEADERS = (*_LEVEL_HEADERS, "value", "rate", "ratepct")
# What stands in for a level in a comparison. A fund's adjusted close has its dividends.
_FUND_HEADERS = ("adjclose", "close", "closelast", "pxlast", "lastprice", "nav")
# Under a name that no file uses, so that only the headers that are asked for count.
_COMPARED = Table("levels", "", (), (Column("compared_level", "number", ""),))
_NAMES_A_TOTAL_RETURN = re.compile(r"total.?return|gross|(?<![a-z])(net|[gn]?tr)(?![a-z])")
# A rate above this fraction a year is more likely written in percent.
_LARGEST_LIKELY_RATE = 0.25
_SMALLEST_LIKELY_LEVEL = 25


@dataclass
class SeriesFile:
    """The values in one file for the table series, and a central bank's rates for fx."""

    bank: str | None = None  # whose file it is
    values: ByName = field(default_factory=lambda: defaultdict(dict))
    rates: ByName = field(default_factory=lambda: defaultdict(dict))
    remarks: Remarks = field(default_factory=Remarks)


def level_name(index_id: str, variant: str) -> str:
    """Name an index's official level in the series table."""
    return f"{index_id}.{variant}"


def from_percent(value: float) -> float:
    """Turn 5.31 into the very number that 0.0531 is."""
    return float(Decimal(repr(value)) / 100)


def read_series(download: Download) -> SeriesFile | None:
    """Read a table by date, or a vendor's history of an index; None if the file is neither."""
    table = _table_of_history(download) or find_dated_table(download)
    if table is None:
        return None
    options = download.options
    found = SeriesFile()
    table = _of_one_series(download, table)
    columns = _value_columns(table, options)
    own_names = _names_by_row(download, table)
    if own_names and len(columns) > 1:
        raise _choose("has several columns of values", columns)
    names = {} if own_names else _names_by_column(download, columns, found.remarks)
    in_percent = {column for column, header in columns.items() if _is_percent(download, header)}
    cells = read_values(download, table, columns)
    days, exchange = {cell.row: cell.date for cell in cells}, EXCHANGES.get(options.exchange or "")
    live = live_day(download, table.header, table.date_column, days, exchange, found.remarks)
    for cell in cells:
        name = own_names.get(cell.row) if own_names else names[cell.column]
        if name is None or cell.date == live:
            continue  # of a variant that was not asked for, or no close yet
        is_percent = cell.is_percent or cell.column in in_percent
        value = from_percent(cell.value) if is_percent else cell.value
        if options.index and value <= 0:
            raise PipelineError(f"row {cell.row + 1} has the level {value:g}.")
        if found.values[name].setdefault(cell.date, value) != value:
            raise PipelineError(f"row {cell.row + 1} has a second value of {name} for {cell.date}.")
    if not found.values:
        raise Refusal(f"has no levels of the {options.variant} variant.", [without("--variant")])
    labels = [c for c, h in table.headers.items() if own_names and h.lower() in ("variant", "name")]
    rows = [row for row in table.rows if own_names.get(row, True)]
    name_unused(download, table.header, rows, [table.date_column, *columns, *labels], found.remarks)
    if in_percent:
        found.remarks.note("the values are turned from percent into fractions.")
    elif not options.index:
        _warn_if_like_percent(found)
    return found


def _of_one_series(download: Download, table: DatedTable) -> DatedTable:
    """Keep the rows that are asked for, where a column tells several series of a day apart."""
    options, headers = download.options, download.grid[table.header]
    by_row = ["variant"] if options.index or options.name else ["variant", "name"]
    known = [table.date_column, *(c for c, h in table.headers.items() if h.lower() in by_row)]
    keys = list(zip(*(download.texts(column, table.rows) for column in known), strict=True))
    if len(set(keys)) == len(keys):
        return table
    owners = list(find_columns(headers, _OWNERS).values())
    for column in table.headers:
        labels = download.texts(column, table.rows)
        if all(map(_NAME.match, labels)) and len({*zip(keys, labels, strict=True)}) > len({*keys}):
            owners.append(column)
    rows, _ = rows_of_one(download, table.rows, owners, _flag_of_name(options), "levels")
    others = {column: name for column, name in table.headers.items() if column not in owners}
    return replace(table, rows=rows, headers=others or table.headers)


def _flag_of_name(options: Options) -> str:
    return "--index" if options.index else "--name"


def named_levels(download: Download, variant: str) -> DatedTable | None:
    """Find the column to compare an index with: that of `--column`, or of the likeliest header."""
    usual = (*_LEVEL_HEADERS, *_FUND_HEADERS, variant, "price", "value")
    wanted = [download.options.column] if download.options.column else usual
    known = KnownHeaders(_COMPARED, ReadOptions(), {"compared_level": wanted})
    for table in dated_tables(download):
        claims = sorted(
            (meaning.rank, column, meaning.power)
            for column, header in table.headers.items()
            for meaning in known.meanings(header)
        )
        if claims:
            rank, column, power = claims[0]
            if len(claims) > 1 and claims[1][0] == rank:
                raise PipelineError(f"has several columns '{table.headers[column]}'. Remove one.")
            return replace(table, headers={column: table.headers[column]}, power=power)
    return None


def only_series(download: Download) -> DatedTable | None:
    """Find the one history of a vendor's download, or the one column of a table by date."""
    prices = find_prices(download)
    if prices and len(prices.series) == 1:
        return _history_table(download, prices, PriceField.ADJUSTED_CLOSE, PriceField.CLOSE)
    table = None if prices else find_dated_table(download)
    return table if table and len(table.headers) == 1 else None


def _table_of_history(download: Download) -> DatedTable | None:
    """Find the closes of a vendor's download, which may have several rows of headers."""
    if download.options.column:
        return None
    prices = find_prices(download)
    if not prices or not prices.fields or not prices.series:
        return None
    if len(prices.series) > 1:
        symbols = {each.symbol or "": {each.symbol or ""} for each in prices.series}
        if len(symbols) < len(prices.series):
            raise PipelineError(f"holds {len(prices.series)} histories. Import one at a time.")
        meant = named_by(download, _flag_of_name(download.options), symbols, "levels")
        prices.series = [each for each in prices.series if each.symbol == meant]
    if any(_variant_of(header) for header in prices.series[0].unused_columns.values()):
        return None
    return _history_table(download, prices, PriceField.CLOSE, PriceField.ADJUSTED_CLOSE)


def _history_table(download: Download, prices: PriceGrid, *fields: PriceField) -> DatedTable | None:
    """Take the first of these fields that a lone history has."""
    [series] = prices.series
    column = next((series.columns[name] for name in fields if name in series.columns), None)
    if column is None or not series.rows:
        return None
    label = series.symbol or download.cell(prices.header, column)
    return DatedTable(prices.header, series.columns[PriceField.DATE], {column: label}, series.rows)


def _variant_of(header: str) -> Variant | None:
    name = normalise_header(header)
    return Variant(name) if name in tuple(Variant) else None


def _value_columns(table: DatedTable, options: Options) -> dict[int, str]:
    """Choose the columns to import: the one asked for, the one that is plainly meant, or all."""
    names = {column: normalise_header(header) for column, header in table.headers.items()}
    if options.column:
        wanted = [normalise_header(options.column)]
        if wanted[0] not in names.values():
            raise _choose(f"has no column '{options.column}'", table.headers)
    elif options.variant and options.variant in names.values():
        wanted = [options.variant]
    else:
        wanted = [name for name in _VALUE_HEADERS if name in names.values()][:1]
    chosen = {column: table.headers[column] for column, name in names.items() if name in wanted}
    return chosen or table.headers


def _choose(problem: str, columns: dict[int, str]) -> Refusal:
    message = f"{problem}: pass --column with one of {some_of(columns.values())}."
    return Refusal(message, either("--column", columns.values()))


def _names_by_row(download: Download, table: DatedTable) -> dict[int, str | None]:
    """Name each row's series, in a file with a column of variants or names."""
    options = download.options
    places = {normalise_header(header): column for column, header in table.headers.items()}
    if "variant" in places:
        if not options.index:
            raise Refusal("has levels by variant. Pass --index ID.", [("--index", "ID")])
        names: dict[int, str | None] = {}
        for row in table.rows:
            variant = _variant_of(download.cell(row, places["variant"]))
            if variant is None:
                raise PipelineError(f"row {row + 1} has a variant other than price, gross or net.")
            is_wanted = options.variant in (None, variant)
            names[row] = level_name(options.index, variant) if is_wanted else None
        return names
    if "name" in places and not options.index and not options.name:
        return {row: download.cell(row, places["name"]) or "unnamed" for row in table.rows}
    return {}


def _names_by_column(
    download: Download, columns: dict[int, str], remarks: Remarks
) -> dict[int, str]:
    options = download.options
    variants = {column: _variant_of(header) for column, header in columns.items()}
    if options.index and not options.variant and all(variants.values()):
        return {column: level_name(options.index, str(each)) for column, each in variants.items()}
    if len(columns) > 1 and (options.index or options.name):
        refusal = _choose("has several columns of values", columns)
        raise Refusal(
            f"{refusal} If they are weights by date, pass --as constituents.",
            [("--as", "constituents"), *refusal.ways],
        )
    return {column: _name_of(download, header, remarks) for column, header in columns.items()}


def _name_of(download: Download, header: str, remarks: Remarks) -> str:
    options = download.options
    if options.name:
        return options.name
    if options.index and options.variant:
        return level_name(options.index, options.variant)
    if options.index:
        if _NAMES_A_TOTAL_RETURN.search(f"{header} {download.path.stem}".lower()):
            message = "may hold a total return. Pass --variant price, gross or net."
            raise Refusal(message, either("--variant", Variant))
        remarks.note("the levels are taken for the price variant; if not, pass --variant.")
        return level_name(options.index, Variant.PRICE)
    if parse_header(header).name not in _VALUE_HEADERS and meaning_of(header) not in VALUE_FIELDS:
        return _IN_PERCENT.sub("", header) or header
    symbol = symbol_in_name(download.path.name)
    if not symbol:
        raise Refusal(
            "does not name its series. Pass --index ID for an official level, or else --name NAME.",
            [("--index", "ID"), ("--name", "NAME")],
        )
    return symbol


def _is_percent(download: Download, header: str) -> bool:
    if download.options.percent or _IN_PERCENT.search(header):
        return True
    is_from_fred = download.cell(0, 0) in ("DATE", "observation_date")
    return is_from_fred and bool(FRED_INTEREST.fullmatch(header))


def _warn_if_like_percent(found: SeriesFile) -> None:
    largest = {name: max(map(abs, values.values())) for name, values in found.values.items()}
    doubtful = [
        f"{name} reaches {value:g}"
        for name, value in largest.items()
        if _LARGEST_LIKELY_RATE < value < _SMALLEST_LIKELY_LEVEL
    ]
    if doubtful:
        found.remarks.warn(
            f"{some_of(doubtful)}. Interest rates must be fractions a year: if these are in "
            "percent, import again with --percent --replace."
        )
