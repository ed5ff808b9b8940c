"""Works out what a file of prices or actions adds to the data folder. Nothing is written here."""

import datetime as dt
import re
import statistics
from collections import defaultdict

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.common.reference.iso_codes import CURRENCIES, MINOR_UNITS, currency_code
from index_pipeline.sources.vendors.data_folder.import_plan import Destination
from index_pipeline.sources.vendors.data_folder.known_securities import KnownSecurities
from index_pipeline.sources.vendors.data_folder.writer import Row, file_name_of
from index_pipeline.sources.vendors.ecb import DollarRate
from index_pipeline.sources.vendors.files.as_traded import TradedHistory, as_traded
from index_pipeline.sources.vendors.files.file_plans import (
    ImportPlan,
    plan_dollar_rates,
    plan_securities,
    span_of,
)
from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.price_history import PriceFile, PriceHistory
from index_pipeline.sources.vendors.files.remarks import Remarks
from index_pipeline.sources.vendors.files.trading_days import are_us_trading_days
from index_pipeline.sources.vendors.symbols import with_yahoo_suffix

_MOST_NAMES = 5  # in a summary
_PAIR = re.compile(r"(?:C:)?([A-Z]{3})[/_]?([A-Z]{3})(?:=[XR]?|\.FOREX)?")
# Refinitiv's EUR= is dollars per euro, and its JPY= yen per dollar.
_QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD")
_FEW_PENCE = 10


def plan_histories(file: PriceFile, destination: Destination, options: Options) -> ImportPlan:
    """Plan each history's prices, actions and security, or its rates if it is a currency pair."""
    plan = ImportPlan()
    plan.add_remarks(file.remarks)
    known = KnownSecurities(destination.rows("securities"))
    recorded = destination.recorded_actions()
    days = {quote.date for history in file.histories for quote in history.quotes}
    # An exchange's file of one day would otherwise rewrite thousands of files.
    is_daily_drop = len(days) == 1 and len(file.histories) > _MOST_NAMES
    rows_by_file: dict[tuple[str, str], list[Row]] = defaultdict(list)
    securities = []
    has_own_counts = destination.ids_in_other_files("fundamentals")
    names: dict[str, str] = {}  # each id, with the symbol that it stands for
    for history in file.histories:
        pair = currency_pair(history)
        if pair:
            names["/".join(pair)] = history.symbol
            plan.files += plan_dollar_rates(_pair_rates(history, pair), destination, options)
            continue
        security_id = security_id_of(history, known, options)
        if names.setdefault(security_id, history.symbol) != history.symbol:
            raise PipelineError(
                f"has {names[security_id]} and {history.symbol}, which would both be the folder's "
                f"{security_id}. Give each its own row in the securities table."
            )
        remarks = Remarks()
        security = _security_row(security_id, history, known, options, remarks)
        currency = security["currency"] or known.row(security_id).get("currency")
        traded = as_traded(history, options, recorded[security_id], currency)
        own_file = file_name_of(security_id)
        price_file = f"{min(days)}.csv" if is_daily_drop else own_file
        rows_by_file["prices", price_file] += price_rows(security_id, traded)
        rows_by_file["corporate_actions", own_file] += action_rows(security_id, traded)
        if history.share_counts and security_id in has_own_counts:
            remarks.note("the share counts are left out: fundamentals has rows from elsewhere.")
        else:
            rows_by_file["fundamentals", own_file] += _share_rows(security_id, history)
        securities.append(security)
        for part in (remarks, history.remarks, traded.remarks):
            plan.add_remarks(part, security_id)
    for (table, name), rows in rows_by_file.items():
        if rows:
            plan.files.append(destination.plan(table, f"{table}/{name}", rows, options.on_conflict))
    if securities:
        plan.files.append(plan_securities(securities, destination, options.on_conflict))
    listed = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names):,} securities"
    vendor = file.histories[0].layout.vendor
    plan.summary = f"actions from {vendor}, {listed}"
    if days:
        plan.summary = f"prices from {vendor}, {listed}, {span_of(days)}"
    return plan


def security_id_of(history: PriceHistory, known: KnownSecurities, options: Options) -> str:
    """Choose a history's id: the stated one, the folder's by id or ticker, or else its symbol."""
    if options.security:
        return options.security
    security_id = known.id_of_listing(history.symbol, history.listing)
    exchange = history.listing.exchange
    if history.layout.exchange and exchange and not options.exchange:
        # An exchange's own tickers have no suffix, and another country may use the same one.
        currency = known.row(security_id).get("currency")
        is_foreign = known.country(security_id) not in (None, exchange.country)
        if is_foreign or currency not in (None, exchange.currency):
            return with_yahoo_suffix(history.symbol, exchange)
    return security_id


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


def _pair_rates(history: PriceHistory, pair: tuple[str, str]) -> list[DollarRate]:
    base, quote = pair
    if "USD" not in pair:
        raise PipelineError(f"is the rate {base}/{quote}. Rates must be against the US dollar.")
    currency = quote if base == "USD" else base
    return [
        DollarRate(day.date, currency, 1 / day.close if base == "USD" else day.close)
        for day in history.quotes
        if day.close
    ]


def price_rows(security_id: str, traded: TradedHistory) -> list[Row]:
    """Make a history's rows of the prices table."""
    return [
        {"date": day.date, "security_id": security_id, "close": day.close, "volume": day.volume}
        for day in traded.quotes
    ]


def _share_rows(security_id: str, history: PriceHistory) -> list[Row]:
    return [
        {"date": day, "security_id": security_id, "shares_outstanding": count}
        for day, count in history.share_counts.items()
    ]


def action_rows(security_id: str, traded: TradedHistory) -> list[Row]:
    """Make a history's rows of the corporate_actions table."""
    common: Row = {"security_id": security_id, "ratio": None, "amount": None}
    rows = []
    for day, amount in traded.dividends.items():
        rows.append(common | {"ex_date": day, "type": ActionType.DIVIDEND, "amount": amount})
        if day in traded.dividend_currencies:
            rows[-1]["currency"] = traded.dividend_currencies[day]
    for day, ratio in traded.splits.items():
        rows.append(common | {"ex_date": day, "type": ActionType.SPLIT, "ratio": ratio})
    return rows


def _security_row(
    security_id: str,
    history: PriceHistory,
    known: KnownSecurities,
    options: Options,
    remarks: Remarks,
) -> Row:
    """Make a history's row of the securities table, and remark on what is assumed or missing.

    What is stated may conflict with the folder; what is inferred only fills the folder's blanks.
    """
    old = known.row(security_id)
    listing = history.listing
    exchange = EXCHANGES.get(options.exchange or old.get("exchange") or "", listing.exchange)
    currency = options.currency or currency_code(history.currency or "")
    row: Row = {"security_id": security_id, "exchange": exchange and exchange.mic}
    row |= {"currency": currency}
    row |= {name: text for name, text in _descriptions(history).items() if not old.get(name)}
    if listing.is_index:
        remarks.warn(
            "this is an index's level, not a share. Keep it out of your indices; to make it an "
            "official level, import it with --as series --index ID."
        )
        return row

    days = [quote.date for quote in history.quotes]
    is_american = not exchange and (listing.is_american or are_us_trading_days(days))
    usual = exchange.currency if exchange else None
    if not currency and not old.get("currency"):
        row["currency"] = "USD" if is_american else usual
        _remark_on_assumed_currency(row["currency"], history, remarks)
    elif not currency and usual in MINOR_UNITS and old["currency"] == MINOR_UNITS[usual]:
        remarks.warn(
            f"the securities table says {old['currency']}, but this exchange's closes are usually "
            f"in {usual}, its minor unit. Check which of the two the file has."
        )
    if not exchange:
        _remark_on_blank_exchange(is_american, days, remarks)
    elif listing.is_american and exchange.country != "US" and not options.exchange:
        remarks.warn(
            f"the symbol looks American, but the folder's security is on {exchange.mic}. "
            "If they are two securities, remove these rows and import again with --security ID."
        )
    return row


def _descriptions(history: PriceHistory) -> dict[str, str]:
    texts = {"name": history.name, "ticker": history.ticker}
    return {column: text for column, text in texts.items() if text}


def _remark_on_assumed_currency(
    currency: str | None, history: PriceHistory, remarks: Remarks
) -> None:
    closes = [quote.close for quote in history.quotes if quote.close]
    if currency is None and history.symbol in CURRENCIES and history.basis is CloseBasis.UNKNOWN:
        raise PipelineError(
            f"may hold exchange rates of {history.symbol}, quoted either way round. Write those "
            "into fx.csv as date, currency, usd_per_unit. If it is a share, pass --currency."
        )
    if currency is None:
        remarks.warn("the currency is unknown, and an index needs it: pass --currency.")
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
            "MIC, such as XNAS."
        )
