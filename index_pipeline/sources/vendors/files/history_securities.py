"""Whose a history is, and what it adds to the securities table."""

import datetime as dt
import statistics

from index_pipeline.common.arrow import Row
from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.common.reference.iso_codes import CURRENCIES, MINOR_UNITS, sign_fits
from index_pipeline.sources.vendors.data_folder.conflicts import OnConflict
from index_pipeline.sources.vendors.data_folder.known_securities import (
    SETTLE_IDENTITY,
    KnownSecurities,
    Match,
)
from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.files.trading_days import are_us_trading_days
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import with_yahoo_suffix

_FEW_PENCE = 10


def match_of(history: PriceHistory, known: KnownSecurities, options: Options) -> Match:
    """Choose a history's id: the stated one, the folder's security, or else its symbol."""
    listing = history.listing._replace(currency=options.currency or history.currency)
    if found := None if options.security else known.find(listing):
        is_abroad = known.row(found.security_id).get("exchange") and not listing.country
        if is_abroad and not found.is_sure and found.security_id != listing.symbol:
            raise Refusal(
                f"has {listing.symbol}, which may be the folder's {found.security_id} or a listing "
                "elsewhere. Say which with --security, or pass --exchange.",
                either("--security", (found.security_id, listing.security_id)),
            )
        return found
    security_id = options.security or listing.security_id
    if not options.security and known.contradiction(security_id, listing._replace(currency=None)):
        # An exchange's own tickers have no suffix, and another country may use the same one.
        is_corrected = options.exchange and options.on_conflict is OnConflict.REPLACE
        if security_id == listing.ticker and not (is_corrected or listing.is_own_id):
            security_id = with_yahoo_suffix(listing.ticker, listing.exchange)
    # A flag that differs from the folder is a conflict of values, which --replace can settle.
    if options.exchange or options.security == listing.symbol:
        listing = listing._replace(exchange=None, country=None)
    if options.currency and options.on_conflict is not OnConflict.KEEP:
        listing = listing._replace(currency=known.row(security_id).get("currency"))
    if why := known.contradiction(security_id, listing):
        message = f"has {listing.symbol} {why}. {SETTLE_IDENTITY} If not, pass --security ID."
        raise Refusal(message, [("--security", "ID")])
    return Match(security_id)


def security_row(security_id: str, history: PriceHistory, old: Row, options: Options) -> Row:
    """Make a history's row of the securities table, and remark on what is assumed or missing.

    What is stated may conflict with the folder; what is inferred only fills the folder's blanks.
    """
    listing, remarks = history.listing, history.remarks
    exchange = EXCHANGES.get(options.exchange or old.get("exchange") or "", listing.exchange)
    currency = options.currency or history.currency
    if history.currency and currency != history.currency:
        remarks.warn(f"the file says that the closes are in {history.currency}, not {currency}.")
    row: Row = {"security_id": security_id, "exchange": exchange and exchange.mic}
    row["currency"] = currency
    described = {"name": history.name, "ticker": history.ticker, "isin": listing.isin}
    row |= {column: text for column, text in described.items() if text and not old.get(column)}
    if listing.is_index:
        remarks.warn(
            "this is an index's level, not a share. Keep it out of your indices; to make it an "
            "official level, import it with --as series --index ID."
        )
        return row

    days = list(history.closes)
    is_american = not exchange and (listing.is_american or are_us_trading_days(days))
    usual = exchange.currency if exchange else None
    if not currency and not old.get("currency"):
        row["currency"] = "USD" if is_american else usual
        _remark_on_assumed_currency(row["currency"], history)
    elif not currency and usual in MINOR_UNITS and old["currency"] == MINOR_UNITS[usual]:
        remarks.warn(
            f"the securities table says {old['currency']}, but this exchange's closes are usually "
            f"in {usual}, its minor unit. Check which of the two the file has."
        )
    taken = row["currency"] or old.get("currency")
    if history.sign and taken and not sign_fits(history.sign, taken):
        remarks.warn(f"the closes have {history.sign}, but are taken for {taken}. Pass --currency.")
    if not exchange:
        _remark_on_blank_exchange(is_american, days, remarks)
    return row


def _remark_on_assumed_currency(currency: str | None, history: PriceHistory) -> None:
    closes, remarks = history.closes.values(), history.remarks
    if currency is None and history.symbol in CURRENCIES and history.basis is CloseBasis.UNKNOWN:
        raise Refusal(
            f"may hold exchange rates of {history.symbol}, quoted either way round. Write those "
            "into fx.csv as date, currency, usd_per_unit. If it is a share, pass --currency.",
            [("--currency", "CODE")],
        )
    if currency is None:
        remarks.warn(
            "the currency is unknown, and an index needs it: pass --currency.", stays=False
        )
    elif currency in MINOR_UNITS and closes and statistics.median(closes) < _FEW_PENCE:
        remarks.warn(
            f"the currency is taken to be {currency}, but the closes are so low that they may be "
            f"in {MINOR_UNITS[currency]}. If so, import again with --currency "
            f"{MINOR_UNITS[currency]} --replace, or market caps are far too small."
        )
    else:
        unit = f", the minor unit of {MINOR_UNITS[currency]}" if currency in MINOR_UNITS else ""
        remarks.note(f"the currency is taken to be {currency}{unit}; if not, pass --currency.")


def _remark_on_blank_exchange(is_american: bool, days: list[dt.date], remarks: Remarks) -> None:
    if is_american:
        remarks.note(
            "the file does not name its US exchange. Without one, a security keeps "
            "its index's holidays, so the rulebook needs `calendar: XNYS`. For any other calendar, "
            "and for screens on exchange or liquidity, pass --exchange XNYS or XNAS."
        )
    elif days:
        remarks.warn(
            "the exchange is unknown, so its holidays are too: a run may stop on one for missing "
            "prices. Screens on exchange or liquidity need it as well. Pass --exchange with its "
            "MIC, such as XNAS.",
            stays=False,
        )
