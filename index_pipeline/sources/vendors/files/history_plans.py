"""Works out what a file of prices or actions adds to the data folder. Nothing is written here."""

import datetime as dt
import re
import statistics
from collections import defaultdict

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.common.reference.iso_codes import CURRENCIES, MINOR_UNITS, sign_fits
from index_pipeline.sources.vendors.data_folder.import_plan import Destination, OnConflict
from index_pipeline.sources.vendors.data_folder.known_securities import (
    SETTLE_IDENTITY,
    KnownSecurities,
    Match,
)
from index_pipeline.sources.vendors.data_folder.writer import ByName, Row, file_name_of
from index_pipeline.sources.vendors.files.as_traded import as_traded
from index_pipeline.sources.vendors.files.file_plans import (
    ImportPlan,
    plan_securities,
    plan_values,
    span_of,
)
from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.price_history import PriceFile, PriceHistory
from index_pipeline.sources.vendors.files.spare_columns import add_opening_step
from index_pipeline.sources.vendors.files.trading_days import are_us_trading_days
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import with_yahoo_suffix

_MOST_NAMES = 5  # in a summary
_PAIR = re.compile(r"(?:C:)?([A-Z]{3})[/_]?([A-Z]{3})(?:=[XR]?|\.FOREX)?")
# Refinitiv's EUR= is dollars per euro, as XAU= is per ounce, and its JPY= yen per dollar.
_QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD", "XAU", "XAG", "XPT", "XPD", "BWP", "FJD", "PGK")
_FEW_PENCE = 10


def plan_histories(file: PriceFile, destination: Destination, options: Options) -> ImportPlan:
    """Plan each history's prices, actions and security, or its rates if it is a currency pair."""
    plan = ImportPlan(notes=file.remarks)
    known = destination.securities
    recorded = destination.recorded_actions()
    days = {day for history in file.histories for day in history.closes}
    # An exchange's file of one day would otherwise rewrite thousands of files.
    is_daily_drop = len(days) == 1 and len(file.histories) > _MOST_NAMES
    rows_by_file: dict[tuple[str, str], list[Row]] = defaultdict(list)
    securities = []
    has_own_counts = destination.ids_in_other_files("fundamentals")
    names: dict[str, PriceHistory] = {}  # each id, with the history that it stands for
    for history in file.histories:
        pair = currency_pair(history)
        if pair:
            names["/".join(pair)] = history
            plan.files += plan_values("fx", _pair_rates(history, pair), destination)
            plan.notes += history.remarks
            continue
        security_id, is_sure = match_of(history, known, options)
        other = names.setdefault(security_id, history)
        if other is not history and other.closes.keys() & history.closes.keys():
            raise PipelineError(
                f"has {other.symbol} and {history.symbol}, which would both be the folder's "
                f"{security_id}. Give each its own row in the securities table."
            )
        if not is_sure:
            history.remarks.warn(
                f"the closes of {history.symbol} are taken for this security's by the ticker "
                "alone. Pass --exchange or --security to say whose they are."
            )
        security = _security_row(security_id, history, known.row(security_id), options)
        _refuse_other_unit(security, known, options)
        securities.append(security)
        history.currency = security["currency"] or known.row(security_id).get("currency")
        history.withdrawn = destination.withdrawn_actions[security_id]
        before = add_opening_step(history, security_id, destination)
        prices, actions = as_traded(security_id, history, options, recorded[security_id], before)
        own_file = file_name_of(security_id)
        rows_by_file["prices", f"{min(days)}.csv" if is_daily_drop else own_file] += prices
        rows_by_file["corporate_actions", own_file] += actions
        if history.share_counts and security_id in has_own_counts:
            history.remarks.note(
                "the share counts are left out: fundamentals has rows from elsewhere."
            )
        else:
            rows_by_file["fundamentals", own_file] += [
                {"date": day, "security_id": security_id, "shares_outstanding": count}
                for day, count in history.share_counts.items()
            ]
        plan.notes += [remark._replace(security_id=security_id) for remark in history.remarks]
    for (table, name), rows in rows_by_file.items():
        if rows:
            plan.files.append(destination.plan(table, f"{table}/{name}", rows))
    if securities:
        plan.files.append(plan_securities(securities, destination))
    listed = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names):,} securities"
    vendor = file.histories[0].layout.vendor
    plan.security_ids = set(names)
    plan.days = days or {
        day for each in file.histories for day in (each.dividends or {}) | (each.splits or {})
    }
    plan.summary = f"actions from {vendor}, {listed}"
    if days:
        plan.summary = f"prices from {vendor}, {listed}, {span_of(days)}"
    return plan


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


def _refuse_other_unit(security: Row, known: KnownSecurities, options: Options) -> None:
    """Where the folder's currency would stay, closes in pounds must not pass for pence."""
    security_id, currency = security["security_id"], security["currency"]
    theirs = known.currencies(security_id)
    stays = options.on_conflict is OnConflict.KEEP or known.row(security_id).get("date")
    if stays and currency and theirs and currency not in theirs:
        raise PipelineError(
            f"has closes in {currency}, and the folder's {security_id} is in {min(theirs)}. "
            "Convert them, or correct the securities table."
        )


def currency_pair(history: PriceHistory) -> tuple[str, str] | None:
    """Read the base and quote currency from a symbol such as EURUSD=X, JPY=X or EUR/USD."""
    letters = history.listing.security_id
    if history.layout.exchange:
        return None
    if re.fullmatch(r"[A-Z]{3}=X?", letters):  # the dollar is left out
        is_base = letters.endswith("=") and letters[:3] in _QUOTED_IN_DOLLARS
        letters = f"{letters[:3]}USD" if is_base else f"USD{letters[:3]}"
    pair = _PAIR.fullmatch(letters)
    if pair and set(pair.groups()) <= CURRENCIES - set(MINOR_UNITS):
        return pair[1], pair[2]
    return None


def _pair_rates(history: PriceHistory, pair: tuple[str, str]) -> ByName:
    base, quote = pair
    if "USD" not in pair:
        message = f"has the rate {base}/{quote}. Rates must be against the US dollar."
        raise Refusal(message, [("--map", f"{history.symbol}=")])
    if base == "USD":
        return {quote: {day: 1 / close for day, close in history.closes.items()}}
    return {base: history.closes}


def _security_row(security_id: str, history: PriceHistory, old: Row, options: Options) -> Row:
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
        raise PipelineError(
            f"may hold exchange rates of {history.symbol}, quoted either way round. Write those "
            "into fx.csv as date, currency, usd_per_unit. If it is a share, pass --currency."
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
