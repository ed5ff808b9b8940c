"""Judges a vendor's split: whether it is really one, and whether the closes could show it."""

import math
from fractions import Fraction

# Boards choose ratios of small whole numbers, such as 3-for-2, 21-for-20 or 1-for-30.
_LARGEST_DENOMINATOR = 20
_RATIO_TOLERANCE = 1e-5
_SMALLEST_VISIBLE_SPLIT = 1.4


def is_odd_ratio(ratio: float) -> bool:
    """Tell whether no board would choose a ratio: vendors list other actions as such splits."""
    return not (_is_simple_fraction(ratio) or _is_simple_fraction(1 / ratio))


def is_visible_split(ratio: float) -> bool:
    """Tell whether a split is large enough to be told from a day's trading."""
    return abs(math.log(ratio)) >= math.log(_SMALLEST_VISIBLE_SPLIT)


def _is_simple_fraction(ratio: float) -> bool:
    nearest = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
    return abs(float(nearest) / ratio - 1) < _RATIO_TOLERANCE
