"""Sorts the rows below a header into one series for each security."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from index_pipeline.common.reference.exchanges import EXCHANGES, exchange_code
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NULL_MARKERS
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.known_layouts import (
    UNKNOWN_LAYOUT,
    VendorLayout,
    is_among,
)
from index_pipeline.sources.vendors.files.price_fields import (
    ACTION_FIELDS,
    VALUE_FIELDS,
    PriceField,
)

# The table on Yahoo's page has these as rows among the prices.
_EVENT = re.compile(r"(?P<dividend>[\d.,]+) Dividend|(?P<split>[\d.]+:[\d.]+) Stock Splits?")


@dataclass
class PriceSeries:
    """Where in the grid one security's history is."""

    download: Download
    symbol: str | None
    columns: dict[str, int]  # by PriceField
    unused_columns: dict[int, str] = field(default_factory=dict)  # with their headers
    currency: str | None = None  # from a title, or from the close's header
    rows: list[int] = field(default_factory=list)
    # The dividends and splits that stand in rows of their own, with the amount or the ratio.
    action_rows: dict[int, tuple[PriceField, str]] = field(default_factory=dict)
    other_actions: list[str] = field(default_factory=list)  # of types that are not imported
    unpriced_rows: list[int] = field(default_factory=list)

    def cell(self, row: int, name: PriceField) -> str:
        """Give a field's text in one row."""
        return self.download.cell(row, self.columns[name])

    def texts(self, name: PriceField) -> list[str]:
        """Give a field's texts that are not blank. NA is a ticker too."""
        cells = self.download.texts(self.columns[name], self.rows) if name in self.columns else []
        return [cell for cell in cells if cell == "NA" or not is_blank(cell)]

    def last_text(self, name: PriceField) -> str | None:
        """Give the last of these, if any."""
        return next(reversed(self.texts(name)), None)


def data_rows(download: Download, date_column: int, start: int) -> list[int]:
    """List the rows from `start` on, without footers and repeats of the header."""
    end = len(download.grid)
    while end > start and _is_footer(download.cell(end - 1, date_column)):
        end -= 1
    return [row for row in range(start, end) if download.grid[row] != download.grid[start - 1]]


def rows_of_shares(
    download: Download, header: int, layout: VendorLayout, rows: list[int]
) -> tuple[list[int], Counter[str]]:
    """Keep the rows that the layout wants. Also counts the others, by the value that ruled."""
    names = [normalise_header(cell) for cell in download.grid[header]]
    left_out: Counter[str] = Counter()
    for name, wanted in layout.keep_rows.items():
        column = names.index(normalise_header(name))
        values = {row: download.cell(row, column) for row in rows if any(download.grid[row])}
        left_out.update(value or "blank" for value in values.values() if value not in wanted)
        rows = [row for row, value in values.items() if value in wanted]
    return rows, left_out


def split_by_symbol(
    block: PriceSeries, rows: list[int], layout: VendorLayout = UNKNOWN_LAYOUT
) -> list[PriceSeries]:
    """Make one series of a block of columns, or one for each symbol in its symbol column."""
    download, columns = block.download, block.columns
    found: dict[str | None, PriceSeries] = {}
    unpriced: dict[str | None, list[int]] = defaultdict(list)
    wanted = VALUE_FIELDS | ACTION_FIELDS
    if layout.exit_marks:
        wanted |= {PriceField.TOTAL_RETURN}
    value_columns = [column for meaning, column in columns.items() if meaning in wanted]
    for row in rows:
        symbol, event = block.symbol, None
        if PriceField.SYMBOL in columns:
            symbol = _symbol_in(block, row, layout)
        else:
            event = _EVENT.fullmatch(download.cell(row, columns[PriceField.DATE] + 1))
        if not event and all(is_blank(download.cell(row, column)) for column in value_columns):
            unpriced[symbol].append(row)  # a day without a close, or a blank row
            continue
        if symbol not in found:
            shared = (dict(columns), block.unused_columns, block.currency)
            found[symbol] = PriceSeries(download, symbol or None, *shared)
            found[symbol].unpriced_rows = unpriced[symbol]
        series = found[symbol]
        if event and event.lastgroup:
            series.action_rows[row] = PriceField(event.lastgroup), event[event.lastgroup]
        elif PriceField.ACTION_TYPE in columns:
            _add_listed_action(series, row, layout)
        else:
            series.rows.append(row)
    return [listing for series in found.values() for listing in _by_market(series)]


def _by_market(series: PriceSeries) -> list[PriceSeries]:
    """Part a ticker's rows if it has closes on several markets on one day, or in two countries."""
    names = (PriceField.EXCHANGE, PriceField.ISIN, PriceField.CURRENCY)
    names_here = [name for name in names if name in series.columns]
    markets = defaultdict(list)
    for row in series.rows if names_here else ():
        markets[tuple(series.cell(row, name) for name in names_here)].append(row)
    days = [{series.cell(row, PriceField.DATE) for row in rows} for rows in markets.values()]
    exchanges = (EXCHANGES.get(exchange_code(code) or "") for code in set(series.texts(names[0])))
    countries = {exchange.country for exchange in exchanges if exchange}
    if sum(map(len, days)) == len(set().union(*days)) and len(countries) < 2:
        return [series]
    return [replace(series, columns=dict(series.columns), rows=rows) for rows in markets.values()]


def as_whole_number(cell: str) -> str:
    """Restore a vendor's numeric id or code that pandas has written as a float, like 14593.0."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell)


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it has no value."""
    return not cell or cell in NULL_MARKERS or cell.startswith("#N/A")


def _symbol_in(block: PriceSeries, row: int, layout: VendorLayout) -> str:
    symbol = block.cell(row, PriceField.SYMBOL)
    if PriceField.SYMBOL in layout.fields:
        symbol = as_whole_number(symbol)
    if PriceField.ISSUE not in block.columns:
        return symbol
    # A spreadsheet takes the leading zeros off, and the listing would get a second id.
    issue = as_whole_number(block.cell(row, PriceField.ISSUE))
    return f"{symbol.zfill(6)}-{issue.zfill(2)}"


def _add_listed_action(series: PriceSeries, row: int, layout: VendorLayout) -> None:
    written = series.cell(row, PriceField.ACTION_TYPE)
    action_type, value = normalise_header(written), series.cell(row, PriceField.ACTION_VALUE)
    if action_type in layout.action_types and not is_blank(value):
        series.action_rows[row] = layout.action_types[action_type], value
    elif not is_among(action_type, layout.harmless_actions):
        series.other_actions.append(f"{written} on {series.cell(row, PriceField.DATE)}")


def _is_footer(date_cell: str) -> bool:
    return not date_cell[:1].isdigit() and not is_date(date_cell)
