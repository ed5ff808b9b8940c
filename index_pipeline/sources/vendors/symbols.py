"""Vendors' symbols. All become Yahoo's spelling, so that files of several vendors join up."""

import re
from dataclasses import dataclass

from index_pipeline.common.reference.exchanges import (
    BY_BLOOMBERG_CODE,
    BY_YAHOO_SUFFIX,
    EXCHANGES,
    Exchange,
)
from index_pipeline.ingest.folder import stem_of

BLOOMBERG_TICKER = re.compile(r"(\S+)(?: (\w\w))? (equity|index|curncy|comdty)", re.IGNORECASE)
RIC = re.compile(r"(?P<root>[A-Z0-9]+)(?P<share_class>[a-z]?)\.(?P<suffix>[A-Z]{1,2})")
# Refinitiv's suffixes that are not Yahoo's. K, a US listing with a long ticker, names no exchange.
_RIC_EXCHANGES = {"O": "XNAS", "OQ": "XNAS", "N": "XNYS", "A": "XASE", "P": "ARCX", "S": "XSWX"}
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
_NO_SUFFIX = "-"  # in the list of exchanges
# Yahoo pads these exchanges' numeric tickers with zeros.
_TICKER_DIGITS = {"XHKG": 4, "XKRX": 6, "XKOS": 6, "XSHE": 6}
_STOOQ_MARKETS = {"UK": "XLON", "JP": "XTKS", "HU": "XBUD", "PL": "XWAR"}
_EODHD_MARKETS = {
    "LSE": "XLON",
    "XETRA": "XETR",
    "AU": "XASX",
    "NSE": "XNSE",
    "KO": "XKRX",
    "SHG": "XSHG",
    "SHE": "XSHE",
}
_OTHER_SUFFIXES = _STOOQ_MARKETS | _EODHD_MARKETS  # those that are not Yahoo's
_STOOQ_NAME = re.compile(r"(?:stooq[_-])?([a-z0-9^&-]+)(?:[_.](us|uk|de|jp|hk|hu|pl))?_[dwmqy]")
_SYMBOL = re.compile(r"\^?[A-Z0-9&]{1,10}(-[A-Z]{1,3})?(\.[A-Z]{1,3}|\.XETRA)?(=X)?")
_NOT_SYMBOLS = re.compile(
    r"yahoo|yfinance|yf|finance|nasdaq|stooq|investing|bloomberg|bbg|tiingo|alpha|vantage|com|lse"
    r"|stocks?|shares?|prices?|quotes?|hist|data|daily|adjusted|eod|ohlcv?|csv"
    r"|table|export|download|file|sample|input|test|vendor|book\d*|sheet\d*|closes?|dividends?"
    r"|histor\w+|históricos|daten|datos|dados|dati|données|storici|kurse"
    r"|splits?|copy|new|old|us|\d[ydm]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class SymbolDetails:
    """What a symbol says of a security."""

    security_id: str
    exchange: Exchange | None = None
    is_american: bool = False  # on one of the US exchanges, which symbols do not tell apart
    is_index: bool = False


def with_yahoo_suffix(ticker: str, exchange: Exchange | None) -> str:
    """Make a security's id from an exchange's own ticker: VOD in London is VOD.L.

    A ticker of an exchange without a suffix, such as a US one, is left as it is.
    """
    if exchange is None or exchange.yahoo == _NO_SUFFIX:
        return ticker
    root = _with_hyphens(ticker.removesuffix(f".{exchange.yahoo}").rstrip("./*"))
    if root.isdigit():
        root = root.zfill(_TICKER_DIGITS.get(exchange.mic, 0))
    return f"{root}.{exchange.yahoo}"


def yahoo_symbol(ticker: str, mic: str | None) -> str:
    """Spell a ticker as Yahoo does: BRK.B in New York is BRK-B, and SAP on Xetra is SAP.DE."""
    ticker = ticker.strip().upper()
    exchange = EXCHANGES.get(mic or "")
    root, _, suffix = ticker.rpartition(".")
    by_suffix = BY_YAHOO_SUFFIX.get(suffix) if root else None
    if exchange and by_suffix and by_suffix.mic == mic and exchange.yahoo != suffix:
        return ticker  # an exchange may have several suffixes, as London has
    if exchange and exchange.country == "US":
        return _with_hyphens(ticker.rstrip("./"))
    return with_yahoo_suffix(ticker, exchange)


def exchange_of_yahoo_symbol(symbol: str, yahoo_exchange: str) -> Exchange | None:
    """Find a listing's exchange by its suffix or, in the US, by Yahoo's name for the exchange."""
    if yahoo_exchange in _US_EXCHANGES:
        return EXCHANGES[_US_EXCHANGES[yahoo_exchange]]
    return BY_YAHOO_SUFFIX.get(symbol.partition(".")[2])


def parse_symbol(symbol: str, bare_is_american: bool = False) -> SymbolDetails:
    """Work out the id and the exchange from a symbol of Bloomberg, EODHD, Stooq or Yahoo.

    `bare_is_american` says that the vendor gives a suffix to every listing outside the US.
    """
    bloomberg = BLOOMBERG_TICKER.fullmatch(symbol)
    if bloomberg:
        return _parse_bloomberg_ticker(bloomberg)
    root, _, suffix = symbol.rpartition(".")
    if root and suffix == "US":
        return SymbolDetails(root, is_american=True)
    if root and suffix in _OTHER_SUFFIXES:
        exchange = EXCHANGES[_OTHER_SUFFIXES[suffix]]
        return SymbolDetails(with_yahoo_suffix(root, exchange), exchange)
    if root and suffix in BY_YAHOO_SUFFIX:
        return SymbolDetails(symbol, BY_YAHOO_SUFFIX[suffix])
    is_plain = bool(re.fullmatch(r"[A-Z]{1,5}([-.][A-C])?", symbol))
    is_american = bare_is_american and is_plain
    return SymbolDetails(symbol, is_american=is_american, is_index=symbol.startswith("^"))


def parse_ric(symbol: str) -> SymbolDetails:
    """Work out the id and the exchange from Refinitiv's code: BRKb.N is BRK-B in New York."""
    ric = RIC.fullmatch(symbol)
    if not ric:
        return SymbolDetails(symbol, is_index=symbol.startswith("."))
    suffix = ric["suffix"]
    exchange = EXCHANGES.get(_RIC_EXCHANGES.get(suffix, "")) or BY_YAHOO_SUFFIX.get(suffix)
    if suffix == "K" or (exchange and exchange.country == "US"):
        ticker = "-".join(filter(None, (ric["root"], ric["share_class"].upper())))
        return SymbolDetails(ticker, exchange, is_american=True)
    # Elsewhere the root need not be the exchange's ticker: SAP is SAPG.DE.
    return SymbolDetails(symbol, exchange)


def _parse_bloomberg_ticker(match: re.Match[str]) -> SymbolDetails:
    ticker, market, sector = (part.upper() for part in match.groups(""))
    exchange = BY_BLOOMBERG_CODE.get(market)
    if market == "US" or (exchange and exchange.country == "US"):
        return SymbolDetails(ticker.replace("/", "-"), exchange, is_american=True)
    if sector != "EQUITY":
        return SymbolDetails(ticker, is_index=sector == "INDEX")
    if exchange and exchange.yahoo != _NO_SUFFIX:
        return SymbolDetails(with_yahoo_suffix(ticker, exchange), exchange)
    return SymbolDetails(match.string, exchange)


def is_stooq_name(file_name: str) -> bool:
    """Tell whether a file is named as Stooq names its downloads, such as msft_us_d.csv."""
    name = file_name.lower()
    match = _STOOQ_NAME.fullmatch(_stem(name))
    # Any file could be named like abc_d.csv, so that alone does not count.
    names_market = bool(match and (match[2] or match[1].startswith("^")))
    return "stooq" in name or names_market or name.endswith(".us.txt")


def symbol_in_name(file_name: str) -> str | None:
    """Find the one symbol in a name such as yahoo_MSFT.csv or msft_us_d.csv; None if in doubt."""
    stem = _stem(file_name)
    if stooq := _STOOQ_NAME.fullmatch(stem):
        return ".".join(filter(None, stooq.groups())).upper()
    if pair := re.match(r"([A-Z]{3})_(USD)\b|(USD)_([A-Z]{3})\b", stem):
        return "".join(filter(None, pair.groups()))
    # yfinance's own files, such as TENT-L-1d.csv, have a hyphen for the point before the suffix.
    hyphenated = re.match(r"([A-Z0-9]+(?:-[A-Z]{1,3})?)-1d\b", stem)
    if hyphenated:
        root, _, suffix = hyphenated[1].partition("-")
        is_suffix = len(suffix) > 1 or suffix in BY_YAHOO_SUFFIX
        return f"{root}.{suffix}" if is_suffix else hyphenated[1]
    if nse_quote := re.match(r"Quote-Equity-([A-Z0-9&-]+?)-(EQ|BE|BZ|SM|ST)-", stem):
        return nse_quote[1]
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
    if len(words) != 1:
        return None
    [word] = words
    is_lower_case_or_number = word.islower() or (word.isdigit() and word == stem)
    is_short = len(word.partition(".")[0]) <= 6
    if is_lower_case_or_number and is_short and _SYMBOL.fullmatch(word.upper()):
        return word.upper()
    return None


def _with_hyphens(ticker: str) -> str:
    return re.sub(r"[./ ]+", "-", ticker)


def _stem(file_name: str) -> str:
    return re.sub(r" ?\(\d+\)$", "", stem_of(file_name))  # a browser's second download
