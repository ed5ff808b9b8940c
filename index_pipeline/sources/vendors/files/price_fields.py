"""What the columns of a price history can hold, and the headers that any vendor may give them."""

import re
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from index_pipeline.common.reference.iso_codes import CURRENCIES, currency_code
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.files.grid import split_mapped


class PriceField(StrEnum):
    """What a column of a price history holds."""

    DATE = "date"
    SYMBOL = "symbol"
    CLOSE = "close"
    ADJUSTED_CLOSE = "adjusted"
    VOLUME = "volume"
    DIVIDEND = "dividend"
    SPLIT = "split"
    CURRENCY = "currency"
    EXCHANGE = "exchange"
    ISIN = "isin"
    OTHER = "other"  # not imported, but it shows where a security's block of columns begins
    # These are not imported either, but held against what is.
    HIGH = "high"
    LOW = "low"
    PREVIOUS_CLOSE = "previous_close"  # which an exchange may have adjusted for the day's actions
    CHANGE = "change"  # since then: in money, in percent or as a fraction
    PRICE_RETURN = "price_return"  # in percent or as a fraction
    TOTAL_RETURN = "total_return"
    TRADED_VALUE = "traded_value"
    # The rest have no usual header. A column holds one only where its layout, or --map, says so.
    ISSUE = "issue"  # which of a company's listings; it completes the symbol
    TICKER = "ticker"  # where the symbol is a permanent number
    NAME = "name"
    SPLIT_ADJUSTED_CLOSE = "split_adjusted"
    CUMULATIVE_SPLIT = "cumulative_split"  # how many of today's shares one share has become
    EXTRA_SHARES = "extra_shares"  # a split's ratio less one
    RETURN_FACTOR = "return_factor"  # grows with each reinvested dividend
    SPECIAL_DIVIDEND = "special_dividend"
    OTHER_PAYMENT = "other_payment"  # cash, or the value of a spin-off
    TOTAL_DIVIDEND = "total_dividend"  # all of the day's payments
    EXIT_MARK = "exit_mark"  # tells of a delisting
    EXIT_RETURN = "exit_return"  # from the last close
    EXIT_PRICE = "exit_price"
    DIVIDEND_CURRENCY = "dividend_currency"
    DISTRIBUTION_CODE = "distribution_code"  # starts with 1 for a cash dividend
    SHARES = "shares"  # outstanding on the day
    ACTION_TYPE = "action_type"
    ACTION_VALUE = "action_value"


# A file with one of these columns is a price history or a list of actions.
VALUE_FIELDS = frozenset(
    (
        PriceField.CLOSE,
        PriceField.ADJUSTED_CLOSE,
        PriceField.DIVIDEND,
        PriceField.SPLIT,
        PriceField.ACTION_TYPE,
    )
)
# A row with one of these has an action, even if it has no close.
ACTION_FIELDS = frozenset(
    (
        PriceField.EXTRA_SHARES,
        PriceField.SPECIAL_DIVIDEND,
        PriceField.OTHER_PAYMENT,
        PriceField.TOTAL_DIVIDEND,
        PriceField.EXIT_MARK,
        PriceField.EXIT_RETURN,
        PriceField.EXIT_PRICE,
    )
)
UNADJUSTED_CLOSES = ("closeunadj", "unadjustedclose", "unadjclose", "closeunadjusted", "rawclose")
# Any of these may be the close, the last trade or a mid price.
VAGUE_CLOSES = ("lastprice", "last", "price")

# Normalised headers. Where a file has two for one field, the earlier is taken.
_USUAL_HEADERS = {
    PriceField.DATE: "date dates tradedate observationdate datetime timestamp time day "
    "exchangedate data datum fecha 日期 日付",
    PriceField.SYMBOL: "ticker symbol symbols security securityid ric tscode code 股票代码",
    PriceField.CLOSE: f"{' '.join(UNADJUSTED_CLOSES)} officialclose pxofficialclose close "
    "closeprice closingprice pxclose 4close zamkniecie schlusskurs schluss closelast pxlast "
    "cloture cierre chiusura slotkoers fechamento 收盘 收盘价 終値 종가 "
    f"zuletzt dernier ultimo {' '.join(VAGUE_CLOSES)}",
    PriceField.ADJUSTED_CLOSE: "adjclose adjustedclose adjusted closeadj 5adjustedclose",
    PriceField.VOLUME: "volume vol pxvolume wolumen volumen 5volume 6volume 成交量 出来高",
    PriceField.DIVIDEND: "dividends dividend divcash dividendamount exdividend 7dividendamount",
    PriceField.SPLIT: "stocksplits splits split splitfactor splitcoefficient splitratio "
    "8splitcoefficient",
    PriceField.CURRENCY: "currency crncy ccy currencycode pricecurrency tradingcurrency",
    PriceField.EXCHANGE: "mic exchangemic exchange exchangecode primaryexchange",
    PriceField.ISIN: "isin",
    PriceField.OTHER: "open pxopen otwarcie ouverture apertura eroffnung capitalgains "
    "开盘 始値 시가",
    PriceField.HIGH: "high highprice pxhigh najwyzszy 最高",
    PriceField.LOW: "low lowprice pxlow najnizszy 最低",
    PriceField.PREVIOUS_CLOSE: "previousclose prevclose preclose priorclose referenceprice "
    "prevcloseprice pxyestclose prvsclsgpric 前收盘 昨收",
    PriceField.CHANGE: "change netchange chg 涨跌额",
    PriceField.PRICE_RETURN: "pricereturn pctchg pctchange changepct chgpct changepercent "
    "percentchange chgpct1d dailyreturn returnpct return pctvar varpct variationpct 涨跌幅 retx",
    PriceField.TOTAL_RETURN: "totalreturn dailytotalreturn ret daytodaytotreturngrossdvds",
    PriceField.TRADED_VALUE: "tradedvalue valuetraded turnover amount dollarvolume tottrdval "
    "ttltrfval turnoverlacs turnoverinlacs trnovruns 成交额 売買代金",
}
_FIELDS = {
    normalise_header(name): (meaning, rank)
    for meaning, names in _USUAL_HEADERS.items()
    for rank, name in enumerate(names.split())
}

# What --map can name. The columns of a list of holdings have their own words for a symbol.
MAPPED_FIELDS = (
    {str(each): each for each in PriceField}
    | dict.fromkeys(("security_id", "ticker", "ric", "sedol", "cusip"), PriceField.SYMBOL)
    | {"price": PriceField.CLOSE}
)
_WITH_CURRENCY = re.compile(r"(.+?)(?: in)?[ (\[,-]+(\w{3})[)\]]?")
_AFTER_PLAIN = 100  # added to the rank of a header that names a currency


class ColumnHeader(NamedTuple):
    """What a header says of its column."""

    name: str  # normalised, and without the symbol
    meaning: PriceField | None = None
    rank: int = 0  # its place among the field's headers
    symbol: str | None = None
    currency: str | None = None


@lru_cache(maxsize=50_000)
def parse_header(header: str) -> ColumnHeader:
    """Read a plain header, or one such as Close (USD), Close_A, A.Close or ('Close', 'A')."""
    header, mapped = split_mapped(header)
    if mapped:
        return parse_header(header)._replace(meaning=MAPPED_FIELDS.get(mapped), rank=-1)
    plain = normalise_header(header)
    if plain in _FIELDS:
        return ColumnHeader(plain, *_FIELDS[plain])
    priced = _WITH_CURRENCY.fullmatch(header[:80])
    if priced and priced[2].upper() in CURRENCIES and priced[2][:2].isupper():
        rest = parse_header(priced[1])
        return rest._replace(rank=rest.rank + _AFTER_PLAIN, currency=currency_code(priced[2]))
    symbol = r"(?P<symbol>\^?[A-Z0-9][A-Z0-9.=-]*)"
    name = r"(?P<name>[A-Z][a-z]+(?: [A-Z][a-z]+)?)"
    for first, second in ((name, symbol), (symbol, name)):
        match = re.fullmatch(rf"(?:\(')?{first}(?:[_.]|', '){second}(?:'\))?", header[:80])
        field_name = normalise_header(match["name"]) if match else ""
        if match and field_name in _FIELDS:
            return ColumnHeader(field_name, *_FIELDS[field_name], match["symbol"])
    return ColumnHeader(plain)


def meaning_of(header: str) -> PriceField | None:
    """Tell which field a usual header names."""
    return parse_header(header).meaning
