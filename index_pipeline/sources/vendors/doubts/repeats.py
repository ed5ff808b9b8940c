"""When two corporate actions of a security may be one that is listed twice."""

import datetime as dt
import itertools
from collections.abc import Iterable

DAYS_APART = dt.timedelta(days=7)
# Two conversions of a foreign dividend, or its amounts before and after tax, differ by less.
_ALIKE = 1.35
_RARELY = dt.timedelta(days=20)


def are_alike(one: float, other: float) -> bool:
    """Tell whether two amounts or ratios could be those of one action."""
    return one * other > 0 and 1 / _ALIKE < one / other < _ALIKE


def pays_often(ex_dates: Iterable[dt.date]) -> bool:
    """Tell whether most of a security's dividends follow each other closely, as weekly ones do."""
    gaps = [second - first for first, second in itertools.pairwise(sorted(set(ex_dates)))]
    short = [gap for gap in gaps if gap < _RARELY]
    return len(short) > max(1, len(gaps) / 2)
