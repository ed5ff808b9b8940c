"""Turns a vendor's split-adjusted history back into prices as traded."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod


@dataclass(frozen=True)
class VendorQuote:
    """One day of one security, as a vendor gives it."""

    date: dt.date
    close: float | None
    volume: float | None = None
    dividend: float | None = None  # cash per share that goes ex on this day


def undo_splits(quotes: list[VendorQuote], splits: Mapping[dt.date, float]) -> list[VendorQuote]:
    """Restore the quotes as they were traded, given new shares per old share by ex-date.

    `splits` must hold every split that the vendor has adjusted for, also those after the last
    quote. With a 4-for-1 split on 31 August, a close of 125 on 28 August becomes 500.
    """
    traded = []
    for quote in quotes:
        later_ratio = prod(ratio for ex_date, ratio in splits.items() if ex_date > quote.date)
        # A dividend on a split's own day is recorded per old share.
        per_old_share = later_ratio * splits.get(quote.date, 1.0)
        volume = quote.volume
        if volume is not None and later_ratio != 1:
            volume = float(round(volume / later_ratio))
        close = _times(quote.close, later_ratio)
        dividend = _times(quote.dividend, per_old_share)
        traded.append(replace(quote, close=close, volume=volume, dividend=dividend))
    return traded


def undo_dividends(
    quotes: list[VendorQuote], dividends: Mapping[dt.date, float]
) -> list[VendorQuote]:
    """Take Yahoo's adjustment for dividends out of closes that are in the order of their dates.

    Yahoo multiplies all closes before an ex-date by 1 − dividend / previous close. So the last
    of them, with later dividends undone, is short of the true one by just the dividend.
    """
    pending = sorted(dividends.items())
    factor = 1.0
    undone = []
    for quote in reversed(quotes):
        if quote.close is not None:
            cash = 0.0
            while pending and pending[-1][0] > quote.date:
                cash += pending.pop()[1]
            if cash:
                factor += cash / quote.close
        undone.append(replace(quote, close=_times(quote.close, factor)))
    return undone[::-1]


def _times(value: float | None, factor: float) -> float | None:
    if value is None or factor == 1:
        return value
    return float(f"{value * factor:.12g}")  # without the noise of binary arithmetic
