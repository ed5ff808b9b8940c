"""The arithmetic that turns a vendor's adjusted history back into one as traded."""

import datetime as dt
import math

from index_pipeline.common.dates import ONE_DAY

ByDay = dict[dt.date, float]  # closes or volumes; by ex-date, splits' ratios or dividends' amounts


def new_per_old(splits: ByDay, after: dt.date, up_to: dt.date = dt.date.max) -> float:
    """Tell how many shares one share of a day has become by a later day, by default today."""
    return math.prod(ratio for ex_date, ratio in splits.items() if after < ex_date <= up_to)


def closes_before_splits(closes: ByDay, splits: ByDay) -> ByDay:
    """Restore closes: with a 4-for-1 split on 31 August, one of 125 on 28 August becomes 500.

    `splits` must hold all that the vendor has adjusted for, also those after the last close.
    """
    return {day: _times(close, new_per_old(splits, day)) for day, close in closes.items()}


def dividends_before_splits(dividends: ByDay, splits: ByDay) -> ByDay:
    """Restore dividends likewise. One on a split's own day is recorded per old share."""
    return {
        day: _times(cash, new_per_old(splits, day - ONE_DAY)) for day, cash in dividends.items()
    }


def volumes_before_splits(volumes: ByDay, splits: ByDay) -> ByDay:
    """Restore volumes likewise, in whole shares."""
    ratios = {day: new_per_old(splits, day) for day in volumes}
    return volumes | {day: float(round(volumes[day] / r)) for day, r in ratios.items() if r != 1}


def closes_before_dividends(closes: ByDay, dividends: ByDay) -> ByDay:
    """Take Yahoo's adjustment for dividends out of closes that are in the order of their dates.

    Yahoo multiplies all closes before an ex-date by 1 − dividend / previous close. So the last
    of them, with later dividends undone, is short of the true one by just the dividend.
    """
    pending = sorted(dividends.items())
    factor = 1.0
    undone = dict(closes)
    for day, close in reversed(closes.items()):
        cash = 0.0
        while pending and pending[-1][0] > day:
            cash += pending.pop()[1]
        factor += cash / close
        undone[day] = _times(close, factor)
    return undone


def without_noise(value: float) -> float:
    """Round away what binary fractions add to a sum or a product, as in 0.30000000000000004."""
    return float(f"{value:.12g}")


def _times(value: float, factor: float) -> float:
    return value if factor == 1 else without_noise(value * factor)
