"""Exchanges: their calendars, and what vendors call them. Cheap to import.

The list is exchanges.csv. An exchange with several vendors' codes has a row for each, and its
first row is the main one. A name that fits two exchanges, such as TSE or Euronext, is left out on
purpose.
"""

import re
from dataclasses import dataclass
from typing import Any

from index_pipeline.common.reference.csv_lists import read_list, split_names

NO_CODE = "-"


@dataclass(frozen=True)
class Exchange:
    """A stock exchange, with the codes and names by which vendors know it."""

    mic: str
    calendar: str  # its name in exchange_calendars, or in sunday_calendars
    country: str
    currency: str  # in which most of its shares are quoted
    yahoo: str  # the ticker suffix, or NO_CODE
    bloomberg: str  # the exchange code, or NO_CODE
    names: tuple[str, ...]


def _normalise_name(name: str) -> str:
    """A name without the words that vendors add or leave out."""
    name = name.lower().removeprefix("nyse euronext - ")
    return re.sub(r"\b(the|stock|exchange|inc|ltd|llc|limited|all markets?)\b|[\W_]", "", name)


_LISTED = [
    Exchange(
        mic=row["mic"],
        calendar=row["calendar"],
        country=row["country"],
        currency=row["currency"],
        yahoo=row["yahoo"] or NO_CODE,
        bloomberg=row["bloomberg"] or NO_CODE,
        names=split_names(row["names"]),
    )
    for row in read_list("exchanges.csv")
]
EXCHANGES = {exchange.mic: exchange for exchange in reversed(_LISTED)}
BY_YAHOO_SUFFIX = {each.yahoo: each for each in _LISTED if each.yahoo != NO_CODE}
BY_BLOOMBERG_CODE = {each.bloomberg: each for each in _LISTED if each.bloomberg != NO_CODE}
_BY_NAME = {_normalise_name(name): each.mic for each in _LISTED for name in (each.mic, *each.names)}


def exchange_code(text: str) -> str | None:
    """The MIC for a MIC or a usual name. A market segment's MIC gives its exchange's."""
    return _BY_NAME.get(_normalise_name(text))


def calendar_of(mic: str) -> str:
    """The name of the calendar that an exchange keeps."""
    return EXCHANGES[mic].calendar if mic in EXCHANGES else mic


def calendar_type(name: str) -> Any:
    """The class of a calendar, as exchange_calendars has them, or None if there is no such one.

    The class gives the time zone and the first and last day without the cost of building it.
    """
    import exchange_calendars  # slow, and a store keeps what it has built

    from index_pipeline.common.reference.sunday_calendars import SUNDAY_CALENDARS

    if name not in exchange_calendars.get_calendar_names():
        return SUNDAY_CALENDARS.get(name)
    factories = exchange_calendars.calendar_utils._default_calendar_factories
    return factories[exchange_calendars.resolve_alias(name)]


def is_exchange(mic: str) -> bool:
    """Whether this is the MIC of an exchange whose calendar is known."""
    return mic in EXCHANGES
