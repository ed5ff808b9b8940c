"""Recognises vendors' files and brings each into a data folder, whole or not at all."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.findings.finding import describe
from index_pipeline.ingest.fault_log import FaultLog, FileFault, shown
from index_pipeline.ingest.formats.detect import opened
from index_pipeline.ingest.settings import ReadOptions
from index_pipeline.reference.exchanges import EXCHANGES
from index_pipeline.reference.iso_codes import CURRENCIES, MINOR_UNITS, currency_code
from index_pipeline.vendors.data_folder.import_plan import Destination, Plan
from index_pipeline.vendors.data_folder.writer import OnConflict, Row, file_name_of
from index_pipeline.vendors.files.as_traded import as_traded
from index_pipeline.vendors.files.ecb_rates import against_dollar, read_rates
from index_pipeline.vendors.files.fund_holdings import Holdings, read_holdings
from index_pipeline.vendors.files.grid import Download, Options
from index_pipeline.vendors.files.price_history import History, read_histories

# The data folder's remedies name its settings; here flags do their work.
_FLAGS = {
    "ambiguous_dates": "Pass --date-order day_first or --date-order month_first.",
    "ambiguous_decimal_mark": "Pass --decimal-mark . or --decimal-mark ,",
    "unknown_encoding": "Pass --encoding, for example cp1250.",
    "unknown_sheet": "Correct --sheet.",
}


@dataclass
class IndexOutcome:
    """What became of one file."""

    path: Path
    summary: str = ""
    plans: list[Plan] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)  # each with its security, if any
    failure: str | None = None


@dataclass(frozen=True)
class Rates:
    rows: list[Row]


Content = Holdings | Rates | list[History]


def import_files(paths: Sequence[Path], data: Path, options: Options) -> Iterator[IndexOutcome]:
    destination = Destination(data)
    contents: list[tuple[IndexOutcome, Content]] = []
    for path in paths:
        with _failure_into(outcome := IndexOutcome(path)):
            if destination.holds(path):
                raise PipelineError("is one of the data folder's own files. Move it out first.")
            contents.append((outcome, _read(path, options)))
        if outcome.failure:
            yield outcome
    contents.sort(key=lambda item: _turn(item[1]))
    histories = [h for _, content in contents if isinstance(content, list) for h in content]
    if options.splits and len({options.security or h.listing.security_id for h in histories}) > 1:
        raise PipelineError("--split holds for one security: import its file alone.")
    if options.security and len({h.symbol for h in histories if h.quotes}) > 1:
        raise PipelineError("--security names one security, but the files hold several.")
    _share_actions(histories)

    for table in ("securities", "corporate_actions"):
        destination.load(table)
    if any(isinstance(c, Rates) for _, c in contents) or any(map(_currency_pair, histories)):
        destination.load("fx")
    if histories:
        destination.load("prices", {_id(h, destination, options) for h in histories})
    for outcome, content in contents:
        with _failure_into(outcome):
            if isinstance(content, Holdings):
                _plan_holdings(outcome, content, destination, options)
            elif isinstance(content, Rates):
                _plan_rates(outcome, content, destination, options)
            else:
                _plan_histories(outcome, content, destination, options)
            destination.apply(outcome.plans, options.dry_run)
        yield outcome


@contextmanager
def _failure_into(outcome: IndexOutcome) -> Iterator[None]:
    try:
        yield
    except FileFault as fault:
        row = f"row {fault.row}: " if fault.row else ""
        outcome.failure = f"{row}{fault.message}. {_FLAGS.get(fault.code, fault.remedy)}"
    except DataError as error:
        outcome.failure = f"has faults.\n{describe(error.findings)}"
    except PipelineError as error:
        outcome.failure = str(error)


def _read(path: Path, options: Options) -> Content:
    reading = ReadOptions(encoding=options.encoding, sheet=options.sheet)
    with opened(path, reading, FaultLog(path.name)) as sheets:
        if sheets and not sheets[0].name:  # of a text file's delimiters, the one that splits most
            sheets = [max(sheets, key=lambda sheet: sum(len(row) - 1 for row in sheet.head if row))]
        downloads = [Download(path, sheet.grid(), sheet.usual_mark, options) for sheet in sheets]
    histories: list[History] = []
    for download in downloads:
        if not download.grid:
            continue
        if holdings := read_holdings(download):
            return holdings
        if rates := read_rates(download):
            return Rates(rates)
        histories += read_histories(download) or []
    if len({history.symbol for history in histories}) < len(histories):
        raise PipelineError("holds several histories under one symbol. Pass --sheet to take one.")
    if histories:
        return histories
    first = next((row for download in downloads for row in download.grid if any(row)), [])
    raise PipelineError(
        "is not a price history, the ECB's rates or a fund's holdings; it starts with "
        f"{shown(', '.join(first))}. A table of your own goes straight into the data folder."
    )


def _turn(content: Content) -> int:
    """Holdings go first, as they know most about a security; files of actions alone go last."""
    if isinstance(content, list):
        return 2 if any(history.quotes for history in content) else 3
    if isinstance(content, Rates):
        return int(all(row["currency"] != "USD" for row in content.rows))
    return 0


def _share_actions(histories: list[History]) -> None:
    """Yahoo offers dividends and splits as files of their own, beside the file of prices."""
    prices_first = sorted(histories, key=lambda history: not history.quotes)
    for donor in [history for history in histories if not history.quotes]:
        for history in prices_first:
            takes = history.quotes or (history.dividends and history is not donor)
            if takes and history.listing.security_id == donor.listing.security_id:
                if donor.splits is not None and history.splits is None:
                    history.splits, donor.splits = donor.splits, None
                if donor.dividends is not None and history.dividends is None:
                    history.dividends, donor.dividends = donor.dividends, None


def _plan_holdings(
    outcome: IndexOutcome, holdings: Holdings, destination: Destination, options: Options
) -> None:
    outcome.summary = f"a fund's holdings, {len(holdings.rows):,} shares"
    outcome.notes += [("", note) for note in holdings.notes]
    on_conflict: OnConflict = "replace" if options.on_conflict == "replace" else "keep"
    known = {row["security_id"] for row in destination.rows("securities")}
    rows = [row | {"security_id": _spelled(row["security_id"], known)} for row in holdings.rows]
    _plan_securities(outcome, rows, destination, on_conflict)


def _plan_securities(
    outcome: IndexOutcome, rows: list[Row], destination: Destination, on_conflict: OnConflict
) -> None:
    dated = {row["security_id"] for row in destination.rows("securities") if row.get("date")}
    rows = [row for row in rows if row["security_id"] not in dated]  # their history is the user's
    outcome.plans.append(destination.plan("securities", "securities.csv", rows, on_conflict))


def _plan_rates(
    outcome: IndexOutcome, rates: Rates, destination: Destination, options: Options
) -> None:
    euros = {r["date"]: r["usd_per_unit"] for r in destination.rows("fx") if r["currency"] == "EUR"}
    rows, left_out = against_dollar(rates.rows, euros)
    currencies = len({row["currency"] for row in rows})
    outcome.summary = (
        f"the ECB's rates, {currencies} currencies, {_span([r['date'] for r in rows])}"
    )
    outcome.notes.append(("", "the ECB fixes at about 14:10 CET, not at an exchange's close."))
    if left_out:
        outcome.notes.append(("", f"{left_out:,} rates are left out: their day has no USD rate."))
    outcome.plans.append(destination.plan("fx", "fx/ecb.csv", rows, options.on_conflict))


def _plan_histories(
    outcome: IndexOutcome, histories: list[History], destination: Destination, options: Options
) -> None:
    securities, names = [], []
    for history in histories:
        if pair := _currency_pair(history):
            names.append("/".join(pair))
            outcome.plans.append(_plan_pair(history, pair, destination, options))
            continue
        names.append(security := _id(history, destination, options))
        recorded = [
            r for r in destination.rows("corporate_actions") if r["security_id"] == security
        ]
        traded = as_traded(history, options.splits, recorded)
        prices = [
            {
                "date": quote.date,
                "security_id": security,
                "close": quote.close,
                "volume": quote.volume,
            }
            for quote in traded.quotes
        ]
        actions = [
            {"ex_date": day, "security_id": security, "type": kind, "ratio": None, "amount": None}
            | {column: value}
            for kind, column, events in (
                ("dividend", "amount", traded.dividends),
                ("split", "ratio", traded.splits),
            )
            for day, value in events.items()
        ]
        for table, rows in (("prices", prices), ("corporate_actions", actions)):
            if rows:
                name = f"{table}/{file_name_of(security)}"
                outcome.plans.append(destination.plan(table, name, rows, options.on_conflict))
        row, notes = _security_row(security, history, destination, options)
        securities.append(row)
        outcome.notes += [(security, note) for note in (*notes, *traded.notes)]
    if securities:
        _plan_securities(outcome, securities, destination, options.on_conflict)
    days = [quote.date for history in histories for quote in history.quotes]
    listed = ", ".join(names) if len(names) <= 5 else f"{len(names):,} securities"
    what = "prices" if days else "actions"
    outcome.summary = f"{what} from {histories[0].vendor}, {listed}" + (
        (days and f", {_span(days)}") or ""
    )


def _id(history: History, destination: Destination, options: Options) -> str:
    """The folder's id of the security, if it has one by that id or ticker."""
    if options.security:
        return options.security
    known = {row["security_id"]: row for row in destination.rows("securities")}
    symbol = history.listing.security_id
    for spelling in (history.symbol, _spelled(symbol, set(known))):
        if spelling in known:
            return spelling
    exchange = history.listing.exchange
    root = symbol.removesuffix(f".{exchange.yahoo}") if exchange else symbol
    country = exchange.country if exchange else "US"
    matches = [
        security
        for security, row in known.items()
        if row.get("ticker") in (symbol, root)
        and (not row.get("exchange") or EXCHANGES[row["exchange"]].country == country)
    ]
    return matches[0] if len(matches) == 1 else symbol


def _spelled(symbol: str, known: set[str]) -> str:
    """Vendors write one share class as BRK-B, BRK.B and BRKB."""
    if symbol in known or not (match := re.fullmatch(r"([A-Z]+)[-./ ]([A-C])", symbol)):
        return symbol
    spellings = [f"{match[1]}{mark}{match[2]}" for mark in ("-", ".", "/", " ", "")]
    return next((spelling for spelling in spellings if spelling in known), symbol)


def _security_row(
    security: str, history: History, destination: Destination, options: Options
) -> tuple[Row, list[str]]:
    """What is stated may conflict with the folder; what is inferred only fills its blanks."""
    old = next((r for r in destination.rows("securities") if r["security_id"] == security), {})
    listing, notes = history.listing, []
    exchange = EXCHANGES.get(options.exchange or old.get("exchange") or "", listing.exchange)
    currency = options.currency or currency_code(history.currency or "")
    usual = exchange.currency if exchange else "USD" if listing.is_american else None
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
        notes.append(f"securities says {old['currency']}, but such files are usually in {usual}.")
    if not (exchange or listing.is_index):
        notes.append("the exchange is blank. Screens on it or on liquidity need --exchange MIC.")
    row = {"security_id": security, "exchange": exchange and exchange.mic, "currency": currency}
    return row, notes


def _currency_pair(history: History) -> tuple[str, str] | None:
    """Yahoo's EURUSD=X and JPY=X, Stooq's eurusd, Bloomberg's EURUSD Curncy."""
    symbol = history.listing.security_id
    code = "USD" + symbol[:3] if re.fullmatch(r"[A-Z]{3}=X", symbol) else symbol.removesuffix("=X")
    base, quote = code[:3], code[3:]
    return (base, quote) if {base, quote} <= CURRENCIES - set(MINOR_UNITS) else None


def _plan_pair(
    history: History, pair: tuple[str, str], destination: Destination, options: Options
) -> Plan:
    base, quote = pair
    if "USD" not in pair:
        raise PipelineError(f"is the rate {base}/{quote}. Rates must be against the US dollar.")
    currency = quote if base == "USD" else base
    rows = [
        {
            "date": q.date,
            "currency": currency,
            "usd_per_unit": 1 / q.close if base == "USD" else q.close,
        }
        for q in history.quotes
        if q.close
    ]
    return destination.plan("fx", f"fx/{currency}.csv", rows, options.on_conflict)


def _span(days: list[dt.date]) -> str:
    return f"{min(days)} to {max(days)}"
