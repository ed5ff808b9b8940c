"""Reads price histories, as the vendor gives them."""

import datetime as dt
import itertools
import re
import statistics
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.exchanges import EXCHANGES, exchange_code
from index_pipeline.common.reference.iso_codes import country_code, currency_code
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.files import spare_columns
from index_pipeline.sources.vendors.files.grid import CloseBasis, Download, split_mapped
from index_pipeline.sources.vendors.files.known_layouts import Listings, VendorLayout, is_among
from index_pipeline.sources.vendors.files.layout_choice import (
    choose_layout,
    is_single_precision,
    refuse_rival_closes,
    unused_action_columns,
)
from index_pipeline.sources.vendors.files.listed_actions import add_listed_actions, take_exit
from index_pipeline.sources.vendors.files.live_day import live_day
from index_pipeline.sources.vendors.files.price_cells import typed_rows
from index_pipeline.sources.vendors.files.price_fields import (
    UNADJUSTED_CLOSES,
    PriceField,
    parse_header,
)
from index_pipeline.sources.vendors.files.price_history import PriceFile, PriceHistory
from index_pipeline.sources.vendors.files.price_layouts import PriceGrid, find_prices
from index_pipeline.sources.vendors.files.price_rows import PriceSeries, as_whole_number
from index_pipeline.sources.vendors.files.unread import name_unused
from index_pipeline.sources.vendors.refusal import Refusal, without
from index_pipeline.sources.vendors.symbols import (
    Listing,
    bare,
    parse_ric,
    parse_symbol,
    parse_ticker,
    symbol_in_name,
)

_Value = TypeVar("_Value")
_NOT_DAILY = re.compile(
    r"(interval|period|frequency|periodicity)\W+(week|month|quarter|year)", re.I
)


def read_histories(download: Download) -> PriceFile | None:
    """Read the history of each security in a file; None if it is not a price history."""
    prices = find_prices(download)
    if prices is None:
        return None
    options = download.options
    if options.security and len(prices.series) > 1:
        message = f"holds {len(prices.series)} securities, so --security cannot name it."
        raise Refusal(message, [without("--security")])
    if not prices.series:
        raise PipelineError("holds no closes of shares.")
    rows = sorted({row for each in prices.series for row in (*each.rows, *each.action_rows)})
    if len({series.columns[PriceField.DATE] for series in prices.series}) == 1:
        # Blocks side by side end on different rows, and so do rows such as `0.24 Dividend`.
        download.refuse_ragged(prices.header, sorted({r for s in prices.series for r in s.rows}))
    titles = " | ".join(download.titles(prices.header))
    if interval := _NOT_DAILY.search(titles):
        raise PipelineError(f"has {interval[2].lower()}ly rows, by its title. Download daily ones.")
    layout = choose_layout(download, prices)
    histories = [_empty_history(download, prices, layout, series) for series in prices.series]
    exchanges = [history.listing.exchange for history in histories]
    all_rows = typed_rows(download, prices.header, layout, prices.series, exchanges)
    for history, series, own_rows in zip(histories, prices.series, all_rows, strict=True):
        _add_rows(history, prices, series, own_rows)
        _warn_of_unused(history, series)
        if not options.closes and _closes_are_whole_cents(history):
            history.basis = CloseBasis.SPLIT_ADJUSTED
    file = PriceFile(histories)
    used = {column for series in prices.series for column in series.columns.values()}
    used |= {c for c, each in enumerate(prices.fields) if is_among(each.name, layout.keep_rows)}
    if not any(history.average_prices for history in histories):
        used -= {s.columns.get(name) for s in prices.series for name in spare_columns.OF_TRADING}
    name_unused(download, prices.header, rows, used, file.remarks, prices.rows_left_out)
    if re.search("adjust", titles, re.IGNORECASE) and not options.closes:
        file.remarks.warn("a title speaks of adjustments. Say what the closes are with --closes.")
    return file


def _empty_history(
    download: Download, prices: PriceGrid, layout: VendorLayout, series: PriceSeries
) -> PriceHistory:
    """Settle whose history it is, which column is its close, and what that is adjusted for."""
    options = download.options
    isin = series.last_text(PriceField.ISIN)
    symbol = series.symbol or symbol_in_name(download.path.name) or options.security or isin
    if not symbol:
        raise Refusal(
            "gives no symbol, in its content or in its name. Pass --security ID.",
            [("--security", "ID")],
        )
    refuse_rival_closes(download, prices, series)
    own_basis = _settle_close_column(prices, layout, series)
    basis = options.closes or own_basis
    history = PriceHistory(layout, symbol, _listing(symbol, prices, series, layout), basis)
    history.dividends_are_split_adjusted = (
        basis.is_adjusted or PriceField.DIVIDEND in layout.split_adjusted
    )
    history.name = series.last_text(PriceField.NAME)
    history.ticker = symbol if layout.exchange else series.last_text(PriceField.TICKER)
    written = series.last_text(PriceField.CURRENCY) or series.currency
    history.currency = currency_code(written or "")
    if series.currency and not series.last_text(PriceField.CURRENCY) and not options.currency:
        history.remarks.note(f"the closes are in {series.currency}, by a title or their header.")
    isin = isin and isin.upper()
    home = (
        history.listing.home or _take_unused(series, "country", country_code) or (isin and isin[:2])
    )
    history.listing = history.listing._replace(isin=isin, name=history.name, home=home)
    if PriceField.CLOSE in series.columns and series.rows:
        sign = re.search("[$€£¥₹₩]", series.cell(series.rows[0], PriceField.CLOSE))
        history.sign = sign[0] if sign else None
    if written and not history.currency and not options.currency:
        history.remarks.warn(f"the currency '{written}' is not known. Pass --currency.")
    if len({currency_code(text) for text in series.texts(PriceField.CURRENCY)} - {None}) > 1:
        history.remarks.warn(
            f"the closes are in several currencies, and all are taken to be in {history.currency}. "
            "Give the security a dated row for each in the securities table."
        )
    if len(isins := dict.fromkeys(series.texts(PriceField.ISIN))) > 1:
        history.remarks.warn(f"its rows have the ISINs {some_of(isins)}. Is it one security?")
    return history


def _settle_close_column(
    prices: PriceGrid, layout: VendorLayout, series: PriceSeries
) -> CloseBasis:
    """Fall back on the adjusted close where there is no other, and tell the close's basis."""
    columns = series.columns
    if PriceField.CLOSE not in columns:
        if PriceField.ADJUSTED_CLOSE in columns:
            columns[PriceField.CLOSE] = columns.pop(PriceField.ADJUSTED_CLOSE)
        elif PriceField.CURRENCY in columns:  # beside no close, it is that of the dividends
            columns.setdefault(PriceField.DIVIDEND_CURRENCY, columns.pop(PriceField.CURRENCY))
        return layout.closes
    if not prices.fields:
        return layout.closes
    close_header = prices.fields[columns[PriceField.CLOSE]].name
    if close_header in UNADJUSTED_CLOSES:
        for column, header in series.unused_columns.items():
            if parse_header(header).name == "close":
                columns.setdefault(PriceField.ADJUSTED_CLOSE, column)
        return CloseBasis.AS_TRADED
    # What is known of a layout's close does not hold for another of its columns.
    return CloseBasis.UNKNOWN if series.download.options.column else layout.closes


def _listing(symbol: str, prices: PriceGrid, series: PriceSeries, layout: VendorLayout) -> Listing:
    """Read the symbol in its vendor's spelling. A stated id goes before the file's name."""
    options = series.download.options
    only_american = layout.listings is Listings.AMERICAN
    code = series.last_text(PriceField.EXCHANGE) or ""
    mic = layout.exchange or layout.exchanges.get(as_whole_number(code))
    exchange = EXCHANGES.get(exchange_code(code) or "")
    if not (mic or exchange) and (ric := _take_unused(series, "ric", parse_ric)):
        exchange = ric.exchange
    column = series.columns.get(PriceField.SYMBOL)
    header = split_mapped(series.download.cell(prices.header, column)) if column is not None else ()
    kinds = {parse_header(each).name for each in header if each}
    if mic or (only_american and layout.fields):
        american = bare(symbol)._replace(is_american=only_american)
        listing = american.on(EXCHANGES.get(mic or ""))
    elif layout.symbols_are_rics or "ric" in kinds or prices.has_rics:
        listing = parse_ric(symbol).beside(exchange)
    elif exchange:
        listing = parse_ticker(symbol, exchange)
    else:
        listing = parse_symbol(symbol, bare_is_american=layout.listings is not Listings.ANYWHERE)
    if code and not (mic or exchange):
        listing = listing._replace(home=code)  # it may be anywhere, so it is no security's home
    if options.security and not series.symbol and not mic:
        read = parse_ric if layout.symbols_are_rics else parse_symbol
        stated = read(options.security)
        if stated.security_id != listing.security_id:
            listing = stated if stated.country else parse_symbol(options.security, only_american)
    if "securityid" in kinds:
        own_id = symbol if code else listing.security_id  # it gets no suffix for its exchange
        listing = listing._replace(security_id=own_id, is_own_id=True)
    return listing.on(EXCHANGES.get(options.exchange or ""))


def _take_unused(series: PriceSeries, name: str, parse: Callable[[str], _Value]) -> _Value | None:
    """Read the last cell of a column that is no field of prices, but tells whose they are."""
    for column, header in series.unused_columns.items():
        if normalise_header(header) == name and series.rows:
            series.columns[name] = column
            return parse(series.download.cell(series.rows[-1], column))
    return None


def _add_rows(
    history: PriceHistory, prices: PriceGrid, series: PriceSeries, rows: list[Row]
) -> None:
    """Fill a history with the closes, actions and steps of its typed rows."""
    quotes, actions = rows[: len(series.rows)], rows[len(series.rows) :]
    dates = {place: row["date"] for place, row in zip(series.rows, quotes, strict=True)}
    where = (series.download, prices.header, series.columns[PriceField.DATE])
    live = live_day(*where, dates, history.exchange, history.remarks)
    quotes = take_exit(history, [row for row in quotes if row["date"] != live])
    days = _one_per_day(quotes, history)
    history.closes = {row["date"]: row["close"] for row in days if row.get("close")}
    history.volumes = {row["date"]: row["volume"] for row in days if row.get("volume") is not None}
    if PriceField.CLOSE in series.columns and len(days) > len(history.closes):
        blank = [row["date"] for row in days if not row["close"]]
        history.remarks.note(f"{len(blank):,} day(s) have no close: {some_of(blank)}.")
    _refuse_other_intervals(history)
    add_listed_actions(history, prices, series, days, quotes + actions)
    spare_columns.hold_against_closes(history, prices, series, days)
    history.share_counts = _changed_share_counts(days, history.layout.shares_unit)


def _changed_share_counts(days: list[Row], unit: int) -> dict[dt.date, float]:
    """Keep only changes: a count that is repeated after a split has yet to catch up with it."""
    counts = {}
    last = None
    for row in days:
        count = row.get(PriceField.SHARES)
        if count and count > 0 and count != last:
            counts[row["date"]] = float(round(count * unit))
            last = count
    return counts


def _warn_of_unused(history: PriceHistory, series: PriceSeries) -> None:
    if headers := unused_action_columns(series, history.layout):
        history.remarks.warn(
            f"the column(s) {', '.join(map(repr, headers))} seem to hold corporate actions or "
            "their factors, and are not imported. Record in corporate_actions what it lacks."
        )
    if actions := series.other_actions:
        history.remarks.warn(
            f"only dividends and splits are imported, and not: {some_of(actions)}. Record these "
            "in corporate_actions with their terms."
        )


def _closes_are_whole_cents(history: PriceHistory) -> bool:
    """Closes in whole cents before a dividend were not adjusted for it: Adj Close was deleted."""
    if history.basis is not CloseBasis.FULLY_ADJUSTED:
        return False
    last = max(history.dividends or (), default=dt.date.min)
    closes = [close for day, close in history.closes.items() if day < last]
    in_cents = all(float(np.float32(round(close, 2))) == close for close in closes)
    from_yahoo = [close for close in closes if is_single_precision(repr(close))]
    return in_cents and len(from_yahoo) >= 3


def _one_per_day(rows: list[Row], history: PriceHistory) -> list[Row]:
    by_date: dict[dt.date, Row] = {}
    for row in rows:
        first = by_date.setdefault(row["date"], row)
        is_further_distribution = (
            history.layout.row_per_distribution and first["close"] == row["close"]
        )
        if first != row and not is_further_distribution:
            raise PipelineError(
                f"has different rows for {history.symbol} on {row['date']}. Only daily closes can "
                "be used."
            )
    return [by_date[date] for date in sorted(by_date)]


def _refuse_other_intervals(history: PriceHistory) -> None:
    """A weekly or monthly bar is often dated on its first day, and holds its last day's close."""
    gaps = [(later - earlier).days for earlier, later in itertools.pairwise(history.closes)]
    if len(gaps) >= 4 and min(gaps[:-1]) > 3 and statistics.median(gaps) >= 7:
        raise PipelineError(
            f"has weekly or monthly rows for {history.symbol}. Download daily ones."
        )
