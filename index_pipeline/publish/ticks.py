"""Price and FX ticks, one JSON object a line."""

import datetime as dt
import json
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from index_pipeline.common.dates import FIRST_YEAR, LAST_YEAR
from index_pipeline.common.reference.iso_codes import MINOR_UNITS

_LONGEST_LINE = 10_000


class BadTick(Exception):
    """Raised for a tick that cannot be used. It is reported and skipped."""


class Tick(NamedTuple):
    """One price or FX rate at a moment."""

    time: dt.datetime
    security_id: str | None
    currency: str | None
    value: float  # a price in the quote currency, or USD per unit
    line: int  # its number in the stream


def parse_tick(line: bytes, number: int) -> Tick:
    """Read one line of JSON as a tick, or raise BadTick."""
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        raise BadTick("it is not JSON") from None
    match fields:
        case {"time": time, "security_id": str(security_id), "price": price}:
            return Tick(_time(time), security_id, None, _positive(price), number)
        case {"time": time, "currency": str(currency), "usd_per_unit": rate}:
            if currency in (*MINOR_UNITS, "GBp", "USD"):
                raise BadTick(f"{currency} has no rate of its own")
            return Tick(_time(time), None, currency, _positive(rate), number)
    raise BadTick("it needs time with security_id and price, or with currency and usd_per_unit")


def _time(text: object) -> dt.datetime:
    try:
        time = dt.datetime.fromisoformat(str(text))
    except ValueError:
        raise BadTick(f"the time {text!r} is not like 2024-03-15T14:30:00Z") from None
    if time.tzinfo is None or not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise BadTick(f"the time {text!r} needs a real year, and Z or an offset such as -05:00")
    return time


def _positive(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e15:
        raise BadTick(f"{value!r} is not a positive number")
    return float(value)


def lines_of(stream: BinaryIO) -> Iterator[bytes]:
    """Read a stream's lines. An overlong one is cut, so that it cannot fill the memory."""
    while line := stream.readline(_LONGEST_LINE):
        rest = line
        while len(rest) == _LONGEST_LINE and not rest.endswith(b"\n"):
            rest = stream.readline(_LONGEST_LINE)
        yield line
