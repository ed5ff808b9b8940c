"""Which of Yahoo's listings each security is, and whether an answer is really that listing's."""

import datetime as dt
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from index_pipeline.common.arrow import Row
from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.sources.vendors.online.retry import FetchError
from index_pipeline.sources.vendors.online.yahoo import YahooListing
from index_pipeline.sources.vendors.symbols import exchange_of_yahoo_symbol, yahoo_symbol

_CLOSE_TOLERANCE = 0.01
_SECURITY_TYPES = {"EQUITY": SecurityType.COMMON, "ETF": SecurityType.ETF}


class Wanted(NamedTuple):
    """A security to fetch, with the symbol under which Yahoo knows it."""

    security_id: str
    symbol: str
    currency: str | None = None
    is_new: bool = False
    is_named: bool = False  # on the command line


def wanted_securities(securities: Iterable[Row], tickers: Sequence[str]) -> list[Wanted]:
    """Find the securities that `tickers` name by id or symbol; without tickers, all of them."""
    in_order = sorted(securities, key=lambda row: row.get("date") or dt.date.min)
    listed = []
    names: dict[str, list[Wanted]] = {}
    for security_id, row in sorted({row["security_id"]: row for row in in_order}.items()):
        symbol = yahoo_symbol(row.get("ticker") or security_id, row.get("exchange"))
        listed.append(Wanted(security_id, symbol, row.get("currency")))
        for name in {security_id.upper(), symbol}:
            names.setdefault(name, []).append(listed[-1])
    if not tickers:
        return listed
    named = []
    for ticker in tickers:
        name = ticker.strip().upper()
        if name:
            named += names.get(name, [Wanted(name, name, is_new=True)])
    return [each._replace(is_named=True) for each in dict.fromkeys(named)]


def new_security(wanted: Wanted, listing: YahooListing) -> Row:
    """Make the row of the securities table for a symbol that the folder does not list."""
    if listing.instrument_type not in _SECURITY_TYPES:
        raise FetchError(
            f"Yahoo lists it as {listing.instrument_type}, which is neither a share nor an ETF."
        )
    exchange = exchange_of_yahoo_symbol(wanted.symbol, listing.exchange)
    if exchange is None:
        raise FetchError(
            f"Yahoo's exchange {listing.exchange} has no known MIC. Add the listing to the "
            "securities table yourself, with its exchange, and fetch again."
        )
    return {
        "security_id": wanted.security_id,
        "name": listing.history.name,
        "security_type": _SECURITY_TYPES[listing.instrument_type],
        "exchange": exchange.mic,
        "currency": listing.history.currency,
        "country_listing": exchange.country,
        "listing_date": listing.first_traded,
        "ticker": wanted.symbol,
    }


def require_same_currency(wanted: Wanted, listing: YahooListing) -> None:
    """Refuse a listing in another currency than the folder's security, or in pence for pounds."""
    if wanted.currency and wanted.currency != listing.history.currency:
        raise FetchError(
            f"Yahoo quotes it in {listing.history.currency}, but the securities table says "
            f"{wanted.currency}. Correct its currency, or its ticker if that names another listing."
        )


def require_same_closes(ratios: Mapping[dt.date, float], last_close: dt.date) -> None:
    """Refuse closes that do not continue the folder's, given their ratios on the days of both.

    This catches another company under the same symbol, pence for pounds, and a missed split.
    """
    days = sorted(ratios)
    if not days:
        raise FetchError(
            f"Yahoo has none of the folder's closes up to {last_close}, so its symbol may now be "
            "another company's. Correct the ticker, or record the exit."
        )
    # A median lets single revised closes pass. Both ends are joined to, so both have to agree.
    for end in (days[-5:], days[:5]):
        ratio = statistics.median(ratios[day] for day in end)
        if abs(ratio - 1) > _CLOSE_TOLERANCE:
            raise FetchError(
                f"Yahoo's closes around {end[-1]} are {ratio:.4g} times the folder's. Either side "
                "may be adjusted for a split or dividend, or in another unit. Fetch again later, "
                "or correct the folder's closes."
            )
