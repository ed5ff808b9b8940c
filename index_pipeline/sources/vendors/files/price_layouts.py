"""Finds the price series in a grid: which columns hold which field of which security.

Vendors stack a row of symbols above or below the row of fields, set blocks with their own dates
side by side, or name the security in a column, in a title or not at all.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.sources.vendors.files.grid import LAST_HEADER_ROW, Download
from index_pipeline.sources.vendors.files.known_layouts import VendorLayout, layout_with_own_headers
from index_pipeline.sources.vendors.files.price_fields import (
    MAPPED_FIELDS,
    VALUE_FIELDS,
    ColumnHeader,
    PriceField,
    meaning_of,
    parse_header,
)
from index_pipeline.sources.vendors.files.price_rows import (
    PriceSeries,
    data_rows,
    rows_of_shares,
    split_by_symbol,
)
from index_pipeline.sources.vendors.files.unread import currency_in_titles, known_by_cells
from index_pipeline.sources.vendors.refusal import Refusal, either, without
from index_pipeline.sources.vendors.symbols import BLOOMBERG_TICKER, RIC, is_ric

_SYMBOL_LABELS = ("security", "ticker", "symbol")
_OF_A_HISTORY = (
    *(PriceField.OTHER, PriceField.HIGH, PriceField.LOW, PriceField.VOLUME),
    *(PriceField.PREVIOUS_CLOSE, PriceField.CHANGE, PriceField.PRICE_RETURN),
)
_BlockKey = tuple[str | None, int]  # a symbol, and the column of its dates


@dataclass
class PriceGrid:
    """The price series that a grid holds."""

    header: int  # the row of fields
    series: list[PriceSeries]
    fields: list[ColumnHeader] = field(default_factory=list)  # none if the headers are symbols
    has_symbol_row: bool = False
    layout: VendorLayout | None = None  # known already, if it has headers of its own
    rows_left_out: Counter[str] = field(default_factory=Counter)

    @cached_property
    def has_rics(self) -> bool:
        """Whether a symbol shows that they are all Refinitiv's."""
        return any(is_ric(each.symbol or "") for each in self.series)


def find_prices(download: Download) -> PriceGrid | None:
    """Locate each security's dates, closes and other fields; None if the grid has no prices."""
    # A vendor's own header goes first, since the statistics above it may look like a table too.
    for row, cells in enumerate(download.grid[:LAST_HEADER_ROW]):
        has_values = row and any(cell[:1].isdigit() for cell in cells)
        if not has_values and (layout := layout_with_own_headers(cells)):
            return _under_own_headers(download, row, layout)
    for row, cells in download.head():
        if _is_field_row(download, row) or _has_chosen_close(download, cells):
            return _under_usual_headers(download, row)
    return _closes_by_column(download)


def _under_own_headers(download: Download, header: int, layout: VendorLayout) -> PriceGrid | None:
    fields = [layout.describe(parse_header(cell)) for cell in download.grid[header]]
    fields = _with_chosen_close(download, fields)
    dates = [column for column, each in enumerate(fields) if each.meaning is PriceField.DATE]
    if not dates:
        return None
    dates.sort(key=lambda column: fields[column].rank)
    block = _block(download, header, fields, dates[0], range(len(fields)))
    rows = data_rows(download, dates[0], header + 1)
    rows, left_out = rows_of_shares(download, header, layout, rows)
    block.symbol = _title_symbol(download, header, layout.symbols_are_rics)
    series = split_by_symbol(block, rows, layout)
    return PriceGrid(header, series, fields, layout=layout, rows_left_out=left_out)


def _under_usual_headers(download: Download, header: int) -> PriceGrid | None:
    grid = download.grid
    # Up to three more rows of labels can follow.
    below = range(header + 1, min(header + 5, len(grid)))
    start = next((row for row in below if any(map(is_day, grid[row]))), header + 1)
    fields = _with_chosen_close(download, _column_headers(download, header, start))
    dates = _date_columns(download, header, start, fields)
    if not dates:
        return None
    free = [column for column, each in enumerate(fields) if each.meaning is None]
    for meaning, column in known_by_cells(download, header, free).items():
        if meaning in MAPPED_FIELDS and all(each.meaning != meaning for each in fields):
            fields[column] = fields[column]._replace(meaning=MAPPED_FIELDS[meaning])
    symbols = _symbol_row(download, header, start, fields, dates)
    series = []
    for (symbol, date_column), members in _blocks(fields, dates, symbols).items():
        block = _block(download, header, fields, date_column, members)
        if not VALUE_FIELDS.isdisjoint(block.columns):
            block.symbol = symbol or _title_symbol(download, header)
            series += split_by_symbol(block, data_rows(download, date_column, start))
    if not series:
        return None
    if 0 in dates and fields[0].meaning is not PriceField.DATE:
        fields[0] = parse_header("date")  # pandas puts the name of the row there
    return PriceGrid(header, series, fields, has_symbol_row=bool(symbols))


def _column_headers(download: Download, header: int, start: int) -> list[ColumnHeader]:
    width = max(len(cells) for cells in download.grid[header : start + 1])
    fields = [parse_header(download.cell(header, column)) for column in range(width)]
    if start > header + 1:
        for column in range(2, width):
            merged = not download.cell(header, column) and download.cell(header + 1, column)
            if merged and fields[column - 1].meaning is not PriceField.DATE:
                # In a workbook, one cell spans all the symbols of a field.
                fields[column] = fields[column - 1]
    return fields


def _has_chosen_close(download: Download, cells: list[str]) -> bool:
    chosen = download.options.column
    return chosen is not None and normalise_header(chosen) in map(normalise_header, cells)


def _with_chosen_close(download: Download, fields: list[ColumnHeader]) -> list[ColumnHeader]:
    """Make the column that `--column` names the close, before any other."""
    if not download.options.column:
        return fields
    name = normalise_header(download.options.column)
    if all(header.name != name for header in fields):
        message = f"has no column '{download.options.column}'. Correct --column."
        raise Refusal(message, [without("--column")])
    return [
        header._replace(meaning=PriceField.CLOSE, rank=-1) if header.name == name else header
        for header in fields
    ]


def _date_columns(
    download: Download, header: int, start: int, fields: list[ColumnHeader]
) -> list[int]:
    """List the columns of dates. The trading day's goes before one such as `lastupdated`."""
    dates = []
    for column, described in enumerate(fields):
        labels = [meaning_of(download.cell(row, column)) for row in range(header, start)]
        # DAY is a ticker too, so a label under `Close` does not make a column of dates.
        is_value = column > 0 and described.meaning not in (None, PriceField.DATE)
        if is_date(download.cell(start, column)) or (PriceField.DATE in labels and not is_value):
            dates.append(column)
    named = [
        column
        for column in dates
        if fields[column].meaning is PriceField.DATE and is_day(download.cell(start, column))
    ]
    named.sort(key=lambda column: fields[column].rank)
    return list(dict.fromkeys([*named, *dates]))


def _blocks(
    fields: list[ColumnHeader], dates: list[int], symbols: dict[int, str]
) -> dict[_BlockKey, list[int]]:
    """Group the columns by their symbol and their column of dates."""
    blocks: dict[_BlockKey, list[int]] = {}
    for column, header in enumerate(fields):
        if column in dates:
            continue
        date_column = dates[0]
        if symbols:
            date_column = max((left for left in dates if left < column), default=dates[0])
        blocks.setdefault((header.symbol or symbols.get(column), date_column), []).append(column)
    return blocks


def _block(
    download: Download, header: int, fields: list[ColumnHeader], dates: int, block: Sequence[int]
) -> PriceSeries:
    """Choose one column of a block for each field. The series has no rows yet."""
    columns: dict[str, int] = {PriceField.DATE: dates}
    for column in block:
        meaning, rank = fields[column].meaning, fields[column].rank
        if meaning is None or meaning is PriceField.DATE:
            continue
        if meaning not in columns or rank < fields[columns[meaning]].rank:
            columns[meaning] = column
        elif rank == fields[columns[meaning]].rank and meaning in VALUE_FIELDS:
            name = download.cell(header, column)
            raise PipelineError(f"has several columns '{name}', and no symbol above each.")
    columns.pop(PriceField.OTHER, None)
    unused = {c: download.cell(header, c) for c in block if c not in columns.values()}
    isins = columns.get(PriceField.ISIN)
    if isins is not None and len(set(download.texts(isins, download.filled_rows(header + 1)))) > 1:
        columns.setdefault(PriceField.SYMBOL, isins)
    close = fields[columns.get(PriceField.CLOSE, dates)]
    currency = close.currency or currency_in_titles(download.titles(header))
    return PriceSeries(download, None, columns, unused, currency)


def is_day(cell: str, serial: bool = True) -> bool:
    """Tell whether a cell is a date, one in eight digits, or a spreadsheet's `serial`."""
    is_compact = re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell)
    return is_date(cell) or bool(is_compact or (serial and re.fullmatch(r"[2-5]\d{4}", cell)))


def _is_field_row(download: Download, row: int) -> bool:
    cells = download.grid[row]
    meanings = [meaning_of(cell) for cell in cells]
    if not VALUE_FIELDS.intersection(meanings) or any(map(is_date, cells)):
        return False
    if PriceField.DATE in meanings:
        return True
    # A title such as `Field, PX_LAST` has no date header, and no dates right below its labels.
    following = download.grid[row + 1 : row + 4]
    below = {meaning_of(cell) for later in following[:1] for cell in later}
    if PriceField.DATE in below and VALUE_FIELDS.intersection(below):
        return False  # a title such as `Price (USD)`, right above the header
    if not any(is_date(cell) for later in following for cell in later):
        return False
    # What stands above the dates: nothing, or the name that pandas gives to the row of fields.
    corner = cells[0]
    is_name = meanings[0] is PriceField.CLOSE or normalise_header(corner) == "attributes"
    return not corner or (is_name and any(is_date(later[0]) for later in following if later))


def _symbol_row(
    download: Download, header: int, start: int, fields: list[ColumnHeader], dates: list[int]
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
            valued = [c for c, header in enumerate(fields) if header.meaning and c not in dates]
            is_fields = all(meaning_of(cell) or cell.startswith("PX_") for cell in labels.values())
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


def _title_symbol(download: Download, header: int, may_be_ric: bool = False) -> str | None:
    """Find the symbol above the header: beside a label, or alone in a vendor's spelling."""
    for cells in download.grid[:header]:
        filled = [cell for cell in cells if cell]
        if len(filled) == 2 and normalise_header(filled[0]) in _SYMBOL_LABELS:
            return filled[1]
        if len(filled) == 1 and BLOOMBERG_TICKER.fullmatch(filled[0]):
            return filled[0]
        if len(filled) == 1 and may_be_ric and re.fullmatch("[A-Z]{1,5}", filled[0]):
            return filled[0]  # a RIC of the consolidated US market has no suffix
        for cell in filled:
            if is_ric(cell) or (may_be_ric and RIC.fullmatch(cell)):
                return cell
    return None


def _refuse_fields_as_symbols(headers: list[str]) -> None:
    """Keep the columns of a history with an unusual close from becoming securities."""
    fields = [each for each in headers if meaning_of(each) in _OF_A_HISTORY]
    # OPEN and LOW are tickers too, which a table of a whole market has among many others.
    if any(not each.isupper() for each in fields) or len(fields) > max(1, len(headers) / 3):
        raise Refusal(
            f"has the columns {some_of(headers)}, and none is known to be the close. Pass --column "
            "with its header.",
            either("--column", (each for each in headers if each not in fields)),
        )


def _closes_by_column(download: Download) -> PriceGrid | None:
    """A header of symbols with no fields: each column is one security's closes."""
    for row, cells in download.head():
        meanings = [meaning_of(cell) for cell in cells]
        has_date_label_row = normalise_header(download.cell(row + 1, 0)) == "date"
        start = row + 2 if has_date_label_row else row + 1
        first = next((c for c in range(len(cells)) if is_date(download.cell(start, c))), None)
        if first is None or any(map(is_date, cells)):
            continue
        named = has_date_label_row or meanings[first] == PriceField.DATE or not cells[first]
        symbols = {c: cell for c, cell in enumerate(cells) if c > first and cell}
        if named and symbols and PriceField.SYMBOL not in [meanings[column] for column in symbols]:
            _refuse_fields_as_symbols(list(symbols.values()))
            rows = data_rows(download, first, start)
            series, currency = [], currency_in_titles(download.titles(row))
            for column, symbol in symbols.items():
                columns: dict[str, int] = {PriceField.DATE: first, PriceField.CLOSE: column}
                series += split_by_symbol(
                    PriceSeries(download, symbol, columns, {}, currency), rows
                )
            return PriceGrid(row, series)
    return None
