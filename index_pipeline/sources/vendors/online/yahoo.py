"""Asks Yahoo Finance, through yfinance, for one listing at a time."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import pandas as pd

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.iso_codes import currency_code
from index_pipeline.sources.vendors.online.retry import FetchError, RetryingService
from index_pipeline.sources.vendors.splits import adjusted_closes_jump, adjustment_can_be_checked
from index_pipeline.sources.vendors.unadjust import VendorQuote, undo_splits

T = TypeVar("T")

# Quotes are delayed, and the closing auction's price comes later still.
_SETTLING = pd.Timedelta(hours=1)
_NO_SUCH_DATA = re.compile("no data found|delisted|data doesn't exist", re.IGNORECASE)
_YIELD_THAT_SHOWS = 0.035  # a smaller dividend is lost in a day's trading


@dataclass(frozen=True)
class YahooHistory:
    """A listing's details, and its finished days as traded. Indexes are exchange-local days."""

    name: str | None
    instrument_type: str  # EQUITY, ETF, INDEX and so on
    exchange: str  # Yahoo's code
    currency: str
    first_traded: dt.date | None
    prices: pd.DataFrame  # close, volume
    dividends: pd.DataFrame  # amount, and its currency where that is not the quote's
    splits: pd.Series  # new shares per old


class YahooClient:
    """Downloads listings' histories and share counts, trying each request several times."""

    def __init__(self, yfinance: ModuleType) -> None:
        self._yfinance = yfinance
        self._prices = RetryingService("Yahoo")
        self._counts = RetryingService("Yahoo's share count service")

    def history(self, symbol: str, start: dt.date, now: pd.Timestamp) -> YahooHistory:
        """Download a listing's finished trading days from `start` on, with splits undone."""
        return self._ask(self._prices, symbol, lambda ticker: _history(ticker, start, now))

    def share_counts(self, symbol: str, start: dt.date) -> pd.Series:
        """Download the reported share counts by day, without days that have conflicting ones."""
        counts = self._ask(self._counts, symbol, lambda t: t.get_shares_full(start=str(start)))
        if counts is None:
            return pd.Series(index=pd.DatetimeIndex([]), dtype=float)
        counts = _by_local_day(counts.astype(float))
        by_day = counts[counts > 0].groupby(level=0)
        return by_day.first()[by_day.nunique() == 1]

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


def load_yahoo_client() -> YahooClient:
    """Import yfinance, which is an optional dependency, and set it up. Nothing is sent yet."""
    try:
        import yfinance
    except ImportError as error:
        raise PipelineError(
            "`fetch` needs the yfinance package: pip install 'index-pipeline[fetch]'"
        ) from error
    # By default a failure is logged, and looks like a listing with no new prices.
    yfinance.config.debug.hide_exceptions = False
    return YahooClient(yfinance)


def _history(ticker: Any, start: dt.date, now: pd.Timestamp) -> YahooHistory:
    # No end: the answer is adjusted for every split up to today, so it has to list them all.
    frame = ticker.history(start=str(start), auto_adjust=False, actions=True, repair=False)
    if frame.empty:
        raise FetchError(f"Yahoo has no prices for {ticker.ticker} since {start}.")
    details = ticker.get_history_metadata()
    currency = _currency(details["currency"])
    first_traded = details.get("firstTradeDate")
    frame = _by_local_day(frame)
    _require_adjusted(frame)
    frame = _as_traded(_with_adjusted_dividends(frame))
    frame = frame[frame.index < _first_unfinished_day(details, now)]
    return YahooHistory(
        name=details.get("longName") or details.get("shortName"),
        instrument_type=details["instrumentType"],
        exchange=details["exchangeName"],
        currency=currency,
        first_traded=None if first_traded is None else first_traded.date(),
        prices=frame.loc[frame["close"] > 0, ["close", "volume"]],
        dividends=_with_currency(frame.loc[frame["amount"] > 0, ["amount"]], ticker, currency),
        splits=frame.loc[frame["Stock Splits"] > 0, "Stock Splits"],
    )


def _with_adjusted_dividends(frame: pd.DataFrame) -> pd.DataFrame:
    """Yahoo sometimes leaves a dividend unadjusted for a split on its own day. The price tells."""
    dividends = frame["Dividends"].astype(float)
    before = frame["Close"].shift()
    for day in frame.index[(dividends > 0) & (frame["Stock Splits"] > 1)]:
        stated = dividends[day]
        adjusted = stated / frame["Stock Splits"][day]
        fall = before[day] - frame["Close"][day]
        if stated > _YIELD_THAT_SHOWS * before[day] and abs(fall - adjusted) < abs(fall - stated):
            dividends[day] = adjusted
    return frame.assign(Dividends=dividends)


def _as_traded(frame: pd.DataFrame) -> pd.DataFrame:
    splits = {day.date(): ratio for day, ratio in frame["Stock Splits"].items() if ratio > 0}
    adjusted = frame[["Close", "Volume", "Dividends"]].itertuples()
    traded = undo_splits([VendorQuote(day.date(), *values) for day, *values in adjusted], splits)
    # Yahoo's numbers have single precision: 499.23 comes back as 499.2300110.
    return frame.assign(
        close=[float(f"{quote.close:.7g}") for quote in traded],
        volume=[quote.volume for quote in traded],
        amount=[float(f"{quote.dividend:.7g}") for quote in traded],
    )


def _require_adjusted(frame: pd.DataFrame) -> None:
    """Yahoo sometimes misses a split's adjustment, or makes it twice. Undoing it would be wrong."""
    closes = frame["Close"][frame["Close"] > 0]
    for day, ratio in frame["Stock Splits"][frame["Stock Splits"] > 0].items():
        before = closes[closes.index < day]
        after = closes[closes.index >= day]
        if before.empty or not adjustment_can_be_checked(ratio):
            continue
        if after.empty:
            raise FetchError(
                f"Yahoo has no close since the split of {day.date()}, so there is no telling "
                "whether earlier ones are adjusted for it yet. Fetch again once it has traded."
            )
        if adjusted_closes_jump(before.iloc[-1], after.iloc[0], ratio):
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


def _with_currency(dividends: pd.DataFrame, ticker: Any, quoted: str) -> pd.DataFrame:
    """`history` drops the currency of a dividend paid in another; `get_dividends` keeps it."""
    paid = None if dividends.empty else ticker.get_dividends()
    if not isinstance(paid, pd.DataFrame):
        return dividends.assign(currency=None)
    stated = _by_local_day(paid)["currency"].groupby(level=0).last().reindex(dividends.index)
    codes = [_currency(text) if text else quoted for text in stated.fillna("")]
    return dividends.assign(currency=[None if code == quoted else code for code in codes])


def _by_local_day(values: Any) -> Any:
    return values.set_axis(values.index.tz_localize(None).normalize()).sort_index()


def _currency(text: str | None) -> str:
    code = currency_code(text or "")
    if code is None:
        raise FetchError(f"Yahoo gives the currency as '{text}', which is not a known one.")
    return code
