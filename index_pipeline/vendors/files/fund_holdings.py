"""A fund's holdings file, as the start of a securities table."""

import re
from collections import Counter
from dataclasses import dataclass

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest import limits
from index_pipeline.ingest.formats.sheet import EXACT
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NANS, NULL_MARKERS
from index_pipeline.reference.exchanges import EXCHANGES, Exchange, exchange_code
from index_pipeline.reference.iso_codes import MINOR_UNITS, country_code, currency_code
from index_pipeline.vendors.data_folder.writer import Row
from index_pipeline.vendors.files.grid import Download
from index_pipeline.vendors.symbols import listing_of, symbol_of

# The preferred first. iShares' `Currency` is the fund's, if it has a `Market Currency`.
_HEADERS = {
    "ticker": "ticker issuerticker holdingticker symbol emittententicker tickerdellemittente",
    "name": "name securityname holdingname holdings company companyname nom nome nombre naam",
    "isin": "isin",
    "weight": "weightpct weight weighting percentoffund pctoffunds pctofnetassets gewichtungpct "
    "ponderationpct ponderazionepct pesopct wegingpct marketvalue sharesheld",
    "kind": "assetclass anlageklasse classedactif clasedeactivo beleggingscategorie",
    "sector": "sector sektor secteur settore sectorclassification",
    "country": "location locationofrisk standort lieu tradecountryname country",
    "exchange": "exchange borse bourse mercato bolsa beurs",
    "currency": "marketcurrency marktwahrung devisedemarche valutadimercato divisademercado "
    "localcurrency currency",
}
_EQUITY = re.compile(r"equit|aktie|action|azion|accion|rentavariable|aandel|stock")
_NOT_A_SHARE = re.compile(
    r"^(us dollar|u\.s\. dollar|euro|cash|net other assets|unassigned)( currency)?$|^cash (and|&) "
    r"|money m(ar)?ke?t|e-?mini|\bfut(ure)?s? +\w{3} ?\d\d|liq(uid)? res",
    re.IGNORECASE,
)
_BLANKS = {"", *NULL_MARKERS, *NANS}


@dataclass(frozen=True)
class Holdings:
    rows: list[Row]
    notes: list[str]


def read_holdings(download: Download) -> Holdings | None:
    """None if the file is not a fund's holdings."""
    for header, cells in enumerate(download.grid[: limits.MAX_TITLE_ROWS]):
        places = {normalise_header(cell): place for place, cell in reversed(list(enumerate(cells)))}
        columns = {
            field: places[name]
            for field, names in _HEADERS.items()
            for name in reversed(names.split())
            if name in places
        }
        if {"date", "close"} <= set(places):
            return None  # prices, with a market value beside them
        if {"name", "weight"} <= set(columns) and {"ticker", "isin"} & set(columns):
            return _holdings(download, header, columns)
    return None


def _holdings(download: Download, header: int, columns: dict[str, int]) -> Holdings:
    found: dict[str, Row] = {}
    others: list[str] = []
    unknown: Counter[str] = Counter()
    for row in range(header + 1, len(download.grid)):
        cells = {f: download.cell(row, place).removesuffix(EXACT) for f, place in columns.items()}
        if not re.search(r"\d", cells["weight"]) or len(cells["weight"]) > 40:
            continue  # a blank row, or the legal text below
        # NA is National Bank of Canada's ticker, and Namibia.
        cells = {f: cell for f, cell in cells.items() if cell == "NA" or cell not in _BLANKS}
        if not _is_share(cells, by_ticker="ticker" in columns):
            others.append(cells.get("name") or cells.get("ticker", "unnamed"))
            continue
        security = _security(cells, download, unknown)
        old = found.setdefault(security["security_id"], security)
        if old["name"] != security["name"]:  # one ticker on two exchanges that we do not know
            security["security_id"] += f" {security['isin'] or security['name']}"
            found[security["security_id"]] = security
    if not found:
        raise PipelineError("is a fund's holdings file, but lists no shares.")
    rows = list(found.values())
    used = [name for name in rows[0] if any(row[name] for row in rows)]
    rows = [{name: row[name] for name in used} for row in rows]
    return Holdings(rows, _notes(rows, others, unknown))


def _is_share(cells: dict[str, str], by_ticker: bool) -> bool:
    if not ("ticker" in cells if by_ticker else len(cells.get("isin", "")) == 12):
        return False
    if "kind" in cells:
        return bool(_EQUITY.search(normalise_header(cells["kind"])))
    is_cash = cells.get("ticker", "").startswith("CASH_")
    return not is_cash and not _NOT_A_SHARE.search(cells.get("name", ""))


def _security(cells: dict[str, str], download: Download, unknown: Counter[str]) -> Row:
    options, ticker, name = download.options, cells.get("ticker"), cells.get("name", "")
    currency = currency_code(cells.get("currency", "")) or options.currency
    exchange = _exchange(cells.get("exchange", ""), currency)
    if exchange is None and "exchange" in cells:
        unknown[cells["exchange"]] += 1
    if ticker and exchange is None and re.fullmatch(r"\S+ [A-Z]{2}", ticker):
        listing = listing_of(f"{ticker} Equity")  # Bloomberg's, without its last word
        if listing.exchange or listing.is_american:
            ticker, exchange = listing.security_id, listing.exchange
    exchange = exchange or EXCHANGES.get(options.exchange or "")
    if exchange and currency and MINOR_UNITS.get(exchange.currency) == currency:
        currency = exchange.currency
    kind = re.search(r"\b(ADR|ADS|GDR|PREF|PRF)\b", name)
    kinds = {"ADR": "adr", "ADS": "adr", "GDR": "gdr", "PREF": "preferred", "PRF": "preferred"}
    return {
        "security_id": symbol_of(ticker, exchange) if ticker else cells["isin"],
        "name": name or None,
        "security_type": kinds[kind[1]] if kind else "common",
        "exchange": exchange and exchange.mic,
        "currency": currency,
        "country_listing": exchange and exchange.country,
        "country_domicile": country_code(cells.get("country", "")),
        "ticker": ticker,
        "isin": cells.get("isin"),
        "sector": cells.get("sector"),
    }


def _exchange(name: str, currency: str | None) -> Exchange | None:
    if normalise_header(name) == "nasdaqomxnordic":  # iShares' name for three exchanges
        name = {"SEK": "XSTO", "DKK": "XCSE", "EUR": "XHEL"}.get(currency or "", name)
    return EXCHANGES.get(exchange_code(name) or "")


def _notes(rows: list[Row], others: list[str], unknown: Counter[str]) -> list[str]:
    notes = [
        "these are the fund's members on one day: a backtest on them alone has survivorship bias. "
        "The fund's positions are not shares outstanding, and are not imported.",
        "security_type is judged from the name. Fill in country_incorporation for a net variant, "
        "and issuer_id where a company has several listings.",
    ]
    if others:
        listed = ", ".join(others[:5]) + (", ..." if len(others) > 5 else "")
        notes.append(f"{len(others)} row(s) are not shares, and are left out: {listed}.")
    if blank := sum(not row.get("exchange") for row in rows):
        why = f"unknown: {', '.join(unknown)}" if unknown else "the file does not name it"
        notes.append(
            f"exchange is blank for {blank} securities ({why}). Screens on exchange or liquidity "
            "need it: fill it in, or pass --exchange."
        )
    if minor := sorted({row.get("currency") or "" for row in rows} & set(MINOR_UNITS)):
        notes.append(
            f"currency is {' or '.join(minor)} where the exchange quotes in hundredths, as "
            "vendors' price files do. Change it if your closes are in whole units."
        )
    return notes
