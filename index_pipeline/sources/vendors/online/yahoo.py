"""Asks Yahoo Finance, through yfinance, for one listing at a time.

What is assumed of Yahoo, and on whose word. The functions are yfinance's own.

- `Close` is split-adjusted even with `auto_adjust=False`: its maintainer, in
  https://github.com/ranaroussi/yfinance/issues/2076 and /issues/2611.
- Volumes and dividends are adjusted with it, and an adjustment may be missing or made twice:
  `_fix_bad_stock_splits` in scrapers/history.py.
- `history` hides failures by default, and drops a dividend's currency.
- Error replies are cached: `cache_get` in data.py.
- Dividends may be in the wrong unit, listed twice, or not adjusted for a split on their day, and
  KWF is a thousandth: `_fix_bad_div_adjust`.
- One day may have several share counts: /issues/1954.

`repair=True` is not used, since it changes numbers without saying how.
"""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.iso_codes import currency_code
from index_pipeline.sources.vendors.files.grid import CloseBasis
from index_pipeline.sources.vendors.files.known_layouts import VendorLayout
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.online.retry import FetchError, RetryingService
from index_pipeline.sources.vendors.symbols import parse_symbol
from index_pipeline.sources.vendors.unadjust import ByDay

T = TypeVar("T")

# Each fetch asks again for the last days it has, to compare closes and to find late dividends.
OVERLAP = dt.timedelta(days=14)
_LAYOUT = VendorLayout("Yahoo", CloseBasis.SPLIT_ADJUSTED)
# Quotes are delayed, and the closing auction's price comes later still.
_SETTLING = pd.Timedelta(hours=1)
# To refuse a security takes a little more evidence than to choose between two readings of a file.
_SMALLEST_SPLIT_TO_REFUSE = 1.45
_PART_OF_SPLIT_TO_REFUSE = 0.6
_NO_SUCH_DATA = re.compile("no data found|delisted|data doesn't exist", re.IGNORECASE)


@dataclass(frozen=True)
class YahooListing:
    """A listing's details, and its history as Yahoo gives it, by exchange-local days."""

    history: PriceHistory
    instrument_type: str  # EQUITY, ETF, INDEX and so on
    exchange: str  # Yahoo's code
    first_traded: dt.date | None
    unfinished_from: dt.date  # the history has this day too, since its split adjusts the others


class YahooClient:
    """Downloads listings' histories and share counts, trying each request several times."""

    def __init__(self) -> None:
        """Import yfinance, which is an optional dependency, and set it up. Nothing is sent yet."""
        try:
            import yfinance
        except ImportError as error:
            raise PipelineError(
                "`fetch` needs the yfinance package: pip install 'index-pipeline[fetch]'"
            ) from error
        # By default a failure is logged, and looks like a listing with no new prices.
        yfinance.config.debug.hide_exceptions = False
        self._yfinance = yfinance
        self._prices = RetryingService("Yahoo")
        self._counts = RetryingService("Yahoo's share count service")

    def listing(self, symbol: str, start: dt.date, now: pd.Timestamp) -> YahooListing:
        """Download a listing's details, and its history from `start` on."""
        return self._ask(self._prices, symbol, lambda ticker: _listing(ticker, start, now))

    def share_counts(self, symbol: str, start: dt.date) -> dict[dt.date, float]:
        """Download the reported share counts by day, without days that have conflicting ones."""
        counts = self._ask(self._counts, symbol, lambda t: t.get_shares_full(start=str(start)))
        if counts is None:
            return {}
        counts = _by_local_day(counts.astype(float))
        by_day = counts[counts > 0].groupby(level=0)
        return _positive(by_day.first()[by_day.nunique() == 1])

    def _ask(self, service: RetryingService, symbol: str, question: Callable[[Any], T]) -> T:
        def request() -> T:
            # yfinance remembers error replies too, and would give them again without asking.
            self._yfinance.data.YfData.cache_get.cache_clear()
            ticker = self._yfinance.Ticker(symbol)
            try:
                return question(ticker)
            except self._yfinance.exceptions.YFTickerMissingError as error:
                reason = self._why_unknown(ticker, error)
                if reason is None:
                    raise
                raise FetchError(
                    f"Yahoo has no prices for {symbol} ({reason}). Put Yahoo's symbol in the "
                    "securities' `ticker` column, or record its exit in corporate_actions."
                ) from error

        return service.call(request)

    def _why_unknown(self, ticker: Any, error: Any) -> str | None:
        """Yahoo's reason for having no prices. None if the fault is the service's.

        yfinance raises the same errors for both.
        """
        errors = self._yfinance.exceptions
        if isinstance(error, errors.YFTzMissingError):
            # It hides the reason, but gives it for a request that needs no time zone.
            try:
                ticker.history(period="5d")
            except errors.YFPricesMissingError as explained:
                error = explained
            else:
                return None
        if getattr(error, "yahoo_reason", None):
            return error.rationale if _NO_SUCH_DATA.search(error.rationale) else None
        describes_listing = "currency" in ticker.get_history_metadata()
        return error.rationale if describes_listing else None


def in_single_precision(row: Row) -> Row:
    """Round a close or an amount to the digits that Yahoo has: 499.23 comes as 499.2300110."""
    return row | {name: float(f"{row[name]:.7g}") for name in ("close", "amount") if row.get(name)}


def _listing(ticker: Any, start: dt.date, now: pd.Timestamp) -> YahooListing:
    # No end: the answer is adjusted for every split up to today, so it has to list them all.
    frame = ticker.history(start=str(start), auto_adjust=False, actions=True, repair=False)
    if frame.empty:
        raise FetchError(f"Yahoo has no prices for {ticker.ticker} since {start}.")
    details = ticker.get_history_metadata()
    currency = _currency(details["currency"])
    first_traded = details.get("firstTradeDate")
    frame = _by_local_day(frame)
    _require_adjusted(frame)
    unfinished_from = _first_unfinished_day(details, now)
    closes = frame["Close"][(frame["Close"] > 0) & (frame.index < unfinished_from)]
    if (closes.groupby(level=0).nunique() > 1).any():
        raise FetchError("Yahoo has two different closes for one day. Fetch again later.")
    dividends = _positive(frame["Dividends"].astype(float))
    history = PriceHistory(
        _LAYOUT,
        ticker.ticker,
        parse_symbol(ticker.ticker),
        _LAYOUT.closes,
        closes=_positive(frame["Close"]),
        volumes={day.date(): float(volume) for day, volume in frame["Volume"].dropna().items()},
        currency=currency,
        name=details.get("longName") or details.get("shortName"),
        splits=_positive(frame["Stock Splits"]),
        dividends=dividends,
        dividend_currencies=_stated_currencies(dividends, ticker),
        dividends_are_split_adjusted=True,
    )
    return YahooListing(
        history,
        instrument_type=details["instrumentType"],
        exchange=details["exchangeName"],
        first_traded=None if first_traded is None else first_traded.date(),
        unfinished_from=unfinished_from.date(),
    )


def _positive(values: pd.Series) -> dict[dt.date, float]:
    return {day.date(): float(value) for day, value in values.items() if value > 0}


def _require_adjusted(frame: pd.DataFrame) -> None:
    """Yahoo sometimes misses a split's adjustment, or makes it twice. Undoing it would be wrong."""
    closes = frame["Close"][frame["Close"] > 0]
    for day, ratio in frame["Stock Splits"][frame["Stock Splits"] > 0].items():
        before = closes[closes.index < day]
        after = closes[closes.index >= day]
        size = abs(math.log(ratio))
        if before.empty or size < math.log(_SMALLEST_SPLIT_TO_REFUSE):
            continue
        if after.empty:
            raise FetchError(
                f"Yahoo has no close since the split of {day.date()}, so there is no telling "
                "whether earlier ones are adjusted for it yet. Fetch again once it has traded."
            )
        if abs(math.log(after.iloc[0] / before.iloc[-1])) > _PART_OF_SPLIT_TO_REFUSE * size:
            raise FetchError(
                f"Yahoo's closes jump from {before.iloc[-1]:g} to {after.iloc[0]:g} at the "
                f"{ratio:g}-for-1 split of {day.date()}, for which they should be adjusted. Fetch "
                "again in a few days, or take the days around the split from another source."
            )


def _first_unfinished_day(details: Mapping[str, Any], now: pd.Timestamp) -> pd.Timestamp:
    today = now.tz_convert(details["exchangeTimezoneName"]).tz_localize(None).normalize()
    session = details.get("currentTradingPeriod", {}).get("regular")
    if session is None:
        return today
    day = session["start"].tz_localize(None).normalize()
    if now < session["end"] + _SETTLING:
        return min(day, today + pd.Timedelta(days=1))
    return max(day + pd.Timedelta(days=1), today)


def _stated_currencies(dividends: ByDay, ticker: Any) -> dict[dt.date, str]:
    """`history` drops the currency of a dividend paid in another; `get_dividends` keeps it."""
    paid = ticker.get_dividends() if dividends else None
    if not isinstance(paid, pd.DataFrame):
        return {}
    stated = {day.date(): text for day, text in _by_local_day(paid)["currency"].dropna().items()}
    return {day: _currency(stated[day]) for day in dividends if stated.get(day)}


def _by_local_day(values: Any) -> Any:
    return values.set_axis(values.index.tz_localize(None).normalize()).sort_index()


def _currency(text: str | None) -> str:
    code = currency_code(text or "")
    if code is None:
        raise FetchError(f"Yahoo gives the currency as '{text}', which is not a known one.")
    return code
