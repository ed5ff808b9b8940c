"""Looks up any column for an index's members on any days.

A column of the data is read as it stood on the day. What only a review knows, such as a market
cap, a derived column or the pick, is as the review in force saw it on its selection day.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.recorded_reviews import RecordedReviews
from index_pipeline.common.arrow import positions_in, to_numpy, with_mask
from index_pipeline.common.errors import DataError, PipelineError, did_you_mean
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.store.stored_index import StoredIndex

_TABLES = ("classifications", "fundamentals", "securities")
# These are counted by share or in a quote currency, so only a review's reading of them compares.
_RESTATED_BY_REVIEWS = ("amount", "per_share")


class SecurityColumns:
    """The columns of one index of securities."""

    def __init__(self, stored_index: StoredIndex) -> None:
        self._stored_index = stored_index
        self._reviews = RecordedReviews(stored_index)

    @cached_property
    def of_rulebook(self) -> list[str]:
        """The columns that the rules in force at the end read or derive, and the pick."""
        version = self._stored_index.rulebook.version_on(self._stored_index.last_day)
        names = [name for each in version.with_kinds for name in (*each.used, *each.rules.columns)]
        has_picks = any(len(each.rules.picks) > 1 for each in version.with_kinds)
        known = set(self.names) - {"security_id", "name"}
        return [name for name in dict.fromkeys(["pick"] * has_picks + names) if name in known]

    @cached_property
    def names(self) -> list[str]:
        """All that can be read."""
        return sorted({*self._in_data, *self._reviews.columns})

    def read(self, name: str, ids: pa.Array, places: np.ndarray, days: np.ndarray) -> pa.Array:
        """Give a column's value for the security `ids[place]` on each day."""
        declared = (self._stored_index.rulebook_document.get("inputs") or {}).get(name)
        is_derived = name in (self._stored_index.rulebook_document.get("columns") or {})
        if name in self._in_data and not is_derived and declared not in _RESTATED_BY_REVIEWS:
            return self._from_data(name, declared, ids, places, days)
        if name in self._reviews.columns:
            return self._reviews.read(name, ids, places, days)
        hint = did_you_mean(name, self.names) or f" It has {', '.join(self.names)}."
        raise PipelineError(f"{self._stored_index.id} has no column '{name}'.{hint}")

    @cached_property
    def _in_data(self) -> dict[str, str]:
        """By column, the table that has it. `securities` always has a name, if only a blank one."""
        supplied = self._stored_index.market.columns
        tables = {name: table for table in reversed(_TABLES) for name in supplied[table]}
        tables.pop("date", None)
        return tables | {"security_id": "securities", "name": "securities"}

    def _from_data(
        self, name: str, declared: str | None, ids: pa.Array, places: np.ndarray, days: np.ndarray
    ) -> pa.Array:
        table = self._in_data[name]
        rows = self._stored_index.market.table(table)
        rows = rows.filter(positions_in(rows["security_id"], ids) >= 0)
        values = _typed(rows, name, declared or _standard_kind(table, name)).combine_chunks()
        owners = positions_in(rows["security_id"], ids)
        since = to_numpy(rows["date"].fill_null(NEVER.item()))
        order = np.lexsort((since, owners))
        cells, owners = _cells(owners, since)[order], np.append(owners[order], -1)
        latest = cells.searchsorted(_cells(places, days), "right") - 1
        if table == "securities":  # a security's first row also holds for the days before it
            latest += owners[latest] != places
        is_blank = owners[latest] != places
        found = values.take(with_mask(np.append(order, 0)[latest], is_blank))
        return found.fill_null(False) if pa.types.is_boolean(found.type) else found


def _cells(owners: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Make one number of a security and a day, which sorts by the first and then by the second."""
    return (owners.astype(np.int64) << 32) + days.astype("datetime64[D]").astype(np.int64)


def _standard_kind(table: str, name: str) -> str | None:
    column = INPUT_TABLES[table].by_name.get(name)
    return column.kind if column else None


def _typed(rows: pa.Table, name: str, kind: Any) -> pa.ChunkedArray:
    """An undeclared column is text unless it has fractions, since whole numbers may be codes."""
    if kind:
        return typed(rows, name, kind)
    with suppress(DataError):
        numbers = typed(rows, name, "number")
        if pc.any(pc.not_equal(numbers, pc.floor(numbers))).as_py():
            return numbers
    return typed(rows, name, "text")
