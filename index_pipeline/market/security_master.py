"""The securities master, as of a day."""

import datetime as dt
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import positions_in, to_numpy
from index_pipeline.market.close_matrix import NEVER


class SecurityMaster:
    """A security's code is its place among the sorted ids, so code order is id order."""

    def __init__(self, table: pa.Table) -> None:
        ids = pc.unique(table["security_id"])
        self.ids: pa.Array = ids.take(pc.sort_indices(ids))
        self.id_list: list[str] = self.ids.to_pylist()
        self.key_of = {name: code for code, name in enumerate(self.id_list)}
        codes, dates = positions_in(table["security_id"], self.ids), to_numpy(table["date"])
        dates = np.where(np.isnat(dates), NEVER, dates)
        order = np.lexsort((dates, codes))
        self.table, codes, self._dates = table.take(order), codes[order], dates[order]
        self._first_rows = codes.searchsorted(np.arange(len(self.ids) + 1))
        self._changes = np.diff(self._first_rows) > 1
        self.have_changes = bool(self._changes.any())
        self.labels = cache(self._labels)

    def __len__(self) -> int:
        return len(self.id_list)

    def rows(self, codes: np.ndarray, days: np.ndarray | np.datetime64) -> np.ndarray:
        """The row of `table` that holds for each pair; a security's first row reaches back."""
        rows = self._first_rows.take(codes)
        changing = np.unique(codes[self._changes.take(codes)]) if self.have_changes else ()
        for code in changing:
            for row in range(self._first_rows[code] + 1, self._first_rows[code + 1]):
                rows = np.where((codes == code) & (days >= self._dates[row]), row, rows)
        return rows

    def changes(self) -> list[tuple[int, dt.date]]:
        """Each row after a security's first: its code, and the day from which it holds."""
        return [
            (code, day)
            for code in np.flatnonzero(self._changes).tolist()
            for day in self._dates[self._first_rows[code] + 1 : self._first_rows[code + 1]].tolist()
        ]

    def _labels(self, column: str) -> tuple[list[str], np.ndarray]:
        """A text column's distinct values, '' for blank, and each row's place among them."""
        encoded = self.table[column].fill_null("").combine_chunks().dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def text(self, column: str, code: int, day: np.datetime64) -> str:
        values, places = self.labels(column)
        first, end = self._first_rows[code], self._first_rows[code + 1]
        later = (
            self._dates[first + 1 : end].searchsorted(day, side="right") if end > first + 1 else 0
        )
        return values[places[first + later]]
