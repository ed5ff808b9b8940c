"""Works out what one vendor's file adds to the data folder. Nothing is written here."""

import datetime as dt
import re
from dataclasses import asdict, dataclass, field

from index_pipeline.common.errors import PipelineError
from index_pipeline.reference.action_types import ActionType
from index_pipeline.reference.exchanges import EXCHANGES, Exchange
from index_pipeline.reference.iso_codes import CURRENCIES, MINOR_UNITS, currency_code
from index_pipeline.vendors.data_folder.import_plan import Destination, FilePlan
from index_pipeline.vendors.data_folder.recorded_actions import RecordedAction
from index_pipeline.vendors.data_folder.writer import OnConflict, Row, file_name_of
from index_pipeline.vendors.ecb import DollarRate, EuroRate, cross_into_dollars
from index_pipeline.vendors.files.as_traded import TradedHistory, as_traded
from index_pipeline.vendors.files.fund_holdings import FundHoldings
from index_pipeline.vendors.files.grid import Options
from index_pipeline.vendors.files.price_history import PriceHistory
from index_pipeline.vendors.symbols import SymbolDetails, known_spelling

_MOST_NAMES = 5  # in a summary


@dataclass(frozen=True)
class ImportNote:
    """Something that the user should know about an imported file."""

    text: str
    security_id: str | None = None  # None if it is about the whole file


@dataclass
class ImportPlan:
    """What a vendor's file holds, and which of the folder's files get its rows."""

    summary: str = ""
    files: list[FilePlan] = field(default_factory=list)
    notes: list[ImportNote] = field(default_factory=list)


def plan_holdings(holdings: FundHoldings, destination: Destination, options: Options) -> ImportPlan:
    """Plan the securities of a fund. Where the folder has other details, they stay by default."""
    on_conflict = OnConflict.KEEP if options.on_conflict is OnConflict.STOP else options.on_conflict
    known_ids = {row["security_id"] for row in destination.rows("securities")}
    rows = [
        row | {"security_id": known_spelling(row["security_id"], known_ids)}
        for row in holdings.rows
    ]
    return ImportPlan(
        summary=f"a fund's holdings, {len(rows):,} securities",
        files=[_plan_securities(rows, destination, on_conflict)],
        notes=[ImportNote(text) for text in holdings.notes],
    )


def plan_rates(rates: list[EuroRate], destination: Destination, options: Options) -> ImportPlan:
    """Plan the ECB's rates. The folder's EUR rates serve on days without a dollar rate."""
    dollars_per_euro = {
        row["date"]: row["usd_per_unit"]
        for row in destination.rows("fx")
        if row["currency"] == "EUR"
    }
    crossed = cross_into_dollars(rates, dollars_per_euro)
    if not crossed:
        raise PipelineError("has no rate of the US dollar. Import the ECB's USD series first.")
    notes = [ImportNote("the ECB sets its rates at about 14:10 CET, not at an exchange's close.")]
    crossed_days = {rate.date for rate in crossed}
    left_out = [rate for rate in rates if rate.date not in crossed_days]
    if left_out:
        notes.append(
            ImportNote(f"{len(left_out):,} rates are left out: their day has no USD rate.")
        )
    currencies = {rate.currency for rate in crossed}
    return ImportPlan(
        summary=f"the ECB's rates, {len(currencies)} currencies, {_span(list(crossed_days))}",
        files=[destination.plan("fx", "fx/ecb.csv", map(asdict, crossed), options.on_conflict)],
        notes=notes,
    )


def plan_histories(
    histories: list[PriceHistory], destination: Destination, options: Options
) -> ImportPlan:
    """Plan each history's prices, actions and security, or its rates if it is a currency pair."""
    plan = ImportPlan()
    securities = []
    names = []
    for history in histories:
        pair = currency_pair(history)
        if pair:
            names.append("/".join(pair))
            plan.files.append(_plan_pair(history, pair, destination, options))
            continue
        security_id = security_id_of(history, destination, options)
        names.append(security_id)
        traded = as_traded(history, options.splits, _recorded_actions(security_id, destination))
        for table, rows in (
            ("prices", _price_rows(security_id, traded)),
            ("corporate_actions", _action_rows(security_id, traded)),
        ):
            if rows:
                name = f"{table}/{file_name_of(security_id)}"
                plan.files.append(destination.plan(table, name, rows, options.on_conflict))
        security, notes = _security_row(security_id, history, destination, options)
        securities.append(security)
        plan.notes += [ImportNote(text, security_id) for text in (*notes, *traded.notes)]
    if securities:
        plan.files.append(_plan_securities(securities, destination, options.on_conflict))
    plan.summary = _summarise(histories, names)
    return plan


def security_id_of(history: PriceHistory, destination: Destination, options: Options) -> str:
    """Choose a history's id: the stated one, the folder's by id or ticker, or else its symbol."""
    if options.security:
        return options.security
    known = {row["security_id"]: row for row in destination.rows("securities")}
    symbol = history.listing.security_id
    for spelling in (history.symbol, known_spelling(symbol, known)):
        if spelling in known:
            return spelling
    exchange = history.listing.exchange
    root = symbol.removesuffix(f".{exchange.yahoo}") if exchange else symbol
    country = exchange.country if exchange else "US"
    matches = [
        security_id
        for security_id, row in known.items()
        if row.get("ticker") in (symbol, root)
        and (not row.get("exchange") or EXCHANGES[row["exchange"]].country == country)
    ]
    return matches[0] if len(matches) == 1 else symbol


def currency_pair(history: PriceHistory) -> tuple[str, str] | None:
    """Read the base and quote currency from a symbol such as EURUSD=X, JPY=X or EURUSD Curncy."""
    letters = history.listing.security_id
    if re.fullmatch(r"[A-Z]{3}=X", letters):
        letters = f"USD{letters}"  # Yahoo leaves the dollar out
    base = letters[:3]
    quote = letters[3:].removesuffix("=X")
    return (base, quote) if {base, quote} <= CURRENCIES - set(MINOR_UNITS) else None


def _plan_pair(
    history: PriceHistory, pair: tuple[str, str], destination: Destination, options: Options
) -> FilePlan:
    base, quote = pair
    if "USD" not in pair:
        raise PipelineError(f"is the rate {base}/{quote}. Rates must be against the US dollar.")
    currency = quote if base == "USD" else base
    rates = [
        DollarRate(day.date, currency, 1 / day.close if base == "USD" else day.close)
        for day in history.quotes
        if day.close
    ]
    return destination.plan("fx", f"fx/{currency}.csv", map(asdict, rates), options.on_conflict)


def _plan_securities(
    rows: list[Row], destination: Destination, on_conflict: OnConflict
) -> FilePlan:
    # A security with dated rows has a history of its details, which is the user's to keep.
    dated = {row["security_id"] for row in destination.rows("securities") if row.get("date")}
    rows = [row for row in rows if row["security_id"] not in dated]
    return destination.plan("securities", "securities.csv", rows, on_conflict)


def _recorded_actions(security_id: str, destination: Destination) -> list[RecordedAction]:
    return [
        RecordedAction(
            row["ex_date"],
            ActionType(row["type"]),
            row.get("ratio"),
            row.get("amount"),
            row.get("currency"),
        )
        for row in destination.rows("corporate_actions")
        if row["security_id"] == security_id
    ]


def _price_rows(security_id: str, traded: TradedHistory) -> list[Row]:
    return [
        {"date": day.date, "security_id": security_id, "close": day.close, "volume": day.volume}
        for day in traded.quotes
    ]


def _action_rows(security_id: str, traded: TradedHistory) -> list[Row]:
    common: Row = {"security_id": security_id, "ratio": None, "amount": None}
    dividends = [
        common | {"ex_date": day, "type": ActionType.DIVIDEND, "amount": amount}
        for day, amount in traded.dividends.items()
    ]
    splits = [
        common | {"ex_date": day, "type": ActionType.SPLIT, "ratio": ratio}
        for day, ratio in traded.splits.items()
    ]
    return dividends + splits


def _security_row(
    security_id: str, history: PriceHistory, destination: Destination, options: Options
) -> tuple[Row, list[str]]:
    """Make a history's row of the securities table, with notes on what is assumed or missing.

    What is stated may conflict with the folder; what is inferred only fills the folder's blanks.
    """
    securities = destination.rows("securities")
    old = next((row for row in securities if row["security_id"] == security_id), {})
    listing = history.listing
    exchange = EXCHANGES.get(options.exchange or old.get("exchange") or "", listing.exchange)
    currency = options.currency or currency_code(history.currency or "")
    usual = _usual_currency(listing, exchange)
    notes = []
    if listing.is_index:
        notes.append("this is an index's level, not a share. Keep it out of your indices.")
    elif not currency and not old.get("currency"):
        currency = usual
        if currency:
            unit = f", a hundredth of {MINOR_UNITS[currency]}" if currency in MINOR_UNITS else ""
            notes.append(f"the currency is taken to be {currency}{unit}; if not, pass --currency.")
        else:
            notes.append("the currency is unknown, and an index needs it: pass --currency.")
    elif not currency and usual in MINOR_UNITS and old["currency"] == MINOR_UNITS[usual]:
        notes.append(
            f"the securities table says {old['currency']}, but this exchange's closes are usually "
            f"in {usual}, a hundredth of it. Check which of the two the file has."
        )
    if not exchange and not listing.is_index:
        notes.append(
            "the exchange is unknown, and screens on exchange or liquidity need it: pass "
            "--exchange with its MIC, such as XNAS."
        )
    mic = exchange.mic if exchange else None
    return {"security_id": security_id, "exchange": mic, "currency": currency}, notes


def _usual_currency(listing: SymbolDetails, exchange: Exchange | None) -> str | None:
    if exchange:
        return exchange.currency
    return "USD" if listing.is_american else None


def _summarise(histories: list[PriceHistory], names: list[str]) -> str:
    vendor = histories[0].vendor
    listed = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names):,} securities"
    days = [quote.date for history in histories for quote in history.quotes]
    if days:
        return f"prices from {vendor}, {listed}, {_span(days)}"
    return f"actions from {vendor}, {listed}"


def _span(days: list[dt.date]) -> str:
    return f"{min(days)} to {max(days)}"
