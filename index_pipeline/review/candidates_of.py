"""Builds the candidates that a selection, a fixing or a change between reviews works on."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from index_pipeline.market.sql.universe import Universe, UniverseDay
from index_pipeline.review.candidates import Candidates
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.model import Rules


def candidates_of(
    universe: Universe,
    day: UniverseDay,
    rules: Rules,
    dates: ReviewDates,
    incumbents: np.ndarray,
    keys: np.ndarray | None = None,
    edit: Callable[[pa.Table], pa.Table] | None = None,
) -> Candidates:
    """Take a day's securities: all that are listed, or those of `keys`, which are in order.

    One of `keys` that is not listed gets a blank row. `edit` may change the rows, for a trial.
    """
    rows, listed = universe.on(day)
    if edit:
        rows = edit(rows)
    if keys is None:
        return Candidates(rows, listed, rules, dates, incumbents)
    positions = listed.searchsorted(keys)
    is_unlisted = np.append(listed, -1)[positions] != keys
    rows = rows.take(pa.array(positions, mask=is_unlisted))
    return Candidates(rows, keys, rules, dates, incumbents)
