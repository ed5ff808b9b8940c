"""Builds columns for record tables that hold the rows of many reviews, one after another."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import labels


def names_at(names: Sequence[Sequence[str]], positions: Sequence[np.ndarray]) -> pa.Array:
    """Spell out each review's `positions` among its own `names`. A position of -1 is blank."""
    all_names: list[str | None] = []
    all_positions = []
    for own_names, own_positions in zip(names, positions, strict=True):
        all_names.append(None)
        all_positions.append(own_positions + len(all_names))
        all_names += own_names
    return labels(all_names, np.concatenate(all_positions))
