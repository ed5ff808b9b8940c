"""Closing prices as a days × securities matrix, each close carried until the next."""

import datetime as dt
from collections.abc import Sequence
from copy import copy
from itertools import pairwise
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_days, day_numbers, positions_in, read_parquet

# Stands for the date of a close or rate where there is none. It sorts before every real day.
NEVER = np.datetime64("0001-01-01")
NEVER_NUMBER = NEVER.astype(np.int32)
# With a little history in hand, few securities need a search for their last close.
_LOOK_BACK = dt.timedelta(days=10)


class DatedFile(Protocol):
    """A Parquet file of an input table, and the days that its rows span."""

    @property
    def path(self) -> Path: ...
    @property
    def first(self) -> dt.date: ...
    @property
    def last(self) -> dt.date: ...


class CloseMatrix:
    """Looks up any security's last close as of any day from `first` on.

    Days are rows, and a security's column is its key. Only the files from `first` on are loaded, so
    that one more day costs the same however long the history. Row 0 holds the closes from before;
    each is looked up when first asked for. `overrides` are closes that go before the files', each
    with its day and key, in order of day.
    """

    def __init__(
        self,
        files: Sequence[DatedFile],
        ids: pa.Array,
        first: dt.date,
        overrides: Sequence[tuple[dt.date, int, float]] = (),
    ) -> None:
        self.first = first
        self._files, self._ids = files, ids
        self._since = first - _LOOK_BACK
        loaded = [file for file in files if file.last >= self._since]
        # One row per calendar day would waste two rows in seven, so find the days first.
        since = np.datetime64(self._since)
        runs = [_runs_of_days(file.path, since) for file in loaded]
        own_days = as_days([day for day, _, _ in overrides if day >= self._since])
        self.days = np.unique(np.concatenate([[NEVER], own_days, *(days for days, _ in runs)]))
        self.values = np.full((len(self.days), len(ids)), np.nan)
        self.files_of_known_ids: set[Path] = set()  # which the checks need not read again
        for file, (days, edges) in zip(loaded, runs, strict=True):
            self._fill(file, days, edges)
        self._earlier_overrides: dict[int, tuple[np.datetime64, float]] = {}
        for day, key, close in overrides:
            if day >= self._since:
                self.values[self.row_of(np.datetime64(day)), key] = close
            else:
                self._earlier_overrides[key] = np.datetime64(day), close
        # The row of each cell's close: its own, or the earlier one that it is carried from.
        self.rows = _carry_forward(self.values)
        self._earlier_dates = np.full(len(ids), NEVER)
        self._has_history = any(file.first < self._since for file in files)
        self._needs_search = self.rows[self.row_of(np.datetime64(first))] == 0

    def carried(self, day: dt.date, closes: Sequence[tuple[dt.date, int, float]]) -> "CloseMatrix":
        """Give a copy that has only `closes` after a day. They are in the form of `overrides`."""
        known = int(self.row_of(np.datetime64(day))) + 1
        close_days = as_days([each for each, _, _ in closes])
        later_days = np.unique(close_days)
        ahead = np.full((1 + len(later_days), len(self._ids)), np.nan)
        ahead[0] = self.values[known - 1]
        places = later_days.searchsorted(close_days) + 1
        keys = np.array([key for _, key, _ in closes], int)
        ahead[places, keys] = [close for _, _, close in closes]
        sources = _carry_forward(ahead)[1:]
        later_rows = np.where(sources, sources + (known - 1), self.rows[known - 1])
        matrix = copy(self)
        matrix.days = np.concatenate([self.days[:known], later_days])
        matrix.values = np.concatenate([self.values[:known], ahead[1:]])
        matrix.rows = np.concatenate([self.rows[:known], later_rows])
        matrix._earlier_dates = self._earlier_dates.copy()
        matrix._needs_search = self._needs_search.copy()
        return matrix

    def keys_at_hand(self, day: dt.date) -> np.ndarray:
        """List the securities that have a close up to a day among the days that are loaded."""
        return np.flatnonzero(self.rows[self.row_of(np.datetime64(day))])

    def _read(self, file: DatedFile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Read a file's day numbers, security keys (-1 for an unknown id) and closes."""
        columns = ["date", "security_id", "close"]
        rows = read_parquet(file.path, columns, encoded=["security_id"])
        keys = positions_in(rows["security_id"], self._ids)
        return day_numbers(rows["date"]), keys, rows["close"].to_numpy()

    def _fill(self, file: DatedFile, days: np.ndarray, edges: list[int]) -> None:
        """Enter a file's closes of some days, whose rows lie between `edges`."""
        rows = read_parquet(file.path, ["security_id", "close"], encoded=["security_id"])
        keys, closes = positions_in(rows["security_id"], self._ids), rows["close"].to_numpy()
        all_are_known = keys.min() >= 0
        if all_are_known:
            self.files_of_known_ids.add(file.path)
        for row, (start, end) in zip(self.row_of(days), pairwise(edges), strict=True):
            own = (
                slice(start, end) if all_are_known else start + np.flatnonzero(keys[start:end] >= 0)
            )
            self.values[row][keys[own].astype(int)] = closes[own]  # NumPy is slow with int32

    def seek_earlier(self, keys: np.ndarray) -> None:
        """Look up the last close before the loaded days, for those of `keys` that need one."""
        if not self._has_history or not self._needs_search[keys].any():
            return
        wanted = np.unique(keys[self._needs_search[keys]])
        self._needs_search[wanted] = False
        overridden = self._earlier_overrides.keys() & wanted.tolist()
        for file in reversed(self._files):
            if not len(wanted):
                break
            if file.first < self._since:
                found = self._fill_earlier_closes(file, wanted)
                wanted = np.setdiff1d(wanted, found)
        for key in overridden:
            day, close = self._earlier_overrides[key]
            if day >= self._earlier_dates[key]:
                self._earlier_dates[key], self.values[self.rows[:, key] == 0, key] = day, close

    def _fill_earlier_closes(self, file: DatedFile, wanted: np.ndarray) -> np.ndarray:
        """Carry in a file's last closes from before the loaded days. Returns whose it had."""
        days, keys, closes = self._read(file)
        is_earlier = days < np.datetime64(self._since).astype(int)
        # A file is sorted by date, so a security's first row from the end is its latest.
        newest_first = np.flatnonzero(np.isin(keys, wanted) & is_earlier)[::-1]
        found, first_seen = np.unique(keys[newest_first], return_index=True)
        latest = newest_first[first_seen]
        self._earlier_dates[found] = days[latest].astype("datetime64[D]")
        carried = self.rows[:, found] == 0
        self.values[:, found] = np.where(carried, closes[latest], self.values[:, found])
        return found

    def row_of(self, days: np.ndarray | np.datetime64) -> np.ndarray:
        """Find the row that holds on each day."""
        numbers = np.asarray(days, self.days.dtype).view(np.int64)  # searched far more quickly
        return np.asarray(self.days.view(np.int64).searchsorted(numbers, side="right") - 1)

    def as_of(self, days: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Look up the last close on or before each day, NaN where there is none.

        `days` and `keys` are broadcast against each other.
        """
        return self._gather(self.values, days, keys)

    def dates(self, days: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Look up the day of each close that `as_of` gives, NEVER where there is none."""
        return self._dates_as(self.days.dtype, days, keys)

    def day_numbers(self, days: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Do as `dates`, but give days since 1970 in four bytes, as Arrow keeps them."""
        return self._dates_as(np.dtype(np.int32), days, keys)

    def _dates_as(self, kind: np.dtype, days: np.ndarray, keys: np.ndarray) -> np.ndarray:
        rows = self._gather(self.rows, days, keys)
        dates = self.days.astype(kind, copy=False).take(rows)
        if rows.all():
            return dates
        return np.where(rows == 0, self._earlier_dates[keys].astype(kind), dates)

    def last_date(self, row: int, security_key: int) -> dt.date:
        """Look up the day of the close that one cell of the matrix holds."""
        source = self.rows[row, security_key]
        return (self.days[source] if source else self._earlier_dates[security_key]).item()

    def _gather(self, matrix: np.ndarray, days: np.ndarray, keys: np.ndarray) -> np.ndarray:
        if days.size and days.min().item() < self.first:
            raise ValueError(f"Closes from {self.first} were asked for {days.min()}.")
        self.seek_earlier(keys)
        rows = self.row_of(days)
        is_consecutive = rows.ndim == 2 and len(rows) and (rows[1:] - rows[:-1] == 1).all()
        if is_consecutive:  # the usual case, and a slice is quicker than a look-up for each cell
            return matrix[rows[0, 0] : rows[-1, 0] + 1].take(keys, axis=1)
        return matrix.ravel().take(rows * len(self._ids) + keys)


def _carry_forward(closes: np.ndarray) -> np.ndarray:
    """Fill each gap, in place, with the close above it. Returns the row that each close is from."""
    source_rows = np.zeros(closes.shape, np.uint16)
    for row in range(1, len(closes)):
        missing = np.flatnonzero(np.isnan(closes[row]))
        source_rows[row] = row
        if len(missing):
            source_rows[row, missing] = source_rows[row - 1, missing]
            closes[row, missing] = closes[row - 1, missing]
    return source_rows


def _runs_of_days(path: Path, since: np.datetime64) -> tuple[np.ndarray, list[int]]:
    """Find a file's days from `since` on, and the rows at which each begins and the last ends."""
    numbers = day_numbers(read_parquet(path, ["date"])["date"])
    # A file is sorted by date.
    first_rows = np.append(0, np.flatnonzero(numbers[1:] != numbers[:-1]) + 1)
    days = numbers[first_rows].astype("datetime64[D]")
    return days[days >= since], [*first_rows[days >= since].tolist(), len(numbers)]
