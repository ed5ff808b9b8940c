"""Reads price histories, and tells by the layout what the vendor has adjusted them for."""

import datetime as dt
import itertools
import re
import statistics
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.formats.sheet import EXACT
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.settings import DateOrder
from index_pipeline.reference.exchanges import EXCHANGES, Exchange, calendar_type
from index_pipeline.schema.table import Column, Table
from index_pipeline.vendors.data_folder.writer import Row
from index_pipeline.vendors.files.grid import Download
from index_pipeline.vendors.files.price_layouts import PriceGrid, Series, find_prices
from index_pipeline.vendors.symbols import (
    BLOOMBERG_TICKER,
    Listing,
    is_stooq_name,
    listing_of,
    symbol_in_name,
)
from index_pipeline.vendors.unadjust import Quote

AS_TRADED, SPLIT_ADJUSTED, FULLY_ADJUSTED = "as-traded", "split-adjusted", "adjusted"
UNKNOWN = "unknown"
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
class History:
    vendor: str
    symbol: str  # as the file has it
    listing: Listing
    basis: str  # what the closes are adjusted for
    quotes: list[Quote]  # by date
    currency: str | None = None
    # None where the file has no such column; empty where it says that there was none.
    splits: dict[dt.date, float] | None = None
    dividends: dict[dt.date, float] | None = None


def read_histories(download: Download) -> list[History] | None:
    """None if the file is not a price history."""
    prices = find_prices(download)
    if prices is None:
        return None
    if download.options.security and len(prices.series) > 1:
        raise PipelineError(f"holds {len(prices.series)} securities, so --security cannot name it.")
    if not prices.series:
        raise PipelineError("holds no closes.")
    _refuse_ragged(download, prices)
    return [_history(download, prices, series) for series in prices.series]


def _history(download: Download, prices: PriceGrid, series: Series) -> History:
    options = download.options
    symbol = series.symbol or symbol_in_name(download.path.name) or options.security
    if not symbol:
        raise PipelineError("neither the file nor its name gives a symbol. Pass --security ID.")
    vendor, basis = _vendor(download, prices, series)
    columns = dict(series.columns)
    if "close" not in columns and "adjusted" in columns:
        columns["close"], basis = columns["adjusted"], FULLY_ADJUSTED
    cells = {
        name: [download.cell(row, columns[name]) for row in series.rows]
        for name in _QUOTES.by_name
        if name in columns
    }
    places = series.rows + [row for row, _, _ in series.events]
    for name in ("dividend", "split") if series.events else ():
        cells.setdefault(name, [""] * len(series.rows))
    for row, kind, value in series.events:
        for name, column in cells.items():
            column.append({"date": download.cell(row, columns["date"]), kind: value}.get(name, ""))
    if "split" in cells:
        cells["split"] = [_ratio(cell) for cell in cells["split"]]
    is_american = vendor == "Nasdaq.com" and _can_be_month_first(cells["date"])
    order: DateOrder | None = "month_first" if is_american else None
    listing = listing_of(symbol, bare_is_american=vendor in ("Yahoo", "yfinance", "Nasdaq.com"))
    if options.security and not series.symbol:
        stated = listing_of(options.security, bare_is_american=vendor == "Nasdaq.com")
        listing = listing if listing.security_id == stated.security_id else stated
    cells["date"] = _local_days(
        cells["date"], EXCHANGES.get(options.exchange or "", listing.exchange)
    )
    typed = download.typed(_QUOTES, cells, places, order)
    rows = _one_per_day(typed[: len(series.rows)], symbol)
    quotes = [Quote(r["date"], r["close"], r.get("volume")) for r in rows if r.get("close")]
    _refuse_other_intervals(quotes, symbol)

    rows += typed[len(series.rows) :]
    history = History(vendor, symbol, listing, options.closes or basis, quotes, series.currency)
    if "split" in cells:
        history.splits = {r["date"]: r["split"] for r in rows if r["split"] not in (None, 0, 1)}
    if "dividend" in cells:
        history.dividends = {r["date"]: r["dividend"] for r in rows if r["dividend"]}
    if history.basis == FULLY_ADJUSTED and not options.closes and _kept_its_ticks(history):
        history.basis = SPLIT_ADJUSTED
    return history


def _vendor(download: Download, prices: PriceGrid, series: Series) -> tuple[str, str]:
    headers = {normalise_header(header) for header in prices.headers}
    name = download.path.name.lower()
    closes = [download.cell(row, series.columns.get("close", 0)) for row in series.rows[:200]]
    if headers & {"divcash", "splitfactor"}:
        return "Tiingo", AS_TRADED
    if headers & {"splitcoefficient", "8splitcoefficient", "4close"} or (
        prices.headers[:5] == ["timestamp", "open", "high", "low", "close"]
    ):
        return "Alpha Vantage", AS_TRADED
    if {"exdividend", "splitratio"} <= headers:
        return "Quandl", AS_TRADED
    if "Adjusted_close" in prices.headers:
        return "EODHD", AS_TRADED
    if BLOOMBERG_TICKER.fullmatch(series.symbol or "") or headers & {"pxlast", "lastprice"}:
        return "Bloomberg", SPLIT_ADJUSTED
    if "closelast" in headers or (closes and closes[0].startswith("$") and "open" in headers):
        return "Nasdaq.com", SPLIT_ADJUSTED
    if "Vol." in prices.headers or headers & {"changepct", "zuletzt", "dernier", "ultimo"}:
        return "Investing.com", SPLIT_ADJUSTED
    if headers & {"zamkniecie", "openint", "per"} or is_stooq_name(name):
        return "Stooq", FULLY_ADJUSTED
    is_yfinance = prices.has_symbol_row or bool(headers & {"stocksplits", "dividends"})
    if "adjusted" in series.columns and "close" in series.columns:
        return "yfinance" if is_yfinance else "Yahoo", SPLIT_ADJUSTED
    if "close" not in series.columns and "adjusted" not in series.columns:
        return "Yahoo", SPLIT_ADJUSTED  # its downloads of dividends alone, and of splits
    # yfinance adjusts by default, and then leaves Adj Close out.
    if is_yfinance or "yfinance" in name or any(map(_is_single_precision, closes)):
        return "yfinance", FULLY_ADJUSTED
    return "an unknown vendor", UNKNOWN


def _is_single_precision(text: str) -> bool:
    """Yahoo's numbers have 32 bits, which shows in tails such as 113.13999938964844."""
    text = text.removesuffix(EXACT)
    is_long = bool(re.fullmatch(r"\d{1,9}\.\d{11,}", text))
    return is_long and float(np.float32(text)) == float(text)


def _kept_its_ticks(history: History) -> bool:
    """Closes in whole cents before a dividend were not adjusted for it: Adj Close was deleted."""
    last = max(history.dividends or (), default=dt.date.min)
    closes = [quote.close for quote in history.quotes if quote.close and quote.date < last]
    in_cents = all(float(np.float32(round(close, 2))) == close for close in closes)
    return in_cents and sum(_is_single_precision(repr(close)) for close in closes) >= 3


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
    return dates if any(each.time() != dt.time() for each in local) else [str(d) for d in local]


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


def _refuse_other_intervals(quotes: list[Quote], symbol: str) -> None:
    """A weekly or monthly bar is often dated on its first day, and holds its last day's close."""
    gaps = [(later.date - earlier.date).days for earlier, later in itertools.pairwise(quotes)]
    if len(gaps) >= 4 and min(gaps[:-1]) > 3 and statistics.median(gaps) >= 7:
        raise PipelineError(f"has weekly or monthly rows for {symbol}. Download daily ones.")


def _refuse_ragged(download: Download, prices: PriceGrid) -> None:
    """A cut-off line, or an unquoted 1,234, would put a wrong number in the close's place."""
    if len({series.columns["date"] for series in prices.series}) > 1:
        return  # blocks side by side end on different rows
    rows = sorted({row for series in prices.series for row in series.rows})
    usual = statistics.mode(len(download.grid[row]) for row in rows)
    for row in rows:
        cells = download.grid[row]
        if len(cells) != usual or any(cells[len(prices.headers) :]):
            raise PipelineError(
                f"row {row + 1} has more or fewer cells than the others. Is the file cut off?"
            )
