"""Vendors' symbols. All become Yahoo's spelling, so that files of several vendors join up."""

import re
from dataclasses import dataclass

from index_pipeline.ingest.folder import stem_of
from index_pipeline.reference.exchanges import (
    BY_BLOOMBERG_CODE,
    BY_YAHOO_SUFFIX,
    EXCHANGES,
    Exchange,
)

BLOOMBERG_TICKER = re.compile(r"(\S+)(?: (\w\w))? (equity|index|curncy|comdty)", re.IGNORECASE)
_STOOQ_MARKETS = {"UK": "XLON", "JP": "XTKS", "HU": "XBUD", "PL": "XWAR"}
_STOOQ_NAME = re.compile(r"(?:stooq[_-])?([a-z0-9^&-]+)(?:[_.](us|uk|de|jp|hk|hu|pl))?_[dwmqy]")
_SYMBOL = re.compile(r"\^?[A-Z0-9&]{1,10}(-[A-Z]{1,3})?(\.[A-Z]{1,3})?(=X)?")
_NOT_SYMBOLS = re.compile(
    r"yahoo|yfinance|yf|finance|nasdaq|stooq|investing|bloomberg|bbg|tiingo|alpha|vantage|com|lse"
    r"|stocks?|shares?|prices?|quotes?|hist|data|daily|adjusted|eod|ohlcv?|csv"
    r"|table|export|download|file|sample|input|test|vendor|book\d*|sheet\d*|closes?|dividends?"
    r"|histor\w+|históricos|daten|datos|dados|dati|données|storici|kurse"
    r"|splits?|copy|new|old|us|\d[ydm]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Listing:
    """What a symbol says of a security."""

    security_id: str
    exchange: Exchange | None = None
    is_american: bool = False  # on one of the US exchanges, which symbols do not tell apart
    is_index: bool = False


def symbol_of(ticker: str, exchange: Exchange | None) -> str:
    """An exchange's own ticker with the exchange's suffix: VOD in London is VOD.L."""
    if exchange is None or exchange.yahoo == "-":
        return ticker
    root = re.sub(r"[./ ]+", "-", ticker.removesuffix(f".{exchange.yahoo}").rstrip("./*"))
    digits = {"XHKG": 4, "XKRX": 6, "XKOS": 6, "XSHE": 6}.get(exchange.mic, 0)
    return f"{root.zfill(digits) if root.isdigit() else root}.{exchange.yahoo}"


def listing_of(symbol: str, bare_is_american: bool = False) -> Listing:
    if bloomberg := BLOOMBERG_TICKER.fullmatch(symbol):
        ticker, code, sector = (part.upper() for part in bloomberg.groups(""))
        exchange = BY_BLOOMBERG_CODE.get(code)
        if code == "US" or (exchange and exchange.country == "US"):
            return Listing(ticker.replace("/", "-"), exchange, is_american=True)
        if sector != "EQUITY":
            return Listing(ticker, is_index=sector == "INDEX")
        return Listing(
            symbol_of(ticker, exchange) if exchange and exchange.yahoo != "-" else symbol, exchange
        )
    root, _, suffix = symbol.rpartition(".")
    if root and suffix == "US":
        return Listing(root, is_american=True)
    if root and suffix in _STOOQ_MARKETS:
        exchange = EXCHANGES[_STOOQ_MARKETS[suffix]]
        return Listing(symbol_of(root, exchange), exchange)
    if root and suffix in BY_YAHOO_SUFFIX:
        return Listing(symbol, BY_YAHOO_SUFFIX[suffix])
    is_plain = bool(re.fullmatch(r"[A-Z]{1,5}([-.][A-C])?", symbol))
    return Listing(symbol, None, bare_is_american and is_plain, symbol.startswith("^"))


def is_stooq_name(file_name: str) -> bool:
    name = file_name.lower()
    return "stooq" in name or bool(_STOOQ_NAME.fullmatch(_stem(name))) or name.endswith(".us.txt")


def symbol_in_name(file_name: str) -> str | None:
    """The one symbol in a name such as yahoo_MSFT.csv or msft_us_d.csv; None if in doubt."""
    stem = _stem(file_name)
    if stooq := _STOOQ_NAME.fullmatch(stem):
        return ".".join(filter(None, stooq.groups())).upper()
    if pair := re.match(r"([A-Z]{3})_(USD)\b|(USD)_([A-Z]{3})\b", stem):
        return "".join(filter(None, pair.groups()))
    if _SYMBOL.fullmatch(stem) and len(stem) <= 4:
        return stem  # such as COM or NEW, which are no symbols within a longer name
    words = [word for word in re.split(r"[_ ]+", stem) if word and not _NOT_SYMBOLS.fullmatch(word)]
    symbols = {word for word in words if _SYMBOL.fullmatch(word) and not word.isdigit()}
    if len(symbols) == 1:
        # In `Visa A` or `Toyota Motor ADR`, the capitals are part of a company's name.
        names_company = any(word[0].isupper() for word in set(words) - symbols)
        symbol = symbols.pop()
        return None if names_company and (" " in stem or len(symbol) < 4) else symbol
    # `Apple Stock Price History` names a company, and `msft` a symbol.
    lone = words[0] if len(words) == 1 and (words[0].islower() or words[0] == stem) else ""
    is_short = len(lone.partition(".")[0]) <= 6 and (lone.islower() or lone.isdigit())
    return lone.upper() if is_short and _SYMBOL.fullmatch(lone.upper()) else None


def _stem(file_name: str) -> str:
    return re.sub(r" ?\(\d+\)$", "", stem_of(file_name))  # a browser's second download
