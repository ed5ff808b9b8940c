"""A fund's holdings file, as the start of a securities table."""

import re
from collections import Counter
from dataclasses import dataclass, field

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.exchanges import EXCHANGES, Exchange, exchange_code
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, country_code, currency_code
from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NANS, NULL_MARKERS
from index_pipeline.sources.vendors.data_folder.writer import Row
from index_pipeline.sources.vendors.files.grid import Download, find_columns
from index_pipeline.sources.vendors.remarks import Remarks, some_of
from index_pipeline.sources.vendors.symbols import parse_symbol, with_yahoo_suffix

# The preferred first. iShares' `Currency` is the fund's, if it has a `Market Currency`.
_HEADERS = {
    "ticker": "ticker issuerticker holdingticker symbol emittententicker tickerdellemittente",
    "name": "name securityname holdingname holdings company companyname nom nome nombre naam",
    "isin": "isin",
    "date": "date asofdate asof holdingsdate tradedate effectivedate",
    "weight": "weightpct weight weighting percentoffund pctoffunds pctofnetassets gewichtungpct "
    "ponderationpct ponderazionepct pesopct wegingpct marketvalue sharesheld",
    "asset_class": "assetclass anlageklasse classedactif clasedeactivo beleggingscategorie",
    "sector": "sector sektor secteur settore sectorclassification",
    "country": "location locationofrisk standort lieu tradecountryname country",
    "exchange": "exchange borse bourse mercato bolsa beurs",
    "currency": "marketcurrency marktwahrung devisedemarche valutadimercato divisademercado "
    "localcurrency currency",
}
_EQUITY = re.compile(r"equit|aktie|action|azion|accion|rentavariable|aandel|stock")
_NOT_A_SHARE = re.compile(
    r"^(us dollar|u\.s\. dollar|euro|cash|net other assets|unassigned)( currency)?$|^cash (and|&) "
    r"|money m(ar)?ke?t|e-?mini|\bfut(ure)?s? +\w{3} ?\d\d|liq(uid)? res|overdraft",
    re.IGNORECASE,
)
_TYPE_IN_NAME = {
    "ADR": SecurityType.ADR,
    "ADS": SecurityType.ADR,
    "GDR": SecurityType.GDR,
    "PREF": SecurityType.PREFERRED,
    "PRF": SecurityType.PREFERRED,
}
_TYPE_WORD = re.compile(rf"\b({'|'.join(_TYPE_IN_NAME)})\b")
_BLANKS = {"", *NULL_MARKERS, *NANS}


@dataclass
class FundHoldings:
    """A fund's shares as rows of the securities table, with notes for the user."""

    rows: list[Row] = field(default_factory=list)
    ids_by_row: dict[int, str] = field(default_factory=dict)  # of the shares
    other_rows: dict[int, str] = field(default_factory=dict)  # the names of cash, futures and so on
    remarks: Remarks = field(default_factory=Remarks)


def read_holdings(download: Download) -> FundHoldings | None:
    """Read the shares that a fund holds; None if the file is not a fund's holdings."""
    for header, cells in download.head():
        columns = find_columns(cells, _HEADERS)
        if {"date", "close"} <= set(map(normalise_header, cells)):
            return None  # prices, with a market value beside them
        if {"name", "weight"} <= set(columns) and {"ticker", "isin"} & set(columns):
            return _holdings(download, header, columns)
    return None


def _holdings(download: Download, header: int, columns: dict[str, int]) -> FundHoldings:
    fund = FundHoldings()
    found: dict[str, Row] = {}
    first_names: dict[tuple[str | None, str], str | None] = {}  # by day and id
    unknown_exchanges: Counter[str] = Counter()
    for row in range(header + 1, len(download.grid)):
        cells = {
            f: download.cell(row, place).removesuffix(TYPED_NUMBER_SUFFIX)
            for f, place in columns.items()
        }
        if not _is_position(cells) or download.grid[row] == download.grid[header]:
            continue  # a blank row, the legal text below, or the header again
        # NA is National Bank of Canada's ticker, and Namibia.
        cells = {f: cell for f, cell in cells.items() if cell == "NA" or cell not in _BLANKS}
        if not _is_share(cells, by_ticker="ticker" in columns):
            fund.other_rows[row] = cells.get("name") or cells.get("ticker", "unnamed")
            continue
        security = _security(cells, download, unknown_exchanges)
        own_id, name = security["security_id"], security["name"]
        found.setdefault(own_id, security)
        if first_names.setdefault((cells.get("date"), own_id), name) != name:
            # It is one ticker on two exchanges that we do not know.
            own_id = f"{own_id} {security['isin'] or name}"
            found[own_id] = security | {"security_id": own_id}
        fund.ids_by_row[row] = own_id
    if not found:
        raise PipelineError("is a fund's holdings file, but lists no shares.")
    used = [column for column in security if any(each[column] for each in found.values())]
    fund.rows = [{column: each[column] for column in used} for each in found.values()]
    _add_notes(fund, unknown_exchanges)
    return fund


def _is_position(cells: dict[str, str]) -> bool:
    has_weight = bool(re.search(r"\d", cells["weight"])) and len(cells["weight"]) <= 40
    return has_weight or bool(cells["name"] and (cells.get("ticker") or cells.get("isin")))


def names_no_share(name: str) -> bool:
    """Tell whether a position's name or id is that of cash, a future or a money market fund."""
    return name.startswith("CASH_") or bool(_NOT_A_SHARE.search(name))


def _is_share(cells: dict[str, str], by_ticker: bool) -> bool:
    has_id = "ticker" in cells if by_ticker else len(cells.get("isin", "")) == 12
    if not has_id:
        return False
    if "asset_class" in cells:
        return bool(_EQUITY.search(normalise_header(cells["asset_class"])))
    is_cash = cells.get("ticker", "").startswith("CASH_")
    return not is_cash and not names_no_share(cells.get("name", ""))


def _security(cells: dict[str, str], download: Download, unknown_exchanges: Counter[str]) -> Row:
    """Put what a position tells of its security under the securities table's column names."""
    options = download.options
    ticker = cells.get("ticker")
    name = cells.get("name", "")
    currency = currency_code(cells.get("currency", "")) or options.currency
    exchange = _exchange(cells.get("exchange", ""), currency)
    if exchange is None and "exchange" in cells:
        unknown_exchanges[cells["exchange"]] += 1
    if ticker and exchange is None and re.fullmatch(r"\S+ [A-Z]{2}", ticker):
        listing = parse_symbol(f"{ticker} Equity")  # Bloomberg's, without its last word
        if listing.exchange or listing.is_american:
            ticker = listing.security_id
            exchange = listing.exchange
    exchange = exchange or EXCHANGES.get(options.exchange or "")
    if exchange and currency and MINOR_UNITS.get(exchange.currency) == currency:
        currency = exchange.currency
    type_word = _TYPE_WORD.search(name)
    return {
        "security_id": with_yahoo_suffix(ticker, exchange) if ticker else cells["isin"],
        "name": name or None,
        "security_type": _TYPE_IN_NAME[type_word[1]] if type_word else SecurityType.COMMON,
        "exchange": exchange.mic if exchange else None,
        "currency": currency,
        "country_listing": exchange.country if exchange else None,
        "country_domicile": country_code(cells.get("country", "")),
        "ticker": ticker,
        "isin": cells.get("isin"),
        "sector": cells.get("sector"),
    }


def _exchange(name: str, currency: str | None) -> Exchange | None:
    if normalise_header(name) == "nasdaqomxnordic":  # iShares' name for three exchanges
        name = {"SEK": "XSTO", "DKK": "XCSE", "EUR": "XHEL"}.get(currency or "", name)
    return EXCHANGES.get(exchange_code(name) or "")


def _add_notes(fund: FundHoldings, unknown_exchanges: Counter[str]) -> None:
    rows, remarks = fund.rows, fund.remarks
    remarks.note(
        "security_type is judged from the name. Fill in country_incorporation for a net variant, "
        "and issuer_id where a company has several listings."
    )
    if others := fund.other_rows.values():
        remarks.note(f"{len(others)} row(s) are not shares, and are left out: {some_of(others)}.")
    blank = len([row for row in rows if not row.get("exchange")])
    if blank:
        why = (
            f"not recognised: {', '.join(unknown_exchanges)}"
            if unknown_exchanges
            else "the file does not name it"
        )
        remarks.note(
            f"exchange is blank for {blank} securities ({why}). Screens on exchange or liquidity "
            "need it: fill it in, or pass --exchange."
        )
    minor = sorted({row.get("currency") or "" for row in rows} & set(MINOR_UNITS))
    if minor:
        remarks.note(
            f"currency is {' or '.join(minor)} where the exchange quotes in a minor unit, as "
            "vendors' price files do. Change it if your closes are in whole units."
        )
