"""Reads price histories, as the vendor gives them, with the actions that they list."""

import datetime as dt
import itertools
import re
import statistics
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.settings import DateOrder
from index_pipeline.reference.exchanges import EXCHANGES, Exchange, calendar_type
from index_pipeline.schema.table import Column, Table
from index_pipeline.vendors.data_folder.writer import Row
from index_pipeline.vendors.files.grid import CloseBasis, Download
from index_pipeline.vendors.files.known_layouts import (
    VendorLayout,
    is_single_precision,
    recognise_layout,
)
from index_pipeline.vendors.files.price_layouts import (
    PriceField,
    PriceGrid,
    PriceSeries,
    find_prices,
)
from index_pipeline.vendors.symbols import (
    SymbolDetails,
    parse_symbol,
    symbol_in_name,
)
from index_pipeline.vendors.unadjust import VendorQuote

_IN_UTC = re.compile(r"[\d-]{10}[ T][\d:.]+(Z|\+00:?00)")

_QUOTES = Table(
    "quotes",
    "A vendor's daily history of one security.",
    ("date",),
    (
        Column("date", "date", "The trading day.", required=True),
        Column("close", "number", "The close.", bound="positive"),
        Column("volume", "number", "Shares traded.", bound="non_negative"),
        Column("dividend", "number", "Cash per share.", bound="non_negative"),
        Column("split", "number", "New shares per old; 0 or 1 for none.", bound="non_negative"),
    ),
)


@dataclass
class PriceHistory:
    """One security's history in a vendor's file, before any adjustment is undone."""

    vendor: str
    symbol: str  # as the file has it
    listing: SymbolDetails
    basis: CloseBasis
    quotes: list[VendorQuote]  # by date
    currency: str | None = None
    # None where the file has no such column; empty where it says that there was none.
    splits: dict[dt.date, float] | None = None
    dividends: dict[dt.date, float] | None = None


def read_histories(download: Download) -> list[PriceHistory] | None:
    """Read the history of each security in a file; None if it is not a price history."""
    prices = find_prices(download)
    if prices is None:
        return None
    if download.options.security and len(prices.series) > 1:
        raise PipelineError(f"holds {len(prices.series)} securities, so --security cannot name it.")
    if not prices.series:
        raise PipelineError("holds no closes.")
    _refuse_ragged(download, prices)
    return [_history(download, prices, series) for series in prices.series]


def _history(download: Download, prices: PriceGrid, series: PriceSeries) -> PriceHistory:
    options = download.options
    symbol = series.symbol or symbol_in_name(download.path.name) or options.security
    if not symbol:
        raise PipelineError("gives no symbol, in its content or in its name. Pass --security ID.")
    layout = recognise_layout(download, prices, series)
    basis = layout.basis
    columns = dict(series.columns)
    if PriceField.CLOSE not in columns and PriceField.ADJUSTED_CLOSE in columns:
        columns[PriceField.CLOSE] = columns[PriceField.ADJUSTED_CLOSE]
        basis = CloseBasis.FULLY_ADJUSTED
    listing = _listing(symbol, series, layout, options.security)

    cells = _cells(download, series, columns)
    dates = cells[PriceField.DATE]
    order: DateOrder | None = None
    if layout.writes_month_first and _can_be_month_first(dates):
        order = "month_first"
    exchange = EXCHANGES.get(options.exchange or "", listing.exchange)
    cells[PriceField.DATE] = _local_days(dates, exchange)
    places = series.rows + [action.row for action in series.action_rows]
    typed = download.typed(_QUOTES, cells, places, order)
    price_rows = _one_per_day(typed[: len(series.rows)], symbol)
    quotes = [
        VendorQuote(row["date"], row["close"], row.get("volume"))
        for row in price_rows
        if row.get("close")
    ]
    _refuse_other_intervals(quotes, symbol)

    history = PriceHistory(
        layout.vendor, symbol, listing, options.closes or basis, quotes, series.currency
    )
    rows = price_rows + typed[len(series.rows) :]
    if PriceField.SPLIT in cells:
        history.splits = {
            row["date"]: row["split"] for row in rows if row["split"] not in (None, 0, 1)
        }
    if PriceField.DIVIDEND in cells:
        history.dividends = {row["date"]: row["dividend"] for row in rows if row["dividend"]}
    seems_fully_adjusted = basis is CloseBasis.FULLY_ADJUSTED and not options.closes
    if seems_fully_adjusted and _closes_are_whole_cents(history):
        history.basis = CloseBasis.SPLIT_ADJUSTED
    return history


def _listing(
    symbol: str, series: PriceSeries, layout: VendorLayout, stated_id: str | None
) -> SymbolDetails:
    """Read the symbol. An id that the user states goes before one from the file's name."""
    listing = parse_symbol(symbol, bare_is_american=layout.suffixes_foreign_symbols)
    if stated_id and not series.symbol:
        stated = parse_symbol(stated_id, bare_is_american=layout.only_us_listings)
        if stated.security_id != listing.security_id:
            return stated
    return listing


def _cells(
    download: Download, series: PriceSeries, columns: dict[str, int]
) -> dict[str, list[str]]:
    """Collect the text of each field: first the rows of prices, then the rows of actions."""
    cells = {
        name: [download.cell(row, columns[name]) for row in series.rows]
        for name in _QUOTES.by_name
        if name in columns
    }
    if series.action_rows:
        cells.setdefault(PriceField.DIVIDEND, [""] * len(series.rows))
        cells.setdefault(PriceField.SPLIT, [""] * len(series.rows))
    for action in series.action_rows:
        filled: dict[str, str] = {
            PriceField.DATE: download.cell(action.row, columns[PriceField.DATE]),
            action.field: action.text,
        }
        for name, column in cells.items():
            column.append(filled.get(name, ""))
    if PriceField.SPLIT in cells:
        cells[PriceField.SPLIT] = [_ratio(cell) for cell in cells[PriceField.SPLIT]]
    return cells


def _closes_are_whole_cents(history: PriceHistory) -> bool:
    """Closes in whole cents before a dividend were not adjusted for it: Adj Close was deleted."""
    last = max(history.dividends or (), default=dt.date.min)
    closes = [quote.close for quote in history.quotes if quote.close and quote.date < last]
    in_cents = all(float(np.float32(round(close, 2))) == close for close in closes)
    from_yahoo = [close for close in closes if is_single_precision(repr(close))]
    return in_cents and len(from_yahoo) >= 3


def _ratio(cell: str) -> str:
    """Yahoo writes a split as new:old."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?):(\d*[1-9]\d*(?:\.\d+)?)", cell)
    return f"{float(match[1]) / float(match[2]):.15e}" if match else cell


def _local_days(dates: list[str], exchange: Exchange | None) -> list[str]:
    """yfinance stamps a day with its local midnight, which in UTC is the day before in the east."""
    if not exchange or not all(_IN_UTC.fullmatch(date) for date in dates):
        return dates
    zone = calendar_type(exchange.calendar).tz
    try:
        local = [dt.datetime.fromisoformat(date).astimezone(zone) for date in dates]
    except (ValueError, OverflowError):
        return dates  # the reader names the row
    if any(moment.time() != dt.time() for moment in local):
        return dates
    return [str(midnight) for midnight in local]


def _can_be_month_first(dates: list[str]) -> bool:
    """Nasdaq.com writes the month first, unless a spreadsheet has saved the file since."""
    return all(re.fullmatch(r"(0\d|1[0-2])/\d\d/\d{4}", date) for date in dates)


def _one_per_day(rows: list[Row], symbol: str) -> list[Row]:
    by_date: dict[dt.date, Row] = {}
    for row in rows:
        if by_date.setdefault(row["date"], row) != row:
            raise PipelineError(
                f"has different rows for {symbol} on {row['date']}. Only daily closes can be used."
            )
    return [by_date[date] for date in sorted(by_date)]


def _refuse_other_intervals(quotes: list[VendorQuote], symbol: str) -> None:
    """A weekly or monthly bar is often dated on its first day, and holds its last day's close."""
    gaps = [(later.date - earlier.date).days for earlier, later in itertools.pairwise(quotes)]
    if len(gaps) >= 4 and min(gaps[:-1]) > 3 and statistics.median(gaps) >= 7:
        raise PipelineError(f"has weekly or monthly rows for {symbol}. Download daily ones.")


def _refuse_ragged(download: Download, prices: PriceGrid) -> None:
    """A cut-off line, or an unquoted 1,234, would put a wrong number in the close's place."""
    if len({series.columns[PriceField.DATE] for series in prices.series}) > 1:
        return  # blocks side by side end on different rows
    rows = sorted({row for series in prices.series for row in series.rows})
    usual = statistics.mode(len(download.grid[row]) for row in rows)
    for row in rows:
        cells = download.grid[row]
        if len(cells) != usual or any(cells[len(prices.headers) :]):
            raise PipelineError(
                f"row {row + 1} has more or fewer cells than the others. Is the file cut off?"
            )
