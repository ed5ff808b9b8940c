"""Turns the European Central Bank's rates, which are per euro, into the fx table's dollar rates."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class EuroRate:
    """One of the ECB's reference rates: units of a currency for one euro."""

    date: dt.date
    currency: str
    per_euro: float


@dataclass(frozen=True)
class DollarRate:
    """One row of the fx table: US dollars for one unit of a currency."""

    date: dt.date
    currency: str
    usd_per_unit: float


def cross_into_dollars(
    rates: Sequence[EuroRate], stored_dollars_per_euro: Mapping[dt.date, float] | None = None
) -> list[DollarRate]:
    """Cross each rate with the dollar's rate of its day, which itself becomes the rate of EUR.

    On a day for which `rates` has no dollar rate, the stored one is used. If there is none either,
    that day's rates are left out.
    """
    own = {rate.date: rate.per_euro for rate in rates if rate.currency == "USD"}
    dollars_per_euro = {**(stored_dollars_per_euro or {}), **own}
    crossed = [DollarRate(day, "EUR", dollars) for day, dollars in own.items()]
    for rate in rates:
        if rate.currency != "USD" and rate.date in dollars_per_euro:
            usd_per_unit = dollars_per_euro[rate.date] / rate.per_euro
            crossed.append(DollarRate(rate.date, rate.currency, usd_per_unit))
    return crossed
