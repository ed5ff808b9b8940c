"""Vendors' symbols. All become Yahoo's spelling, so that files of several vendors join up."""

import re
from functools import lru_cache
from typing import NamedTuple

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.exchanges import (
    BY_BLOOMBERG_CODE,
    BY_YAHOO_SUFFIX,
    EXCHANGES,
    NO_CODE,
    Exchange,
)
from index_pipeline.ingest.folder import stem_of

BLOOMBERG_TICKER = re.compile(r"(\S+)(?: (\w\w))? (equity|index|curncy|comdty)", re.IGNORECASE)
ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
# STOXX numbers some suffixes, as in INGA.AS1, and a delisted code ends like ^A20.
RIC = re.compile(r"(?P<root>[A-Z0-9_&]+)(?P<kind>[a-z]{0,3})\.(?P<suffix>[A-Z]{1,3})\d?(\^\w+)?")
_ONLY_A_RIC = re.compile(r"[A-Z]+[a-z]?\.(O|OQ|N)|[A-Z]{3}=|\.[A-Z0-9]+")  # no other vendor's
# Refinitiv's suffixes that are Yahoo's too. Others look alike, and name another exchange.
_SHARED_SUFFIXES = (
    "TO V MX SA BA SN L PA AS BR LS DE F SG MU BE HA VI MI MC ST CO HE OL IC TL WA PR AT IS TA QA "
    "KW CA T HK SS SZ TW TWO KS KQ BO NS SI KL BK JK PS AX NZ"
)
_RIC_EXCHANGES = {suffix: BY_YAHOO_SUFFIX[suffix].mic for suffix in _SHARED_SUFFIXES.split()} | {
    "O": "XNAS", "OQ": "XNAS", "N": "XNYS", "A": "XASE", "P": "ARCX", "Z": "BATS", "PK": "OTCM",
    "CD": "XCNQ", "CN": "XBOG", "LM": "XLIM", "I": "XDUB", "LU": "XLUX", "S": "XSWX", "VX": "XSWX",
    "D": "XDUS", "H": "XHAM", "RI": "XRIS", "VL": "XLIT", "BU": "XBUD", "BX": "XBSE", "MM": "XMOS",
    "SE": "XSAU", "DU": "XDFM", "AD": "XADS", "J": "XJSE", "KA": "XKAR",
}  # fmt: skip
# Bloomberg's composite codes that name a country and no one exchange.
_BLOOMBERG_COUNTRIES = {"US": "US", "CH": "CN", "C1": "CN", "C2": "CN", "IN": "IN", "UH": "AE"}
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
_OTHER_SUFFIXES = _STOOQ_MARKETS | _EODHD_MARKETS | {"SH": "XSHG"}  # the last is Tushare's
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


class Listing(NamedTuple):
    """What a row says of its security: by its symbol, and in its other columns."""

    symbol: str  # as the file has it
    security_id: str  # the one that it gets if it is new
    ticker: str  # without a vendor's suffix
    exchange: Exchange | None = None
    country: str | None = None  # in which it is listed
    is_american: bool = False  # known to be, or likely since the vendor marks all others
    is_index: bool = False
    is_own_id: bool = False  # the user's own, which is not looked up as a vendor's ticker is
    currency: str | None = None
    isin: str | None = None
    sedol: str | None = None
    cusip: str | None = None
    # These only hint: a company may list abroad, and vendors spell its name as they like.
    name: str | None = None
    home: str | None = None

    def on(self, exchange: Exchange | None) -> "Listing":
        """Put it on an exchange, if one is given."""
        if exchange is None:
            return self
        country = exchange.country
        return self._replace(exchange=exchange, country=country, is_american=country == "US")

    def beside(self, exchange: Exchange | None) -> "Listing":
        """Complete it with the exchange that its row names, and refuse one in another country."""
        if exchange and self.country not in (None, exchange.country):
            raise PipelineError(
                f"has {self.symbol} on {exchange.mic}, and its suffix says otherwise."
            )
        if self.exchange or not exchange:
            return self
        return self._replace(security_id=with_yahoo_suffix(self.ticker, exchange)).on(exchange)


def bare(symbol: str) -> Listing:
    """Take a symbol as it stands, as one takes a user's own id."""
    return Listing(symbol, symbol, symbol)


def with_yahoo_suffix(ticker: str, exchange: Exchange | None) -> str:
    """Make a security's id from an exchange's own ticker: VOD in London is VOD.L.

    A ticker of an exchange without a suffix, such as a US one, is left as it is.
    """
    if exchange is None or exchange.yahoo == NO_CODE:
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


@lru_cache(maxsize=50_000)
def parse_symbol(symbol: str, bare_is_american: bool = False) -> Listing:
    """Read a symbol of Bloomberg, EODHD, Stooq, Tushare or Yahoo, or what can only be a RIC.

    `bare_is_american` says that the vendor gives a suffix to every listing outside the US.
    """
    if bloomberg := BLOOMBERG_TICKER.fullmatch(symbol):
        return _parse_bloomberg_ticker(bloomberg)
    if is_ric(symbol):
        return parse_ric(symbol)
    root, _, suffix = symbol.rpartition(".")
    if root and suffix == "US":
        return Listing(symbol, root, root, country="US", is_american=True)
    if root in ("sh", "sz"):  # Baostock puts the market first
        return parse_symbol(f"{suffix}.{root.upper()}")._replace(symbol=symbol)
    if root and (exchange := EXCHANGES.get(_OTHER_SUFFIXES.get(suffix, suffix))):  # or a MIC
        return Listing(symbol, with_yahoo_suffix(root, exchange), root).on(exchange)
    if root and suffix in BY_YAHOO_SUFFIX:
        return Listing(symbol, symbol, root).on(BY_YAHOO_SUFFIX[suffix])
    is_american = bare_is_american and bool(re.fullmatch(r"[A-Z]{1,5}([-.][A-C])?", symbol))
    return bare(symbol)._replace(is_american=is_american, is_index=symbol.startswith("^"))


def is_ric(symbol: str) -> bool:
    """Tell whether a symbol can only be Refinitiv's, as AAPL.O, EUR= and .SPX can."""
    return bool(_ONLY_A_RIC.fullmatch(symbol))


def parse_ric(symbol: str) -> Listing:
    """Read Refinitiv's code: BRKb.N is BRK-B in New York, and EMAR.DU is in Dubai."""
    ric = RIC.fullmatch(symbol)
    if not ric:
        return bare(symbol)._replace(is_index=symbol.startswith("."))
    exchange = EXCHANGES.get(_RIC_EXCHANGES.get(ric["suffix"], ""))
    ticker = "-".join(filter(None, (ric["root"], ric["kind"].upper())))
    # K is a US listing with a long ticker, on any exchange.
    if ric["suffix"] == "K" or (exchange and exchange.country == "US"):
        return Listing(symbol, ticker, ticker, exchange, "US", is_american=True)
    # Elsewhere the root need not be the exchange's ticker, so the code stays: SAP is SAPG.DE.
    security_id = symbol.rstrip("0123456789") if "^" not in symbol else symbol
    return Listing(symbol, security_id, ticker if exchange else symbol).on(exchange)


def parse_ticker(symbol: str, exchange: Exchange | None) -> Listing:
    """Read what a fund or a provider calls a ticker, beside the exchange that its row names."""
    listing = parse_symbol(symbol)
    if re.fullmatch(r"\S+ [A-Z][A-Z\d]", symbol):  # Bloomberg's, without its last word
        short = parse_symbol(f"{symbol} Equity")._replace(symbol=symbol)
        # But NDA SE is Nordea's own ticker in Stockholm.
        if short.country and (not exchange or exchange.country == short.country):
            listing = short
    # A letter after a point may be a class of shares, as in Thailand's PTT.F.
    if exchange and listing.country != exchange.country and re.search(r"\.\w$", symbol):
        listing = bare(symbol)
    return listing.beside(exchange)


def _parse_bloomberg_ticker(match: re.Match[str]) -> Listing:
    ticker, market, sector = (part.upper() for part in match.groups(""))
    if sector == "CURNCY" and len(ticker) == 3:
        ticker += "="  # it is quoted the same way round as Refinitiv's
    if sector != "EQUITY":
        return Listing(match.string, ticker, ticker, is_index=sector == "INDEX")
    exchange = BY_BLOOMBERG_CODE.get(market)
    if exchange and exchange.yahoo == NO_CODE:
        exchange = EXCHANGES[exchange.mic]  # a composite code, such as JP, has its main exchange's
    country = exchange.country if exchange else _BLOOMBERG_COUNTRIES.get(market)
    security_id = match.string
    if country == "US":
        security_id = ticker.replace("/", "-")
    elif exchange and exchange.yahoo != NO_CODE:
        security_id = with_yahoo_suffix(ticker, exchange)
    return Listing(match.string, security_id, ticker, exchange, country, country == "US")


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
