"""Merges newly read rows into a stored input table, where a later file corrects an earlier one.

Rows that a later file overrides are kept aside, so that they hold again if that file is withdrawn,
and no unchanged file is ever read twice. Only the parts whose days are touched are rewritten.
"""

import datetime as dt
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, day_number, day_numbers, positions_in, read_parquet
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.inputs import COMBINED_TABLES, PROVENANCE, without_foreign_columns
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.ranking import FileRanking
from index_pipeline.store.draft import Draft, days_spanned
from index_pipeline.store.manifests import Part
from index_pipeline.store.rival_rows import compare, days_of, is_ascending, keys_of_rows, resolve
from index_pipeline.store.spool import ENCODED, Spool

_ALL_YEARS = 0  # in place of the year, for a table that is not kept by year

Span = tuple[dt.date, dt.date]


@dataclass
class Merged:
    """An input table after a merge: its parts, the days that changed, and any conflicts."""

    parts: list[Part]
    overridden: list[Part]
    changes: list[tuple[dt.date, dt.date, int]] = field(default_factory=list)  # first, last, rows
    faults: list[Finding] = field(default_factory=list)


class Incoming:
    """One table's new rows. Prices are kept by year, to bound memory.

    `parts` and `overridden` are what the store has. `writer` writes to the draft in the background.
    """

    def __init__(
        self,
        spec: Table,
        draft: Draft,
        parts: list[Part],
        overridden: list[Part],
        writer: Executor,
        ranking: FileRanking,
    ) -> None:
        self.spec, self._draft = spec, draft
        self._precedence = cache(partial(ranking.precedence, spec.name))
        self._parts, self._overridden = parts, overridden
        self.yearly = spec.name == "prices"
        self.stale: set[str] = set()  # files whose stored rows no longer hold
        self.windows: dict[int, Span] = {}
        stored_years = {day.year for part in parts + overridden for day in (part.first, part.last)}
        self._spool = Spool(spec, draft, stored_years, writer)

    def withdraw(self, name: str, first: dt.date | None, last: dt.date | None) -> None:
        """Note that a file's stored rows, which span these days, no longer hold."""
        self.stale.add(name)
        if first and last:
            self._widen(first, last)

    def _widen(self, first: dt.date, last: dt.date) -> None:
        """Make the windows of days to merge cover these days too."""
        spans = {_ALL_YEARS: (first, last)}
        if self.yearly:
            spans = {
                year: (max(first, dt.date(year, 1, 1)), min(last, dt.date(year, 12, 31)))
                for year in range(first.year, last.year + 1)
            }
        for year, span in spans.items():
            self.windows[year] = _covering([span, self.windows.get(year, span)])

    def add(self, name: str, rows: pa.Table) -> Span:
        """Take in rows of a file, and return the days that they span."""
        rows = self._as_stored(name, rows)
        first, last = days_spanned(rows, self.spec.date)
        if not self.yearly or first.year == last.year:
            self._widen(first, last)
            self._spool.add(first.year if self.yearly else _ALL_YEARS, rows)
        else:
            for year, rows_of_year in _by_year(rows, first.year, last.year):
                days = rows_of_year["date"]
                self._widen(days[0].as_py(), days[-1].as_py())
                self._spool.add(year, rows_of_year)
        return first, last

    def _as_stored(self, file_name: str, rows: pa.Table) -> pa.Table:
        """Add the columns that every stored row has, and encode the repetitive ones of prices."""
        spec = self.spec
        given = set(rows.column_names) - {"source_row"}
        if spec.date not in given:
            rows = rows.append_column(spec.date, pa.nulls(len(rows), pa.date32()))
        zeros = np.zeros(len(rows), np.int32)
        source = pa.DictionaryArray.from_arrays(zeros, [file_name], safe=False)
        if self.yearly:
            at = rows.schema.get_field_index("security_id")
            rows = rows.set_column(at, "security_id", pc.dictionary_encode(rows["security_id"]))
        else:
            source = source.cast(pa.string())
        rows = rows.append_column("source_file", source)
        if spec.name in COMBINED_TABLES:
            layout = ",".join(sorted(given - {"date"}))
            rows = rows.append_column("source_columns", pa.repeat(layout, len(rows)))
        return _with_required_fields(rows, spec) if self.yearly else rows

    def merge(self, has_event_ids: bool) -> Merged:
        """Merge the new rows into the stored parts and their overridden rows."""
        self._spool.wait()
        merged = Merged(self._parts, self._overridden)
        if self.windows and has_event_ids:  # a version of an event may have any ex-date
            self._widen(dt.date.min, dt.date.max)
        for year, window in sorted(self.windows.items()):
            if part := self._spool.finished_part(year):
                earlier_years, _, after = self._around(merged.parts, part.first)
                merged.parts = [*earlier_years, part, *after]
                merged.changes.append((part.first, part.last, part.rows))
            else:
                self._merge(merged, self._spool.release(year), window)
        return merged

    def _merge(self, merged: Merged, new: list[pa.Table], window: Span) -> None:
        """Settle anew which rows hold on the days of a window, and rewrite their parts."""
        spec = self.spec
        touched = _reaching_into(window, merged.parts)
        window = _covering([window, *((part.first, part.last) for part in touched)])
        touched_overridden = _reaching_into(window, merged.overridden)
        held, overridden = self._read(touched), self._read(touched_overridden)
        if not held + overridden + new:
            return
        # From here on, a row is known by its position in this table.
        rows = concat(held + overridden + new).unify_dictionaries()
        held_count = sum(map(len, held))
        keys, days = keys_of_rows(rows, spec), days_of(rows, spec)
        is_current = self._from_current_files(rows, held_count + sum(map(len, overridden)))
        # An overridden part may reach past the window, and what it holds there stays overridden.
        is_outside = (days < day_number(window[0])) | (days > day_number(window[1]))
        resolution = resolve(
            rows, keys, np.flatnonzero(is_current & ~is_outside), spec, self._precedence
        )
        merged.faults += resolution.conflicts

        changed, only_adds = compare(rows, keys, held_count, resolution.holding)
        if len(changed):
            changed_rows = rows.take(changed) if held_count else rows
            merged.changes.append((*_days_affected(changed_rows, spec), len(changed)))
        adds_later_days = only_adds and (
            not touched or (days[changed] > day_number(touched[-1].last)).all()
        )
        if adds_later_days:  # the daily case, in which no stored part is written again
            merged.parts = self._insert(merged.parts, _take(rows, changed))
        else:
            untouched = [part for part in merged.parts if part not in touched]
            merged.parts = self._insert(untouched, _take(rows, resolution.holding))

        merged.overridden = [part for part in merged.overridden if part not in touched_overridden]
        aside = np.concatenate([resolution.overridden, np.flatnonzero(is_current & is_outside)])
        if len(aside):
            name = f"{spec.name}_overridden"
            merged.overridden.append(self._draft.write(name, rows.take(aside), spec.date))

    def _read(self, parts: list[Part]) -> list[pa.Table]:
        encoded = ENCODED if self.yearly else ()
        tables = (read_parquet(part.path, encoded=encoded) for part in parts)
        return [without_foreign_columns(rows, self.spec) for rows in tables]

    def _from_current_files(self, rows: pa.Table, stored_count: int) -> np.ndarray:
        """Mark all rows but the stored ones, which come first, of a changed or withdrawn file."""
        is_current = np.ones(len(rows), bool)
        if self.stale:
            files = rows["source_file"].slice(0, stored_count)
            is_current[:stored_count] = positions_in(files, pa.array(self.stale, pa.string())) < 0
        return is_current

    def _insert(self, parts: list[Part], rows: pa.Table) -> list[Part]:
        """Parts stay in order of date, and a part of prices stays within its year."""
        if not len(rows):
            return parts
        spec = self.spec
        earlier_years, before, after = self._around(parts, days_spanned(rows, spec.date)[0])
        return earlier_years + self._draft.append(spec.name, before, rows, spec.date) + after

    def _around(self, parts: list[Part], day: dt.date) -> tuple[list[Part], list[Part], list[Part]]:
        """Split the parts at a new one's first day: earlier years, the others before, and after."""
        before = [part for part in parts if part.first < day]
        after = [part for part in parts if part.first >= day]
        earlier_years: list[Part] = []
        if self.yearly:
            earlier_years = [part for part in before if part.first.year < day.year]
            before = before[len(earlier_years) :]
            opens_a_year = not before and not after
            if opens_a_year:
                earlier_years = self._with_last_year_merged(earlier_years)
        return earlier_years, before, after

    def _with_last_year_merged(self, parts: list[Part]) -> list[Part]:
        last_year = [part for part in parts if part.first.year == parts[-1].first.year]
        if len(last_year) < 2:
            return parts
        whole_year = self._draft.merge(self.spec.name, last_year, self.spec.date)
        return [*parts[: -len(last_year)], whole_year]


def _with_required_fields(rows: pa.Table, spec: Table) -> pa.Table:
    """Declare which columns are never blank. Parquet writes those a third more quickly."""
    required = {column.name for column in spec.columns if column.required} | set(PROVENANCE.names)
    fields = [each.with_nullable(each.name not in required) for each in rows.schema]
    return pa.table(rows.columns, schema=pa.schema(fields))


def _by_year(rows: pa.Table, first_year: int, last_year: int) -> Iterator[tuple[int, pa.Table]]:
    """Cut rows into years, each in order of date."""
    days = day_numbers(rows["date"])
    if (days[1:] < days[:-1]).any():
        order = days.argsort(kind="stable")
        rows, days = rows.take(order), days[order]
    for year in range(first_year, last_year + 1):
        new_years = [day_number(dt.date(year, 1, 1)), day_number(dt.date(year + 1, 1, 1))]
        start, end = days.searchsorted(np.array(new_years, days.dtype))
        if end > start:
            yield year, rows.slice(start, end - start)


def _take(rows: pa.Table, positions: np.ndarray) -> pa.Table:
    """Take rows, without copying them if they are all wanted as they stand."""
    is_whole = len(positions) == len(rows) and is_ascending(positions)
    return rows if is_whole else rows.take(positions)


def _reaching_into(window: Span, parts: list[Part]) -> list[Part]:
    return [part for part in parts if part.last >= window[0] and part.first <= window[1]]


def _covering(spans: list[Span]) -> Span:
    return min(first for first, _ in spans), max(last for _, last in spans)


def _days_affected(changed_rows: pa.Table, spec: Table) -> Span:
    if spec.name == "securities" and "listing_date" in changed_rows.column_names:
        # An undated row matters from the listing on, so a new listing disturbs no history.
        days = pc.coalesce(changed_rows["date"], changed_rows["listing_date"])
        days = days.fill_null(dt.date.min)
        return pc.min(days).as_py(), pc.max(days).as_py()
    return days_spanned(changed_rows, spec.date)
