"""Judges a split's ratio: whether a board would choose it, and whether closes could show it."""

import math

# Boards choose ratios of small whole numbers, such as 3-for-2, 21-for-20 or 1-for-30.
_LARGEST_USUAL_DENOMINATOR = 20
_RATIO_TOLERANCE = 1e-5
_SMALLEST_VISIBLE_SPLIT = 1.4


def simple_ratio(ratio: float, noise: float, largest_denominator: int = 50) -> float | None:
    """Find the ratio of small whole numbers that a measured one stands for, if there is one."""
    above_one = max(ratio, 1 / ratio)
    for denominator in range(1, largest_denominator + 1):
        numerator = round(above_one * denominator)
        if abs(numerator / denominator / above_one - 1) <= noise:
            return numerator / denominator if ratio >= 1 else denominator / numerator
    return None


def is_odd_ratio(ratio: float) -> bool:
    """Tell whether no board would choose a ratio: vendors list other actions as such splits."""
    return simple_ratio(ratio, _RATIO_TOLERANCE, _LARGEST_USUAL_DENOMINATOR) is None


def is_visible_split(ratio: float) -> bool:
    """Tell whether a split is large enough to be told from a day's trading."""
    return abs(math.log(ratio)) >= math.log(_SMALLEST_VISIBLE_SPLIT)
