"""What the columns of a price history can hold, and the headers that any vendor may give them."""

import re
from enum import StrEnum
from typing import NamedTuple

from index_pipeline.ingest.layout.headers import normalise_header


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
    OTHER = "other"  # not imported, but it shows where a security's block of columns begins
    # The rest have no usual header. A column holds one only where its layout says so.
    ISSUE = "issue"  # which of a company's listings; it completes the symbol
    TICKER = "ticker"  # where the symbol is a permanent number
    NAME = "name"
    EXCHANGE = "exchange"
    SPLIT_ADJUSTED_CLOSE = "split_adjusted"
    CUMULATIVE_SPLIT = "cumulative_split"  # how many of today's shares one share has become
    EXTRA_SHARES = "extra_shares"  # a split's ratio less one
    TOTAL_RETURN = "total_return"  # since the close before
    RETURN_FACTOR = "return_factor"  # grows with each reinvested dividend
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
UNADJUSTED_CLOSES = ("closeunadj", "unadjustedclose", "unadjclose", "closeunadjusted", "rawclose")
# Any of these may be the close, the last trade or a mid price.
VAGUE_CLOSES = ("lastprice", "last", "price")

# Normalised headers. Where a file has two for one field, the earlier is taken.
_USUAL_HEADERS = {
    PriceField.DATE: "date dates tradedate observationdate datetime timestamp time day "
    "data datum fecha",
    PriceField.SYMBOL: "ticker symbol symbols security securityid ric",
    PriceField.CLOSE: f"{' '.join(UNADJUSTED_CLOSES)} officialclose pxofficialclose close "
    "closeprice closingprice pxclose 4close zamkniecie schlusskurs schluss closelast pxlast "
    f"zuletzt dernier ultimo {' '.join(VAGUE_CLOSES)}",
    PriceField.ADJUSTED_CLOSE: "adjclose adjustedclose adjusted closeadj 5adjustedclose",
    PriceField.VOLUME: "volume vol pxvolume wolumen volumen 5volume 6volume",
    PriceField.DIVIDEND: "dividends dividend divcash dividendamount exdividend 7dividendamount",
    PriceField.SPLIT: "stocksplits splits split splitfactor splitcoefficient splitratio "
    "8splitcoefficient",
    PriceField.CURRENCY: "currency crncy",
    PriceField.OTHER: "open high low pxopen pxhigh pxlow otwarcie najwyzszy najnizszy capitalgains",
}
_FIELDS = {
    name: (meaning, rank)
    for meaning, names in _USUAL_HEADERS.items()
    for rank, name in enumerate(names.split())
}


class ColumnHeader(NamedTuple):
    """What a header says of its column."""

    name: str  # normalised, and without the symbol
    meaning: PriceField | None = None
    rank: int = 0  # its place among the field's headers
    symbol: str | None = None


def parse_header(header: str) -> ColumnHeader:
    """Read a plain header, or one with a symbol, as in Close_A, A.Close or ('Close', 'A')."""
    plain = normalise_header(header)
    if plain in _FIELDS:
        return ColumnHeader(plain, *_FIELDS[plain])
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
