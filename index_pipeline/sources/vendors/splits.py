"""Judges a vendor's split: whether it is really one, and whether the closes are adjusted for it."""

import math
from fractions import Fraction

# Boards choose ratios of small whole numbers, such as 3-for-2, 21-for-20 or 1-for-30.
_LARGEST_DENOMINATOR = 20
_RATIO_TOLERANCE = 1e-5

# A smaller split cannot be told from a day's trading. `import` must choose between two readings
# of a file, while `fetch` refuses a security, and so asks for a little more evidence.
_SMALLEST_VISIBLE_SPLIT = 1.4
_SMALLEST_SPLIT_TO_REFUSE = 1.45
_PART_OF_SPLIT_TO_REFUSE = 0.6


def is_odd_ratio(ratio: float) -> bool:
    """Tell whether no board would choose a ratio: vendors list other actions as such splits."""
    return not (_is_simple_fraction(ratio) or _is_simple_fraction(1 / ratio))


def is_visible_split(ratio: float) -> bool:
    """Tell whether a split is large enough for `closes_show_split` to see it."""
    return abs(math.log(ratio)) >= math.log(_SMALLEST_VISIBLE_SPLIT)


def closes_show_split(close_before: float, close_after: float, ratio: float) -> bool:
    """Tell whether the price moved by about the ratio, so that the closes are not adjusted."""
    if not is_visible_split(ratio):
        return False
    expected_fall = math.log(ratio)
    fall = math.log(close_before / close_after)
    return abs(fall - expected_fall) < abs(fall)


def adjustment_can_be_checked(ratio: float) -> bool:
    """Tell whether a split is large enough for `adjusted_closes_jump` to judge it."""
    return abs(math.log(ratio)) >= math.log(_SMALLEST_SPLIT_TO_REFUSE)


def adjusted_closes_jump(close_before: float, close_after: float, ratio: float) -> bool:
    """Tell whether a split's adjustment was missed or made twice, by a jump either way."""
    jump = abs(math.log(close_after / close_before))
    return jump > _PART_OF_SPLIT_TO_REFUSE * abs(math.log(ratio))


def _is_simple_fraction(ratio: float) -> bool:
    nearest = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
    return abs(float(nearest) / ratio - 1) < _RATIO_TOLERANCE
