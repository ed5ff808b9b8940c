"""Yahoo's symbols, and the exchanges that they name."""

import re

from index_pipeline.reference.exchanges import BY_YAHOO_SUFFIX, EXCHANGES, Exchange
from index_pipeline.vendors import symbols as vendors_symbols

# US symbols have no suffix, so their exchange is known only by Yahoo's code for it.
_US_EXCHANGES = {
    "NYQ": "XNYS",
    "NMS": "XNAS",
    "NGM": "XNAS",
    "NCM": "XNAS",
    "ASE": "XASE",
    "PCX": "ARCX",
    "BTS": "BATS",
    "PNK": "OTCM",
    "OQB": "OTCM",
    "OQX": "OTCM",
}


def symbol_of(ticker: str, mic: str | None) -> str:
    """An exchange's ticker as Yahoo spells it: BRK.B in New York is BRK-B, SAP on Xetra SAP.DE."""
    symbol, exchange = ticker.strip().upper(), EXCHANGES.get(mic or "")
    if exchange is None or (exchange.yahoo == "-" and exchange.country != "US"):
        return symbol
    if exchange.country == "US":
        return re.sub(r"[./ ]+", "-", symbol.rstrip("./"))
    return vendors_symbols.symbol_of(symbol, exchange)


def exchange_of(symbol: str, code: str) -> Exchange | None:
    if code in _US_EXCHANGES:
        return EXCHANGES[_US_EXCHANGES[code]]
    return BY_YAHOO_SUFFIX.get(symbol.partition(".")[2])
