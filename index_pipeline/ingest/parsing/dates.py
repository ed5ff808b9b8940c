"""Dates as people and programs spell them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from zoneinfo import ZoneInfo

from index_pipeline.ingest.formats.sheet import EXACT

FIRST_DAY, LAST_DAY = dt.date(1700, 1, 1), dt.date(2199, 12, 31)
ANY_ORDER = "any"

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
    r"(?:t|,?\s+|:)(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*([ap]\.?m\.?)?"
    r"\s*(z|utc|gmt)?([+-]\d\d(?::?\d\d)?)?(?:\s*[\[(]?[a-z_/]{2,32}[\])]?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_PARTS = re.compile(r"(\d{1,4})[-/.年년 ] ?(\d{1,2})[-/.月월 ] ?(\d{1,4})[.日일]?", re.ASCII)
_EXCEL_EPOCH = dt.date(1899, 12, 30)


@lru_cache(maxsize=65_536)
def readings(text: str, timezone: str | None = None) -> dict[str, dt.date]:
    """The days that a text can mean, by date order; under ANY_ORDER where the order is plain.

    A timestamp's own day stands, unless it has an offset and a `timezone` is given.
    """
    if len(text) > 70:
        return {}
    text = unicodedata.normalize("NFKC", text).lower().removesuffix(EXACT).lstrip("'")
    time = _TIME.search(text)
    found = _days(_WEEKDAY.sub("", text[: time.start()] if time else text))
    if time and timezone and (time[4] or time[5]):
        return {order: _local_day(day, time, timezone) for order, day in found.items()}
    return found


def is_date(text: str) -> bool:
    """Whether the text is spelled as a date, which a bare number is not."""
    return not re.fullmatch(r"\d*\.?\d*", text.removesuffix(EXACT)) and bool(readings(text))


def possible_orders(texts: Iterable[str]) -> set[str] | None:
    """The orders under which every text is a date. None where the order makes no difference."""
    open_ = [found for found in map(readings, texts) if found and ANY_ORDER not in found]
    # A typing error such as 31/02/24 must not speak for the year coming first.
    usual = [found for found in open_ if set(found) != {"year_first"}]
    if not open_:
        return None
    orders = {"day_first", "month_first"}.intersection(*usual) if usual else set()
    if all("year_first" in found for found in open_):
        # Nearly every 15/03/21 could be in 2015. That is in doubt only if it fits the dates better.
        def span(order: str) -> dt.timedelta:
            return max(found[order] for found in open_) - min(found[order] for found in open_)

        if len(usual) < len(open_) or all(span("year_first") < span(order) for order in orders):
            orders.add("year_first")
    return orders


def _days(text: str) -> dict[str, dt.date]:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text, re.ASCII):
        serial = int(text[:5])
        return {ANY_ORDER: _EXCEL_EPOCH + dt.timedelta(serial)} if 10_000 <= serial < 80_000 else {}
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(\.0|t\d{6}z?)?", text, re.ASCII):
        return _valid({ANY_ORDER: (compact[1], compact[2], compact[3])})
    if parts := _THREE_PARTS.fullmatch(text):
        a, b, c = parts.groups()
        if len(a) == 4:
            return _valid({ANY_ORDER: (a, b, c)})
        orders = {"day_first": (c, b, a), "month_first": (c, a, b)}
        return _valid(orders | ({"year_first": (a, b, c)} if len(c) == 2 else {}))
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(numbers) != 2 or len(words[0]) < 3:
        return {}
    months = [str(n) for n, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1:
        return {}
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _valid({ANY_ORDER: (year, months[0], day)})


def _valid(candidates: dict[str, tuple[str, str, str]]) -> dict[str, dt.date]:
    found = {}
    for order, (year, month, day) in candidates.items():
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        century = 0 if len(year) == 4 else 2000 if int(year) < 50 else 1900
        try:
            date = dt.date(century + int(year), int(month), int(day))
        except ValueError:
            continue
        if FIRST_DAY <= date <= LAST_DAY:
            found[order] = date
    return found


def _local_day(day: dt.date, time: re.Match[str], timezone: str) -> dt.date:
    hour = int(time[1]) % 12 + 12 * time[3].startswith("p") if time[3] else int(time[1])
    offset = (time[5] or "+00").replace(":", "")
    minutes = int(f"{offset[0]}1") * (60 * int(offset[1:3]) + int(offset[3:] or 0))
    midnight = dt.datetime.combine(day, dt.time(), dt.UTC)
    moment = midnight + dt.timedelta(hours=hour, minutes=int(time[2]) - minutes)
    return moment.astimezone(ZoneInfo(timezone)).date()
