"""Finds the price series in a grid: which columns hold which field of which security.

Vendors stack a row of symbols above or below the row of fields, set blocks with their own dates
side by side, or name the security in a column, in a title or not at all.
"""

import re
from dataclasses import dataclass, field

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest import limits
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NULL_MARKERS
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.vendors.files.grid import Download
from index_pipeline.vendors.symbols import BLOOMBERG_TICKER

_FIELD_NAMES = {
    "date": "date dates observationdate datetime timestamp time tradedate day data datum fecha",
    "symbol": "ticker symbol symbols security securityid ric",
    "close": "close closelast pxlast lastprice closeprice closingprice 4close last price "
    "zamkniecie zuletzt dernier ultimo schlusskurs schluss",
    "adjusted": "adjclose adjustedclose adjusted closeadj 5adjustedclose",
    "volume": "volume vol pxvolume wolumen volumen 5volume 6volume",
    "dividend": "dividends dividend divcash dividendamount exdividend 7dividendamount",
    "split": "stocksplits splits splitfactor splitcoefficient splitratio 8splitcoefficient",
    "currency": "currency crncy",
    "other": "open high low pxopen pxhigh pxlow otwarcie najwyzszy najnizszy",
}
_FIELDS = {
    name: (meaning, rank)
    for meaning, names in _FIELD_NAMES.items()
    for rank, name in enumerate(names.split())
}
_VALUES = {"close", "adjusted", "dividend", "split"}
# The table on Yahoo's page has these as rows among the prices.
_EVENT = re.compile(r"(?P<dividend>[\d.,]+) Dividend|(?P<split>[\d.]+:[\d.]+) Stock Splits?")
_TITLES = ("security", "ticker", "symbol")


@dataclass
class Series:
    symbol: str | None
    columns: dict[str, int]  # by field
    rows: list[int] = field(default_factory=list)
    currency: str | None = None
    events: list[tuple[int, str, str]] = field(default_factory=list)  # row, field and value


@dataclass
class PriceGrid:
    headers: list[str]  # the row of fields, as the file spells it
    series: list[Series]
    has_symbol_row: bool


def find_prices(download: Download) -> PriceGrid | None:
    grid = download.grid
    head = range(min(len(grid), limits.MAX_TITLE_ROWS))
    header = next((row for row in head if _is_field_row(download, row)), None)
    if header is None:
        return _closes_by_column(download)
    # Up to three more rows of labels can follow.
    below = range(header + 1, min(header + 5, len(grid)))
    start = next((row for row in below if any(map(_is_day, grid[row]))), header + 1)
    width = max(len(cells) for cells in grid[header : start + 1])
    fields = [_field(download.cell(header, column)) for column in range(width)]
    for column in range(2, width if start > header + 1 else 0):
        merged = not download.cell(header, column) and download.cell(header + 1, column)
        if merged and fields[column - 1][0] != "date":
            fields[column] = fields[column - 1]  # in a workbook, one cell spans a field's symbols

    def holds_dates(column: int) -> bool:
        labels = [_field(download.cell(row, column))[0] for row in range(header, start)]
        is_value = column and fields[column][0] not in ("", "date")  # DAY is a ticker too
        return is_date(download.cell(start, column)) or ("date" in labels and not is_value)

    dates = list(filter(holds_dates, range(width)))
    if not dates:
        return None
    symbols = _symbol_row(download, header, start, fields, dates)
    blocks: dict[tuple[str | None, int], dict[str, int]] = {}
    for column, (meaning, rank, symbol) in enumerate(fields):
        if meaning and column not in dates:
            date = max((d for d in dates if d < column), default=dates[0]) if symbols else dates[0]
            columns = blocks.setdefault((symbol or symbols.get(column), date), {"date": date})
            if meaning not in columns or rank < fields[columns[meaning]][1]:
                columns[meaning] = column
            elif rank == fields[columns[meaning]][1] and meaning in _VALUES:
                name = download.cell(header, column)
                raise PipelineError(f"has several columns '{name}', and no symbol above each.")
    series = []
    for (symbol, _), columns in blocks.items():
        if _VALUES & set(columns):
            series += _series(download, symbol or _title(download, header, _TITLES), columns, start)
    for one in series:
        one.currency = one.currency or _title(download, header, ("currency",))
    return PriceGrid(grid[header], series, bool(symbols)) if series else None


def _field(header: str) -> tuple[str, int, str | None]:
    """A header's meaning and rank, and its symbol, as in Close_A, A.Close or ('Close', 'A')."""
    if normalise_header(header) in _FIELDS:
        return *_FIELDS[normalise_header(header)], None
    symbol = r"(?P<symbol>\^?[A-Z0-9][A-Z0-9.=-]*)"
    name = r"(?P<name>[A-Z][a-z]+(?: [A-Z][a-z]+)?)"
    for first, second in ((name, symbol), (symbol, name)):
        match = re.fullmatch(rf"(?:\(')?{first}(?:[_.]|', '){second}(?:'\))?", header[:80])
        if match and normalise_header(match["name"]) in _FIELDS:
            return *_FIELDS[normalise_header(match["name"])], match["symbol"]
    return "", 0, None


def _is_day(cell: str) -> bool:
    return is_date(cell) or bool(re.fullmatch(r"(19|20)\d{6}|[2-5]\d{4}", cell))


def _is_footer(date_cell: str) -> bool:
    return not date_cell[:1].isdigit() and not is_date(date_cell)


def _is_field_row(download: Download, row: int) -> bool:
    cells = download.grid[row]
    meanings = [_field(cell)[0] for cell in cells]
    if not _VALUES.intersection(meanings) or any(map(is_date, cells)):
        return False
    # A title such as `Field, PX_LAST` has no date header, and no dates right below its labels.
    following = download.grid[row + 1 : row + 4]
    return "date" in meanings or (
        any(is_date(cell) for cells in following for cell in cells)
        and (not cells[0] or meanings[0] == "close" or normalise_header(cells[0]) == "attributes")
    )


def _symbol_row(
    download: Download,
    header: int,
    start: int,
    fields: list[tuple[str, int, str | None]],
    dates: list[int],
) -> dict[int, str]:
    """Each column's symbol, where a row next to the fields names them."""
    for row in (*range(header + 1, start), *range(header - 1, max(header - 3, -1), -1)):
        labels = {column: cell for column, cell in enumerate(download.grid[row]) if cell}
        tickers = {c: cell for c, cell in labels.items() if BLOOMBERG_TICKER.fullmatch(cell)}
        first = normalise_header(download.cell(row, 0))
        if not tickers and first in ("", "ticker", "symbols"):
            labels.pop(0, None)
            valued = [c for c, (meaning, _, _) in enumerate(fields) if meaning and c not in dates]
            is_fields = all(_field(cell)[0] or cell.startswith("PX_") for cell in labels.values())
            if valued and valued[0] in labels and (first or not is_fields):
                tickers = labels
        if tickers:
            # A symbol stands over the first column of its block, or the only block has it anywhere.
            only = next(iter(tickers.values())) if len(tickers) == 1 else None
            found, symbol = {}, only
            for column in range(len(fields)):
                symbol = labels.get(column, symbol) if only is None else only
                if symbol:
                    found[column] = symbol
            return found
    return {}


def _title(download: Download, header: int, labels: tuple[str, ...]) -> str | None:
    for cells in download.grid[:header]:
        filled = [cell for cell in cells if cell]
        if len(filled) == 2 and normalise_header(filled[0]) in labels:
            return filled[1]
        if len(filled) == 1 and labels == _TITLES and BLOOMBERG_TICKER.fullmatch(filled[0]):
            return filled[0]
    return None


def _closes_by_column(download: Download) -> PriceGrid | None:
    """A header of symbols with no fields: each column is one security's closes."""
    for row, cells in enumerate(download.grid[: limits.MAX_TITLE_ROWS]):
        meanings = [_field(cell)[0] for cell in cells]
        start = row + 1 + (normalise_header(download.cell(row + 1, 0)) == "date")
        first = next((c for c in range(len(cells)) if is_date(download.cell(start, c))), None)
        if first is None or any(map(is_date, cells)):
            continue
        named = start == row + 2 or meanings[first] == "date" or not cells[first]
        symbols = {c: cell for c, cell in enumerate(cells) if c > first and cell}
        if named and symbols and "symbol" not in [meanings[column] for column in symbols]:
            series = [
                one
                for column, symbol in symbols.items()
                for one in _series(download, symbol, {"date": first, "close": column}, start)
            ]
            return PriceGrid(cells, series, False)
    return None


def _series(
    download: Download, symbol: str | None, columns: dict[str, int], start: int
) -> list[Series]:
    """One series, or one for each symbol in the symbol column."""
    found: dict[str | None, Series] = {}
    values = [column for meaning, column in columns.items() if meaning in _VALUES]
    end = len(download.grid)
    while end > start and _is_footer(download.cell(end - 1, columns["date"])):
        end -= 1
    for row in range(start, end):
        event = _EVENT.fullmatch(download.cell(row, columns["date"] + 1))
        if event and event.lastgroup and "symbol" not in columns:
            series = found.setdefault(symbol, Series(symbol, columns))
            series.events.append((row, event.lastgroup, event[event.lastgroup]))
            continue
        cells = [download.cell(row, column) for column in values]
        if all(not cell or cell in NULL_MARKERS or cell.startswith("#N/A") for cell in cells):
            continue  # a day without a close, a blank row or a footer
        if download.grid[row] == download.grid[start - 1]:
            continue  # the header again
        key = download.cell(row, columns["symbol"]) if "symbol" in columns else symbol
        series = found.setdefault(key, Series(key or None, columns))
        series.rows.append(row)
        if "currency" in columns:
            series.currency = download.cell(row, columns["currency"]) or series.currency
    return list(found.values())
