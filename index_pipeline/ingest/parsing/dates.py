"""Dates as people and programs spell them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from enum import StrEnum
from functools import lru_cache
from zoneinfo import ZoneInfo

from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX

FIRST_DAY = dt.date(1700, 1, 1)
LAST_DAY = dt.date(2199, 12, 31)


class PartOrder(StrEnum):
    """The order of a date's parts. All but ANY are values of the setting `date_order`."""

    DAY_FIRST = "day_first"
    MONTH_FIRST = "month_first"
    YEAR_FIRST = "year_first"
    ANY = "any"  # the date means the same day whatever the file's order, as 2024-01-15 does


# In English, German, French, Spanish, Italian, Dutch and Portuguese. Any start of three letters
# or more that fits only one month stands for it.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:t|,?\s+|:)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r"\s*(?P<am_pm>[ap]\.?m\.?)?\s*(?P<utc>z|[\[(]?(?:utc|gmt|etc/utc)[\])]?)?"
    r"(?P<offset>[+-]\d\d(?::?\d\d)?)?"
    r"(?:\s*[\[(]?[a-z_/]{2,32}[\])]?)?$"
)
_COMPACT_TIME = re.compile(r"(?<=\d{8}t)(\d\d)(\d\d)\d\d")  # as in 20240115T230000Z
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_PARTS = re.compile(r"(\d{1,4})[-/.年년 ] ?(\d{1,2})[-/.月월 ] ?(\d{1,4})[.日일]?", re.ASCII)
_EXCEL_EPOCH = dt.date(1899, 12, 30)


@lru_cache(maxsize=65_536)
def possible_days(
    text: str, timezone: str | None = None, year_first: bool = False
) -> dict[PartOrder, dt.date]:
    """The day that a text means under each order of its parts. Empty if it is not a date.

    Where the order makes no difference, the only key is ANY. A timestamp gives the day that is
    written in it, unless it has an offset and a `timezone` is given. 24-Mar-05 is of 2005, unless
    the year is said to come first.
    """
    if len(text) > 70:
        return {}
    text = unicodedata.normalize("NFKC", text).lower().removesuffix(TYPED_NUMBER_SUFFIX).lstrip("'")
    time = _time_in(text)
    found = _days(_WEEKDAY.sub("", text[: time.start()] if time else text), year_first)
    if time and timezone and (time["utc"] or time["offset"]):
        return {order: _local_day(day, time, timezone) for order, day in found.items()}
    return found


def utc_time_of(text: str) -> dt.time | None:
    """The hour and minute of a timestamp that is marked as being in UTC. None for other text."""
    time = _time_in(text.lower())
    if not time or not (time["utc"] or time["offset"]) or (time["offset"] or "").strip("+-0:"):
        return None
    return dt.time(_hour(time) % 24, int(time["minute"]) % 60)


def is_date(text: str) -> bool:
    """Whether the text is spelled as a date, which a bare number is not."""
    return not re.fullmatch(r"\d*\.?\d*", text.removesuffix(TYPED_NUMBER_SUFFIX)) and bool(
        possible_days(text)
    )


def possible_orders(texts: Iterable[str]) -> set[PartOrder] | None:
    """The orders under which every text is a date. None where the order makes no difference."""
    in_doubt = [
        found for found in map(possible_days, texts) if found and PartOrder.ANY not in found
    ]
    # A typing error such as 31/02/24 must not speak for the year coming first.
    usual = [found for found in in_doubt if set(found) != {PartOrder.YEAR_FIRST}]
    if not in_doubt:
        return None
    orders = {PartOrder.DAY_FIRST, PartOrder.MONTH_FIRST}.intersection(*usual) if usual else set()
    if all(PartOrder.YEAR_FIRST in found for found in in_doubt):
        # Nearly every 15/03/21 could be in 2015. That is in doubt only if it fits the dates better.
        def span(order: PartOrder) -> dt.timedelta:
            return max(found[order] for found in in_doubt) - min(found[order] for found in in_doubt)

        if len(usual) < len(in_doubt) or all(
            span(PartOrder.YEAR_FIRST) < span(order) for order in orders
        ):
            orders.add(PartOrder.YEAR_FIRST)
    return orders


def _time_in(text: str) -> re.Match[str] | None:
    return _TIME.search(_COMPACT_TIME.sub(r"\1:\2", text))


def _days(text: str, year_first: bool) -> dict[PartOrder, dt.date]:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text, re.ASCII):
        serial = int(text[:5])
        return (
            {PartOrder.ANY: _EXCEL_EPOCH + dt.timedelta(serial)}
            if 10_000 <= serial < 80_000
            else {}
        )
    compact = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?", text, re.ASCII)
    if compact:
        return _valid({PartOrder.ANY: (compact[1], compact[2], compact[3])})
    parts = _THREE_PARTS.fullmatch(text)
    if parts:
        a, b, c = parts.groups()
        if len(a) == 4:
            return _valid({PartOrder.ANY: (a, b, c)})
        orders = {PartOrder.DAY_FIRST: (c, b, a), PartOrder.MONTH_FIRST: (c, a, b)}
        if len(c) == 2:
            orders[PartOrder.YEAR_FIRST] = (a, b, c)
        return _valid(orders)
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b", "", text)
    words = re.findall(r"[^\W\d]+", text)
    numbers = re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(numbers) != 2 or len(words[0]) < 3:
        return {}
    months = [str(n) for n, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1:
        return {}
    may_be_either = len(numbers[0]) == 2 and len(numbers[1]) <= 2 and text.startswith(numbers[0])
    starts_with_year = len(numbers[0]) == 4 or (year_first and may_be_either)
    year, day = numbers if starts_with_year else numbers[::-1]
    return _valid({PartOrder.ANY: (year, months[0], day)})


def _valid(candidates: dict[PartOrder, tuple[str, str, str]]) -> dict[PartOrder, dt.date]:
    found = {}
    for order, (year, month, day) in candidates.items():
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        century = 0
        if len(year) == 2:
            century = 2000 if int(year) < 50 else 1900
        try:
            date = dt.date(century + int(year), int(month), int(day))
        except ValueError:
            continue
        if FIRST_DAY <= date <= LAST_DAY:
            found[order] = date
    return found


def _hour(time: re.Match[str]) -> int:
    hour = int(time["hour"])
    if time["am_pm"]:
        hour %= 12
        if time["am_pm"].startswith("p"):
            hour += 12
    return hour


def _local_day(day: dt.date, time: re.Match[str], timezone: str) -> dt.date:
    written = (time["offset"] or "+00").replace(":", "")
    offset = dt.timedelta(hours=int(written[1:3]), minutes=int(written[3:] or 0))
    if written.startswith("-"):
        offset = -offset
    midnight = dt.datetime.combine(day, dt.time(), dt.UTC)
    moment = midnight + dt.timedelta(hours=_hour(time), minutes=int(time["minute"])) - offset
    return moment.astimezone(ZoneInfo(timezone)).date()
