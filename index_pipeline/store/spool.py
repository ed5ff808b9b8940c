"""Holds a load's new rows by year until they are merged, on disk if they are many."""

from collections import defaultdict
from collections.abc import Collection
from concurrent.futures import Executor, Future
from pathlib import Path

import pyarrow as pa

from index_pipeline.common.arrow import concat, read_parquet
from index_pipeline.common.schema.table import Table
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import Part
from index_pipeline.store.rival_rows import days_of, is_ascending, keys_of_rows

_ROWS_IN_MEMORY = 1_000_000
# The repetitive columns of prices, which are held as dictionaries.
ENCODED = ("security_id", "source_file")


class Spool:
    """Sets aside all years but the one that is being read, once there are too many rows.

    A long history mostly comes in order of date, so that a year is whole when the next begins. If
    no key is repeated and the store has none of that year, its rows are therefore written as a
    part, which the merge can take as it is. `writer` writes while the next rows are read.
    """

    def __init__(
        self, spec: Table, draft: Draft, stored_years: Collection[int], writer: Executor
    ) -> None:
        self._spec, self._draft, self._writer = spec, draft, writer
        self._stored_years = stored_years
        self._in_memory: dict[int, list[pa.Table]] = defaultdict(list)
        self._count = 0  # of the rows in memory
        self._on_disk: dict[int, list[Future[Part | Path]]] = defaultdict(list)
        self._writing: Future[Part | Path] | None = None

    def add(self, year: int, rows: pa.Table) -> None:
        """Take in rows of one year."""
        self._in_memory[year].append(rows)
        self._count += len(rows)
        if self._count > _ROWS_IN_MEMORY:
            for other in sorted(self._in_memory.keys() - {year}):
                self._set_aside(other)

    def wait(self) -> None:
        """Let the writer finish. Until then, nothing else may write to the draft."""
        if self._writing:
            self._writing.result()

    def finished_part(self, year: int) -> Part | None:
        """Give the part that has all of a year's rows and needs no merging, if there is one."""
        if year in self._in_memory or len(self._on_disk[year]) != 1:
            return None
        written = self._on_disk[year][0].result()
        return written if isinstance(written, Part) else None

    def release(self, year: int) -> list[pa.Table]:
        """Give up a year's rows, in the order in which they came."""
        set_aside = [_read_back(each.result()) for each in self._on_disk.pop(year, [])]
        return set_aside + self._in_memory.pop(year, [])

    def _set_aside(self, year: int) -> None:
        rows = concat(self._in_memory.pop(year)).unify_dictionaries()
        self._count -= len(rows)
        is_new = year not in self._stored_years and year not in self._on_disk
        in_order = self._in_order_of_key(rows) if is_new else None
        self.wait()  # or rows would pile up before a slow disk
        if in_order is None:
            self._writing = self._writer.submit(self._write_scratch, rows)
        else:
            self._writing = self._writer.submit(self._write_part, in_order)
        self._on_disk[year].append(self._writing)

    def _in_order_of_key(self, rows: pa.Table) -> pa.Table | None:
        """Sort rows that are in order of date. None if they are not, or if a key is repeated."""
        keys = keys_of_rows(rows, self._spec)
        if is_ascending(keys):
            return rows
        days = days_of(rows, self._spec)
        if (days[1:] < days[:-1]).any():
            return None
        order = keys.argsort(kind="stable")
        return rows.take(order) if is_ascending(keys[order]) else None

    def _write_part(self, rows: pa.Table) -> Part:
        return self._draft.write(self._spec.name, rows, self._spec.date)

    def _write_scratch(self, rows: pa.Table) -> Path:
        path = self._draft.scratch()
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, rows.schema) as stream:
            stream.write_table(rows)
        return path


def _read_back(written: Part | Path) -> pa.Table:
    if isinstance(written, Part):
        return read_parquet(written.path, encoded=ENCODED)
    with pa.OSFile(str(written)) as file:
        rows = pa.ipc.open_stream(file).read_all()
    written.unlink()
    return rows
