"""The vendors' layouts of a price history: how each is recognised, and what its closes are."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.vendors.files.grid import CloseBasis, Download
from index_pipeline.vendors.files.price_layouts import PriceField, PriceGrid, PriceSeries
from index_pipeline.vendors.symbols import BLOOMBERG_TICKER, is_stooq_name

_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class LayoutClues:
    """What a file shows of its vendor."""

    file_name: str  # in lower case
    grid: PriceGrid
    series: PriceSeries
    first_closes: list[str]  # as the file writes them

    def has_header(self, *names: str) -> bool:
        """Tell whether the file has any of these headers, which are given normalised."""
        return any(normalise_header(header) in names for header in self.grid.headers)


@dataclass(frozen=True)
class VendorLayout:
    """One way in which a vendor lays out a price history."""

    vendor: str
    basis: CloseBasis
    matches: Callable[[LayoutClues], bool]
    suffixes_foreign_symbols: bool = False  # so that a symbol without a suffix is American
    only_us_listings: bool = False
    writes_month_first: bool = False


def _is_alpha_vantage(clues: LayoutClues) -> bool:
    if clues.has_header("splitcoefficient", "8splitcoefficient", "4close"):
        return True
    return clues.grid.headers[:5] == ["timestamp", "open", "high", "low", "close"]


def _is_bloomberg(clues: LayoutClues) -> bool:
    if BLOOMBERG_TICKER.fullmatch(clues.series.symbol or ""):
        return True
    return clues.has_header("pxlast", "lastprice")


def _is_nasdaq_com(clues: LayoutClues) -> bool:
    has_dollar_sign = any(close.startswith("$") for close in clues.first_closes[:1])
    return clues.has_header("closelast") or (has_dollar_sign and clues.has_header("open"))


def _is_investing_com(clues: LayoutClues) -> bool:
    if "Vol." in clues.grid.headers:
        return True
    return clues.has_header("changepct", "zuletzt", "dernier", "ultimo")


def _is_stooq(clues: LayoutClues) -> bool:
    return clues.has_header("zamkniecie", "openint", "per") or is_stooq_name(clues.file_name)


def _has_both_closes(clues: LayoutClues) -> bool:
    return {PriceField.CLOSE, PriceField.ADJUSTED_CLOSE} <= set(clues.series.columns)


def _has_only_actions(clues: LayoutClues) -> bool:
    return {PriceField.CLOSE, PriceField.ADJUSTED_CLOSE}.isdisjoint(clues.series.columns)


def _has_yfinance_headers(clues: LayoutClues) -> bool:
    return clues.grid.has_symbol_row or clues.has_header("stocksplits", "dividends")


def _is_yfinance(clues: LayoutClues) -> bool:
    if _has_yfinance_headers(clues) or "yfinance" in clues.file_name:
        return True
    return any(is_single_precision(close) for close in clues.first_closes)


# The first that matches counts, so layouts with headers of their own come before Yahoo's.
LAYOUTS = (
    VendorLayout(
        "Tiingo", CloseBasis.AS_TRADED, lambda clues: clues.has_header("divcash", "splitfactor")
    ),
    VendorLayout("Alpha Vantage", CloseBasis.AS_TRADED, _is_alpha_vantage),
    VendorLayout(
        "Quandl",
        CloseBasis.AS_TRADED,
        lambda clues: clues.has_header("exdividend") and clues.has_header("splitratio"),
    ),
    VendorLayout(
        "EODHD", CloseBasis.AS_TRADED, lambda clues: "Adjusted_close" in clues.grid.headers
    ),
    VendorLayout("Bloomberg", CloseBasis.SPLIT_ADJUSTED, _is_bloomberg),
    VendorLayout(
        "Nasdaq.com",
        CloseBasis.SPLIT_ADJUSTED,
        _is_nasdaq_com,
        suffixes_foreign_symbols=True,
        only_us_listings=True,
        writes_month_first=True,
    ),
    VendorLayout("Investing.com", CloseBasis.SPLIT_ADJUSTED, _is_investing_com),
    VendorLayout("Stooq", CloseBasis.FULLY_ADJUSTED, _is_stooq),
    VendorLayout(
        "yfinance",
        CloseBasis.SPLIT_ADJUSTED,
        lambda clues: _has_both_closes(clues) and _has_yfinance_headers(clues),
        suffixes_foreign_symbols=True,
    ),
    # Yahoo also offers a file of dividends alone, and one of splits.
    VendorLayout(
        "Yahoo",
        CloseBasis.SPLIT_ADJUSTED,
        lambda clues: _has_both_closes(clues) or _has_only_actions(clues),
        suffixes_foreign_symbols=True,
    ),
    # yfinance adjusts by default, and then leaves Adj Close out.
    VendorLayout(
        "yfinance", CloseBasis.FULLY_ADJUSTED, _is_yfinance, suffixes_foreign_symbols=True
    ),
)
UNKNOWN_LAYOUT = VendorLayout("an unknown vendor", CloseBasis.UNKNOWN, lambda _clues: True)


def recognise_layout(download: Download, grid: PriceGrid, series: PriceSeries) -> VendorLayout:
    """Find the layout of one security's history in a file."""
    close_column = series.columns.get(PriceField.CLOSE, 0)
    first_closes = [download.cell(row, close_column) for row in series.rows[:_SAMPLE_ROWS]]
    clues = LayoutClues(download.path.name.lower(), grid, series, first_closes)
    return next((layout for layout in LAYOUTS if layout.matches(clues)), UNKNOWN_LAYOUT)


def is_single_precision(text: str) -> bool:
    """Tell whether a number had 32 bits, as Yahoo's have: 113.14 is then 113.13999938964844."""
    text = text.removesuffix(TYPED_NUMBER_SUFFIX)
    is_long = bool(re.fullmatch(r"\d{1,9}\.\d{11,}", text))
    return is_long and float(np.float32(text)) == float(text)
