"""Finds the price series in a grid: which columns hold which field of which security.

Vendors stack a row of symbols above or below the row of fields, set blocks with their own dates
side by side, or name the security in a column, in a title or not at all.
"""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest import limits
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NULL_MARKERS
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.vendors.files.grid import Download
from index_pipeline.vendors.symbols import BLOOMBERG_TICKER


class PriceField(StrEnum):
    """What a column of a price history holds."""

    DATE = "date"
    SYMBOL = "symbol"
    CLOSE = "close"
    ADJUSTED_CLOSE = "adjusted"
    VOLUME = "volume"
    DIVIDEND = "dividend"
    SPLIT = "split"
    CURRENCY = "currency"
    OTHER = "other"  # not imported, but it shows where a security's block of columns begins


# Normalised headers. Where a file has two for one field, the earlier is taken.
_FIELD_NAMES = {
    PriceField.DATE: "date dates observationdate datetime timestamp time tradedate day "
    "data datum fecha",
    PriceField.SYMBOL: "ticker symbol symbols security securityid ric",
    PriceField.CLOSE: "close closelast pxlast lastprice closeprice closingprice 4close last price "
    "zamkniecie zuletzt dernier ultimo schlusskurs schluss",
    PriceField.ADJUSTED_CLOSE: "adjclose adjustedclose adjusted closeadj 5adjustedclose",
    PriceField.VOLUME: "volume vol pxvolume wolumen volumen 5volume 6volume",
    PriceField.DIVIDEND: "dividends dividend divcash dividendamount exdividend 7dividendamount",
    PriceField.SPLIT: "stocksplits splits splitfactor splitcoefficient splitratio "
    "8splitcoefficient",
    PriceField.CURRENCY: "currency crncy",
    PriceField.OTHER: "open high low pxopen pxhigh pxlow otwarcie najwyzszy najnizszy",
}
_FIELDS = {
    name: (meaning, rank)
    for meaning, names in _FIELD_NAMES.items()
    for rank, name in enumerate(names.split())
}
_VALUES = {PriceField.CLOSE, PriceField.ADJUSTED_CLOSE, PriceField.DIVIDEND, PriceField.SPLIT}
# The table on Yahoo's page has these as rows among the prices.
_EVENT = re.compile(r"(?P<dividend>[\d.,]+) Dividend|(?P<split>[\d.]+:[\d.]+) Stock Splits?")
_SYMBOL_LABELS = ("security", "ticker", "symbol")


class _ColumnHeader(NamedTuple):
    """What a header says of its column."""

    meaning: PriceField | None = None
    rank: int = 0  # its place among the field's headers
    symbol: str | None = None


class ActionRow(NamedTuple):
    """A dividend or split that stands in a row of its own, among the prices."""

    row: int
    field: PriceField
    text: str  # the amount or the ratio


@dataclass
class PriceSeries:
    """Where in the grid one security's history is."""

    symbol: str | None
    columns: dict[str, int]  # by PriceField
    rows: list[int] = field(default_factory=list)
    currency: str | None = None
    action_rows: list[ActionRow] = field(default_factory=list)


@dataclass
class PriceGrid:
    """The price series that a grid holds."""

    headers: list[str]  # the row of fields, as the file spells it
    series: list[PriceSeries]
    has_symbol_row: bool


def find_prices(download: Download) -> PriceGrid | None:
    """Locate each security's dates, closes and other fields; None if the grid has no prices."""
    grid = download.grid
    head = range(min(len(grid), limits.MAX_TITLE_ROWS))
    header = next((row for row in head if _is_field_row(download, row)), None)
    if header is None:
        return _closes_by_column(download)
    # Up to three more rows of labels can follow.
    below = range(header + 1, min(header + 5, len(grid)))
    start = next((row for row in below if any(map(_is_day, grid[row]))), header + 1)
    fields = _column_headers(download, header, start)
    dates = _date_columns(download, header, start, fields)
    if not dates:
        return None
    symbols = _symbol_row(download, header, start, fields, dates)
    series = []
    for (symbol, _), columns in _blocks(download, header, fields, dates, symbols).items():
        if _VALUES & set(columns):
            block_symbol = symbol or _title_value(download, header, _SYMBOL_LABELS)
            series += _series(download, block_symbol, columns, start)
    for one in series:
        one.currency = one.currency or _title_value(download, header, ("currency",))
    return PriceGrid(grid[header], series, bool(symbols)) if series else None


def _column_headers(download: Download, header: int, start: int) -> list[_ColumnHeader]:
    width = max(len(cells) for cells in download.grid[header : start + 1])
    fields = [_parse_header(download.cell(header, column)) for column in range(width)]
    if start > header + 1:
        for column in range(2, width):
            merged = not download.cell(header, column) and download.cell(header + 1, column)
            if merged and fields[column - 1].meaning is not PriceField.DATE:
                # In a workbook, one cell spans all the symbols of a field.
                fields[column] = fields[column - 1]
    return fields


def _date_columns(
    download: Download, header: int, start: int, fields: list[_ColumnHeader]
) -> list[int]:
    dates = []
    for column, described in enumerate(fields):
        labels = [_meaning(download.cell(row, column)) for row in range(header, start)]
        # DAY is a ticker too, so a label under `Close` does not make a column of dates.
        is_value = column > 0 and described.meaning not in (None, PriceField.DATE)
        if is_date(download.cell(start, column)) or (PriceField.DATE in labels and not is_value):
            dates.append(column)
    return dates


def _blocks(
    download: Download,
    header: int,
    fields: list[_ColumnHeader],
    dates: list[int],
    symbols: dict[int, str],
) -> dict[tuple[str | None, int], dict[str, int]]:
    """Group the columns by their symbol and their column of dates, one column for each field."""
    blocks: dict[tuple[str | None, int], dict[str, int]] = {}
    for column, (meaning, rank, symbol) in enumerate(fields):
        if meaning is None or column in dates:
            continue
        date_column = dates[0]
        if symbols:
            date_column = max((left for left in dates if left < column), default=dates[0])
        block = (symbol or symbols.get(column), date_column)
        columns = blocks.setdefault(block, {PriceField.DATE: date_column})
        if meaning not in columns or rank < fields[columns[meaning]].rank:
            columns[meaning] = column
        elif rank == fields[columns[meaning]].rank and meaning in _VALUES:
            name = download.cell(header, column)
            raise PipelineError(f"has several columns '{name}', and no symbol above each.")
    return blocks


def _parse_header(header: str) -> _ColumnHeader:
    """Read a plain header, or one with a symbol, as in Close_A, A.Close or ('Close', 'A')."""
    if normalise_header(header) in _FIELDS:
        return _ColumnHeader(*_FIELDS[normalise_header(header)])
    symbol = r"(?P<symbol>\^?[A-Z0-9][A-Z0-9.=-]*)"
    name = r"(?P<name>[A-Z][a-z]+(?: [A-Z][a-z]+)?)"
    for first, second in ((name, symbol), (symbol, name)):
        match = re.fullmatch(rf"(?:\(')?{first}(?:[_.]|', '){second}(?:'\))?", header[:80])
        if match and normalise_header(match["name"]) in _FIELDS:
            meaning, rank = _FIELDS[normalise_header(match["name"])]
            return _ColumnHeader(meaning, rank, match["symbol"])
    return _ColumnHeader()


def _meaning(header: str) -> PriceField | None:
    return _parse_header(header).meaning


def _is_day(cell: str) -> bool:
    return is_date(cell) or bool(re.fullmatch(r"(19|20)\d{6}|[2-5]\d{4}", cell))


def _is_footer(date_cell: str) -> bool:
    return not date_cell[:1].isdigit() and not is_date(date_cell)


def _is_field_row(download: Download, row: int) -> bool:
    cells = download.grid[row]
    meanings = [_meaning(cell) for cell in cells]
    if not _VALUES.intersection(meanings) or any(map(is_date, cells)):
        return False
    if PriceField.DATE in meanings:
        return True
    # A title such as `Field, PX_LAST` has no date header, and no dates right below its labels.
    following = download.grid[row + 1 : row + 4]
    if not any(is_date(cell) for later in following for cell in later):
        return False
    # What stands above the dates: nothing, or the name that pandas gives to the row of fields.
    corner = cells[0]
    return not corner or meanings[0] is PriceField.CLOSE or normalise_header(corner) == "attributes"


def _symbol_row(
    download: Download,
    header: int,
    start: int,
    fields: list[_ColumnHeader],
    dates: list[int],
) -> dict[int, str]:
    """Each column's symbol, where a row next to the fields names them."""
    rows_below = range(header + 1, start)
    rows_above = [row for row in (header - 1, header - 2) if row >= 0]
    for row in (*rows_below, *rows_above):
        labels = {column: cell for column, cell in enumerate(download.grid[row]) if cell}
        tickers = {c: cell for c, cell in labels.items() if BLOOMBERG_TICKER.fullmatch(cell)}
        first = normalise_header(download.cell(row, 0))
        if not tickers and first in ("", "ticker", "symbols"):
            labels.pop(0, None)
            valued = [c for c, (meaning, _, _) in enumerate(fields) if meaning and c not in dates]
            is_fields = all(_meaning(cell) or cell.startswith("PX_") for cell in labels.values())
            if valued and valued[0] in labels and (first or not is_fields):
                tickers = labels
        if tickers:
            return _symbol_of_each_column(labels, tickers, len(fields))
    return {}


def _symbol_of_each_column(
    labels: dict[int, str], tickers: dict[int, str], width: int
) -> dict[int, str]:
    """A symbol stands over the first column of its block; a lone symbol may stand anywhere."""
    if len(tickers) == 1:
        [only] = tickers.values()
        return dict.fromkeys(range(width), only)
    found = {}
    symbol = None
    for column in range(width):
        symbol = labels.get(column, symbol)
        if symbol:
            found[column] = symbol
    return found


def _title_value(download: Download, header: int, labels: tuple[str, ...]) -> str | None:
    """Find the value beside one of the labels in the rows above the header."""
    for cells in download.grid[:header]:
        filled = [cell for cell in cells if cell]
        if len(filled) == 2 and normalise_header(filled[0]) in labels:
            return filled[1]
        if len(filled) == 1 and labels == _SYMBOL_LABELS and BLOOMBERG_TICKER.fullmatch(filled[0]):
            return filled[0]
    return None


def _closes_by_column(download: Download) -> PriceGrid | None:
    """A header of symbols with no fields: each column is one security's closes."""
    for row, cells in enumerate(download.grid[: limits.MAX_TITLE_ROWS]):
        meanings = [_meaning(cell) for cell in cells]
        has_date_label_row = normalise_header(download.cell(row + 1, 0)) == "date"
        start = row + 2 if has_date_label_row else row + 1
        first = next((c for c in range(len(cells)) if is_date(download.cell(start, c))), None)
        if first is None or any(map(is_date, cells)):
            continue
        named = has_date_label_row or meanings[first] == PriceField.DATE or not cells[first]
        symbols = {c: cell for c, cell in enumerate(cells) if c > first and cell}
        if named and symbols and PriceField.SYMBOL not in [meanings[column] for column in symbols]:
            series = [
                one
                for column, symbol in symbols.items()
                for one in _series(
                    download, symbol, {PriceField.DATE: first, PriceField.CLOSE: column}, start
                )
            ]
            return PriceGrid(cells, series, False)
    return None


def _series(
    download: Download, symbol: str | None, columns: dict[str, int], start: int
) -> list[PriceSeries]:
    """One series, or one for each symbol in the symbol column."""
    found: dict[str | None, PriceSeries] = {}
    values = [column for meaning, column in columns.items() if meaning in _VALUES]
    end = len(download.grid)
    while end > start and _is_footer(download.cell(end - 1, columns[PriceField.DATE])):
        end -= 1
    for row in range(start, end):
        event = _EVENT.fullmatch(download.cell(row, columns[PriceField.DATE] + 1))
        if event and event.lastgroup and PriceField.SYMBOL not in columns:
            series = found.setdefault(symbol, PriceSeries(symbol, columns))
            series.action_rows.append(
                ActionRow(row, PriceField(event.lastgroup), event[event.lastgroup])
            )
            continue
        cells = [download.cell(row, column) for column in values]
        if all(not cell or cell in NULL_MARKERS or cell.startswith("#N/A") for cell in cells):
            continue  # a day without a close, a blank row or a footer
        if download.grid[row] == download.grid[start - 1]:
            continue  # the header again
        key = (
            download.cell(row, columns[PriceField.SYMBOL])
            if PriceField.SYMBOL in columns
            else symbol
        )
        series = found.setdefault(key, PriceSeries(key or None, columns))
        series.rows.append(row)
        if PriceField.CURRENCY in columns:
            series.currency = download.cell(row, columns[PriceField.CURRENCY]) or series.currency
    return list(found.values())
