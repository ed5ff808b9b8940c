"""Rounding as index providers do it."""

from typing import TypeVar

import numpy as np

_Values = TypeVar("_Values", np.ndarray, float)


def rounded(values: _Values, decimals: int | None) -> _Values:
    """Round halves up, as index providers do. With None for `decimals`, do not round."""
    if decimals is None:
        return values
    # The nudge of a few bits turns a half that binary fractions just miss back into a half.
    return np.floor(values * 10.0**decimals * (1 + 1e-15) + 0.5) / 10.0**decimals
