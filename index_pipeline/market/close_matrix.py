"""Closing prices as a days × securities matrix, each close carried until the next."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import day_numbers, positions_in, read_parquet

NEVER = np.datetime64("0001-01-01")
# With a little history in hand, few securities need a search for their last close.
_RUN_UP = dt.timedelta(days=10)


class DatedFile(Protocol):
    """A Parquet file of an input table, and the days that its rows span."""

    @property
    def path(self) -> Path: ...
    @property
    def first(self) -> dt.date: ...
    @property
    def last(self) -> dt.date: ...


class CloseMatrix:
    """Closes as of any day from `first` on. Securities are columns, in the order of `ids`.

    Only the files from `first` on are loaded, so that one more day costs the same however long
    the history. Row 0 holds the closes from before; each is looked up when first asked for.
    """

    def __init__(self, files: Sequence[DatedFile], ids: pa.Array, first: dt.date) -> None:
        self.first = first
        self._files, self._ids = files, ids
        self._since = first - _RUN_UP
        loaded = [file for file in files if file.last >= self._since]
        # One row per calendar day would waste two rows in seven, so find the days first.
        since = np.datetime64(self._since)
        dates = [_distinct_days(file.path) for file in loaded]
        self.days = np.unique(np.concatenate([[NEVER], *(days[days >= since] for days in dates)]))
        self.values = np.full((len(self.days), len(ids)), np.nan)
        for file in loaded:
            self._fill(file)
        # The row of each cell's close: its own, or the earlier one that it is carried from.
        self.rows = np.zeros(self.values.shape, np.uint16)
        for row in range(1, len(self.days)):
            missing = np.flatnonzero(np.isnan(self.values[row]))
            self.rows[row] = row
            self.rows[row, missing] = self.rows[row - 1, missing]
            self.values[row, missing] = self.values[row - 1, missing]
        self._earlier_dates = np.full(len(ids), NEVER)
        self._has_history = any(file.first < self._since for file in files)
        self._unsought = self.rows[self.row_of(np.datetime64(first))] == 0

    def _read(self, file: DatedFile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns = ["date", "security_id", "close"]
        rows = read_parquet(file.path, columns, encoded=["security_id"])
        codes = positions_in(rows["security_id"], self._ids)
        return day_numbers(rows["date"]), codes, rows["close"].to_numpy()

    def _fill(self, file: DatedFile) -> None:
        days, codes, closes = self._read(file)
        since = np.datetime64(self._since).astype(int)
        if file.first < self._since or codes.min() < 0:
            kept = (days >= since) & (codes >= 0)
            days, codes, closes = days[kept], codes[kept], closes[kept]
        row_of_day = self.days.astype(int).searchsorted(np.arange(since, days.max(initial=0) + 1))
        self.values.ravel()[(row_of_day * len(self._ids)).take(days - since) + codes] = closes

    def seek_earlier(self, codes: np.ndarray) -> None:
        """Find the last close before the loaded days, for those of `codes` that need one."""
        if not self._has_history:
            return
        wanted = np.unique(codes[self._unsought[codes]])
        self._unsought[wanted] = False
        for file in reversed(self._files):
            if not len(wanted):
                return
            if file.first >= self._since:
                continue
            days, found, closes = self._read(file)
            hits = np.isin(found, wanted) & (days < np.datetime64(self._since).astype(int))
            days, found, closes = days[hits][::-1], found[hits][::-1], closes[hits][::-1]
            found, latest = np.unique(found, return_index=True)  # a file is sorted by date
            self._earlier_dates[found] = days[latest].astype("datetime64[D]")
            carried = self.rows[:, found] == 0
            self.values[:, found] = np.where(carried, closes[latest], self.values[:, found])
            wanted = np.setdiff1d(wanted, found)

    def row_of(self, days: np.ndarray | np.datetime64) -> np.ndarray:
        return np.asarray(self.days.searchsorted(days, side="right") - 1)

    def as_of(self, days: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The last close on or before each day, NaN where there is none. The two broadcast."""
        return self._gather(self.values, days, codes)

    def dates(self, days: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The days of those closes, NEVER where there is none."""
        rows = self._gather(self.rows, days, codes)
        dates = self.days.take(rows)
        return dates if rows.all() else np.where(rows == 0, self._earlier_dates[codes], dates)

    def last_date(self, row: int, code: int) -> dt.date:
        source = self.rows[row, code]
        return (self.days[source] if source else self._earlier_dates[code]).item()

    def _gather(self, matrix: np.ndarray, days: np.ndarray, codes: np.ndarray) -> np.ndarray:
        if days.size and days.min() < np.datetime64(self.first):
            raise ValueError(f"Closes from {self.first} were asked for {days.min()}.")
        self.seek_earlier(codes)
        rows = self.row_of(days)
        if rows.ndim == 2 and len(rows) and (np.diff(rows[:, 0]) == 1).all():
            return matrix[rows[0, 0] : rows[-1, 0] + 1].take(codes, axis=1)
        return matrix.ravel().take(rows * len(self._ids) + codes)


def _distinct_days(path: Path) -> np.ndarray:
    days = day_numbers(read_parquet(path, ["date"])["date"])
    return days[np.flatnonzero(np.diff(days, prepend=days[0] - 1))].astype("datetime64[D]")
