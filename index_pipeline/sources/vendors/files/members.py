"""What a row of a holdings file says of its security, and whether that is a share."""

import re
from collections import Counter
from typing import NamedTuple

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.exchanges import EXCHANGES, Exchange, exchange_code
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, country_code, currency_code
from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NANS
from index_pipeline.sources.vendors.files.grid import Download, Options
from index_pipeline.sources.vendors.files.position_tables import PositionTable
from index_pipeline.sources.vendors.files.price_rows import as_whole_number, is_blank
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import (
    ISIN,
    Listing,
    bare,
    is_ric,
    parse_ric,
    parse_ticker,
)

_DESCRIBING = ("name", "exchange", "currency", "isin")  # with one, a file adds to `securities`
_OF_THE_MARKET = re.compile("mar[kc]|merca|local|trading|mapped to", re.IGNORECASE)  # a currency
# Asset classes. One that is neither of these is left out with a warning.
_EQUITY = re.compile(
    r"equit|aktie|action|azion|accion|rentavariable|aandel|stock|share|common|ordinary|preferred"
    r"|reit|receipt|^(eq|adr|gdr|etf)s?$"
)
_NO_EQUITY = re.compile(
    r"cash|money|future|forward|fwd|swap|option|deriv|warrant|bond|fixedincome|currenc|^fx"
    r"|geldmarkt|barmittel|liquidit|monet|contant|kontant|efectivo|futuro|devis|divisa|valut"
)
_NOT_A_SHARE = re.compile(
    r"^(us dollar|u\.s\. dollar|euro|cash|net other assets|unassigned)( currency)?$|^cash (and|&) "
    r"|^cash_|money m(ar)?ke?t|e-?mini|\bfut(ure)?s? +\w{3} ?\d\d|liq(uid)? res|overdraft",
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


class Member(NamedTuple):
    """A security in a holdings file."""

    listing: Listing
    details: Row | None = None  # for the securities table, where the file describes it


def names_no_share(name: str) -> bool:
    """Tell whether a position's name or id is that of cash, a future or a money market fund."""
    return bool(_NOT_A_SHARE.search(name))


def read_members(
    download: Download, table: PositionTable, rows: list[int], remarks: Remarks
) -> dict[int, Member]:
    """Read the rows that are shares, and count the others."""
    members, others, unnamed = {}, [], []
    kind = table.id_kind
    if kind == "ticker" and any(map(is_ric, download.texts(table.columns[kind], rows))):
        kind = "ric"
    unknown_exchanges: Counter[str] = Counter()
    unknown_classes: Counter[str] = Counter()
    for row in rows:
        texts = (download.cell(row, place) for place in table.columns.values())
        cells = {
            name: as_whole_number(text.removesuffix(TYPED_NUMBER_SUFFIX))
            for name, text in zip(table.columns, texts, strict=True)
            # NA is National Bank of Canada's ticker, and Namibia.
            if text == "NA" or not (is_blank(text) or text in NANS)
        }
        if not _is_share(cells, table):
            others.append(cells.get("name") or cells.get("security_id", f"row {row + 1}"))
            has_no_id = "asset_class" not in cells and not names_no_share(others[-1])
            if has_no_id and not cells.get("security_id", "").startswith("CASH_"):
                unnamed.append(others[-1])
            if (name := cells.get("asset_class")) and not _is_known_class(name):
                unknown_classes[name] += 1
            continue
        exchange = _exchange(cells)
        if exchange is None and "exchange" in cells:
            unknown_exchanges[cells["exchange"]] += 1
        try:
            members[row] = _member(cells, kind, table, exchange, download.options)
        except PipelineError as error:
            raise PipelineError(f"row {row + 1} {error}") from None
    if unknown_classes:
        header = download.cell(table.header, table.columns["asset_class"])
        rows_of_them = f"{unknown_classes.total():,} row(s) of the class {some_of(unknown_classes)}"
        if not members:
            message = f"has no shares, but for {rows_of_them}. If they are, pass the column over."
            raise Refusal(message, [("--map", f"{header}=")])
        remarks.warn(
            f"{rows_of_them} are left out. If they are shares, import the file again with "
            f"--replace --map '{header}='."
        )
    if not members:
        raise PipelineError("is a holdings file, but lists no shares.")
    if "currency" in table.columns:
        header = download.cell(table.header, table.columns["currency"])
        _refuse_funds_currency([each.listing for each in members.values()], header)
    if others:
        remarks.note(f"{len(others):,} row(s) are not shares, and are left out: {some_of(others)}.")
    if unnamed:
        remarks.warn(
            f"{len(unnamed):,} row(s) have no id, and may not be cash: {some_of(unnamed)}. "
            "If one is a share, give it a ticker or an ISIN."
        )
    _add_notes(
        [each.details for each in members.values() if each.details], unknown_exchanges, remarks
    )
    return members


def _is_known_class(name: str) -> bool:
    return any(known.search(normalise_header(name)) for known in (_EQUITY, _NO_EQUITY))


def _is_share(cells: dict[str, str], table: PositionTable) -> bool:
    is_by_isin = table.id_kind == "isin" or "security_id" not in cells
    if is_by_isin and not ISIN.fullmatch(cells.get("isin", "").upper()):
        return False
    if "asset_class" in cells:
        kind = normalise_header(cells["asset_class"])
        return bool(_EQUITY.search(kind) and not _NO_EQUITY.search(kind))
    symbol = cells.get("security_id", "")
    is_cash = symbol.startswith("CASH_") or names_no_share(cells.get("name", symbol))
    return table.id_kind == "security_id" or not is_cash


def _member(
    cells: dict[str, str],
    kind: str,
    table: PositionTable,
    exchange: Exchange | None,
    options: Options,
) -> Member:
    isin = cells["isin"].upper() if ISIN.fullmatch(cells.get("isin", "").upper()) else None
    kind = kind if "security_id" in cells else "isin"
    symbol = isin if kind == "isin" and isin else cells["security_id"]
    # A row's other symbols tell its market too.
    codes = [parse_ric(cells.get("ric", "")), parse_ticker(cells.get("bloomberg", ""), None)]
    for code in codes:
        exchange = code.beside(exchange).exchange if code.country else exchange
    if kind == "ric":
        listing = parse_ric(symbol).beside(exchange)
    elif kind in ("ticker", "bloomberg") and not ISIN.fullmatch(symbol):
        listing = parse_ticker(symbol, exchange)
        if not listing.country:
            listing = parse_ticker(symbol, EXCHANGES.get(options.exchange or ""))
    else:
        listing = bare(symbol).on(exchange or EXCHANGES.get(options.exchange or ""))
    listing = listing._replace(country=listing.country or codes[0].country or codes[1].country)
    currency = currency_code(cells.get("currency", "")) or options.currency
    if listing.exchange and currency and MINOR_UNITS.get(listing.exchange.currency) == currency:
        currency = listing.exchange.currency
    name, domicile = cells.get("name"), country_code(cells.get("country", ""))
    # An exchange that we do not know may be anywhere, so it is no security's home.
    home = domicile or (isin and isin[:2]) or (None if exchange else cells.get("exchange"))
    listing = listing._replace(currency=currency, isin=isin, name=name, home=home)
    listing = listing._replace(sedol=cells.get("sedol"), cusip=cells.get("cusip"))
    if kind == "security_id" or table.columns.keys().isdisjoint(_DESCRIBING):
        return Member(listing._replace(is_own_id=kind == "security_id"))
    type_word = _TYPE_WORD.search(name or "")
    details = {
        "name": name,
        "security_type": _TYPE_IN_NAME[type_word[1]] if type_word else name and SecurityType.COMMON,
        "exchange": listing.exchange and listing.exchange.mic,
        "currency": currency,
        "country_listing": listing.exchange and listing.exchange.country,
        "country_domicile": domicile,
        "ticker": listing.ticker if kind in ("ticker", "bloomberg") else None,
        "isin": isin,
        "sector": cells.get("sector"),
    }
    return Member(listing, details)


def _exchange(cells: dict[str, str]) -> Exchange | None:
    name = cells.get("exchange", "")
    if normalise_header(name) == "nasdaqomxnordic":  # iShares' name for three exchanges
        name = {"SEK": "XSTO", "DKK": "XCSE", "EUR": "XHEL"}.get(cells.get("currency", ""), name)
    return EXCHANGES.get(exchange_code(name) or "")


def _add_notes(rows: list[Row], unknown_exchanges: Counter[str], remarks: Remarks) -> None:
    if any(row["name"] for row in rows):
        remarks.note(
            "security_type is judged from the name. Fill in country_incorporation for a net "
            "variant, and issuer_id where a company has several listings."
        )
    if blank := len([row for row in rows if not row["exchange"]]):
        why = f"not recognised: {some_of(unknown_exchanges)}"
        remarks.note(
            f"{blank:,} row(s) have no exchange ({why if unknown_exchanges else 'none is named'}). "
            "Screens on exchange or liquidity need it: fill it in, or pass --exchange."
        )
    currencies = {row["currency"] for row in rows}
    if minor := sorted(currencies & set(MINOR_UNITS)):
        remarks.note(
            f"currency is {' or '.join(minor)} where the exchange quotes in a minor unit, as "
            "vendors' price files do. Change it if your closes are in whole units."
        )


def _refuse_funds_currency(listings: list[Listing], header: str) -> None:
    """Ask whose a currency is, if it is the same on exchanges that quote in others."""
    currencies = {each.currency for each in listings}
    others = {each.exchange.currency for each in listings if each.exchange} - currencies
    is_one = len(currencies) == 1 < len(listings) and None not in currencies
    if is_one and others and not _OF_THE_MARKET.search(header):
        raise Refusal(
            f"has one currency in every row, also on exchanges that quote in "
            f"{some_of(sorted(others))}. If it is the fund's, pass the column over. If it is that "
            "of the closes, name it with --map.",
            either("--map", (f"{header}=", f"{header}=currency")),
        )
