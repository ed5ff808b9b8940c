"""The securities master, as of a day."""

import datetime as dt
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import positions_in, to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.ingest.parsing.declared_kinds import typed


class SecurityMaster:
    """Gives each security its key, and looks up its details as of a day.

    A security's key is its place among the sorted ids, so the order of keys is the order of ids.
    """

    def __init__(self, table: pa.Table) -> None:
        ids = pc.unique(table["security_id"])
        self.ids: pa.Array = ids.take(pc.sort_indices(ids))
        self.id_list: list[str] = self.ids.to_pylist()
        self._id_objects = np.array(self.id_list, object)
        self.key_of = {security_id: key for key, security_id in enumerate(self.id_list)}
        keys = positions_in(table["security_id"], self.ids)
        dates = to_numpy(table["date"])
        dates = np.where(np.isnat(dates), NEVER, dates)
        order = np.lexsort((dates, keys))
        self.table = table.take(order)
        self._dates = dates[order]
        # The rows of key k run from _first_rows[k] up to _first_rows[k + 1].
        self._first_rows = keys[order].searchsorted(np.arange(len(self.ids) + 1))
        self._has_several_rows = np.diff(self._first_rows) > 1
        self.have_changes = bool(self._has_several_rows.any())
        self._has_tax_rates = "withholding_rate" in table.column_names
        self.labels = cache(self._labels)

    def __len__(self) -> int:
        return len(self.id_list)

    def ids_of(self, keys: np.ndarray) -> list[str]:
        """Look up the ids of many keys."""
        return self._id_objects.take(keys).tolist()

    def rows(self, keys: np.ndarray, days: np.ndarray | np.datetime64) -> np.ndarray:
        """Find the row of `table` that holds for each security and day.

        A security's first row also holds for the days before its date. If none of the securities
        has a second row, the result has the shape of `keys`; else `keys` and `days` are broadcast.
        """
        if not self.have_changes:  # each has one row, so that is its key
            return keys
        rows = self._first_rows.take(keys)
        for key in np.unique(keys[self._has_several_rows.take(keys)]):
            for row in self._later_rows(key):
                rows = np.where((keys == key) & (days >= self._dates[row]), row, rows)
        return rows

    def _later_rows(self, security_key: int) -> range:
        return range(self._first_rows[security_key] + 1, self._first_rows[security_key + 1])

    def changes(self) -> list[tuple[int, dt.date]]:
        """List each change of a security's details, as its key and the day from which it holds."""
        return [
            (key, self._dates[row].item())
            for key in np.flatnonzero(self._has_several_rows).tolist()
            for row in self._later_rows(key)
        ]

    def _labels(self, column: str) -> tuple[list[str], np.ndarray]:
        """Give a text column's distinct values ('' for blank), and each row's place among them."""
        values = self.table[column].fill_null("").combine_chunks().dictionary_encode()
        return values.dictionary.to_pylist(), values.indices.to_numpy()

    def labels_on(
        self, column: str, keys: np.ndarray, days: np.ndarray | np.datetime64
    ) -> tuple[list[str], np.ndarray]:
        """Do as `labels`, but give the place of each security's value on each day."""
        values, places = self.labels(column)
        return values, places[self.rows(keys, days)]

    def text(self, column: str, security_key: int, day: np.datetime64) -> str:
        """Look up one security's value of a text column on a day, '' where it is blank."""
        values, places = self.labels(column)
        row = self._first_rows[security_key]
        if self._has_several_rows[security_key]:
            later_dates = self._dates[row + 1 : self._first_rows[security_key + 1]]
            row += later_dates.searchsorted(day, side="right")
        return values[places[row]]

    def withholding_rate(self, security_key: int, day: np.datetime64) -> float | None:
        """Look up a security's own tax rate. Raises DataError if it is no fraction.

        It is read only when it is needed, as a rulebook may have a column of its own by this name.
        """
        if not self._has_tax_rates:
            return None
        row = self.table.take(self.rows(np.array([security_key]), day))
        [rate] = typed(row, "withholding_rate", "number").to_pylist()
        if rate is not None and not 0 <= rate <= 1:
            message, remedy = f"must be from 0 to 1, but is {rate:g}", "Write 0.15 or 15%."
            [written] = row.to_pylist()
            code = FileCode.BAD_FRACTION
            raise DataError([code.at_row(written, message, remedy, column="withholding_rate")])
        return rate
