"""An index's weights through time: by security with its columns, or added up by one column."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.closes import Closes
from index_pipeline.analysis.groups import groups_of, header_for
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.common.arrow import positions_in, to_numpy, with_mask
from index_pipeline.common.errors import PipelineError
from index_pipeline.store.stored_index import StoredIndex

# By how often weights are shown, the months from one to the next.
MONTHS_APART = {"day": 0, "month": 1, "quarter": 3, "year": 12}


class Weights(NamedTuple):
    """The members at some closes: a row for each, in order of day and then heaviest first."""

    security_ids: pa.Array  # each once
    security: np.ndarray  # the row's place in `security_ids`
    days: np.ndarray
    weights: np.ndarray


def weights_over(stored_index: StoredIndex, closes: Closes, every: str) -> Weights:
    """Read the weights at the first close, the last, and the last of each month or the like."""
    stored_index.require_securities()
    days = closes.days
    if months := MONTHS_APART[every]:
        spans = days.astype("datetime64[M]").astype(int) // months
        days = np.union1d(days[[0, -1]], days[:-1][np.diff(spans) > 0])
    rows = stored_index.table("holdings", closes.first, closes.last)
    rows = rows.filter(pc.is_in(rows["date"], pa.array(days)))
    day = days.searchsorted(to_numpy(rows["date"]))
    shares, prices, fx = (to_numpy(rows[c]) for c in (f"{closes.variant}_shares", "price", "fx"))
    values = shares * prices * fx
    weights = values / np.bincount(day, values)[day]
    ids, order = pc.unique(rows["security_id"]), np.lexsort((-weights, day))
    return Weights(
        ids, positions_in(rows["security_id"], ids)[order], days[day][order], weights[order]
    )


def weights_table(
    stored_index: StoredIndex,
    closes: Closes,
    every: str,
    by: str | None,
    names: Sequence[str] | None,
) -> pa.Table:
    """Give the weights by security with the columns of `names`, or added up `by` one column."""
    if by is not None and names is not None:
        raise PipelineError(
            "Ask for columns of each security, or for weights by one, but not both."
        )
    held, columns = weights_over(stored_index, closes, every), SecurityColumns(stored_index)
    return _by_security(held, columns, names) if by is None else by_group(held, columns, by)


def _by_security(held: Weights, columns: SecurityColumns, names: Sequence[str] | None) -> pa.Table:
    """Give a row for each close and member, with these columns; by default the rulebook's."""
    ids, security, days, weights = held
    table = {"date": pa.array(days), "security_id": ids.take(security)}
    table |= {"name": columns.read("name", ids, security, days), "weight": pa.array(weights)}
    for name in columns.of_rulebook if names is None else names:
        if name not in ("security_id", "name"):
            table[header_for(name, ["weight"])] = columns.read(name, ids, security, days)
    return pa.table(table)


def by_group(held: Weights, columns: SecurityColumns, by: str) -> pa.Table:
    """Give a row for each close and group. Fifths have their values' weighted `average` too."""
    ids, security, days, weights = held
    values = columns.read(by, ids, security, days)
    group, names, are_fifths = groups_of(values, by, days)
    closes, day = np.unique(days, return_inverse=True)
    cells, row = np.unique(day * len(names) + group, return_inverse=True)
    totals = np.bincount(row, weights)
    table = {
        "date": closes[cells // len(names)],
        header_for(by, ["members", "weight", "average"]): pa.array(names).take(cells % len(names)),
        "members": np.bincount(row),
        "weight": totals,
    }
    if are_fifths:
        with np.errstate(invalid="ignore"):  # a group may weigh nothing
            averages = np.bincount(row, weights * to_numpy(values)) / totals
        return pa.table(table | {"average": with_mask(averages, np.isnan(averages))})
    return pa.table(table).sort_by([("date", "ascending"), ("weight", "descending")])
