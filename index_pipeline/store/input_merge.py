"""Merges newly read rows into a stored input table, where a later file corrects an earlier one.

Rows that a later file overrides are kept aside, so that they hold again if that file is withdrawn,
and no unchanged file is ever read twice. Only the parts whose days are touched are rewritten.
"""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import (
    concat,
    day_numbers,
    differs,
    plain,
    positions_in,
    read_parquet,
)
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.findings.finding import Finding
from index_pipeline.schema.inputs import COMBINED_TABLES, PROVENANCE
from index_pipeline.schema.table import Table
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import Part

_ROWS_IN_MEMORY = 2_000_000
_ENCODED = ("security_id", "source_file")

Span = tuple[dt.date, dt.date]


@dataclass
class Merged:
    """An input table after a merge: its parts, the days that changed, and any conflicts."""

    parts: list[Part]
    overridden: list[Part]
    changes: list[tuple[dt.date, dt.date, int]] = field(default_factory=list)  # first, last, rows
    faults: list[Finding] = field(default_factory=list)


class Incoming:
    """One table's new rows. Prices are kept by year, on disk if many, to bound memory."""

    def __init__(self, spec: Table, draft: Draft) -> None:
        self.spec, self._draft = spec, draft
        self.yearly = spec.name == "prices"
        self.stale: set[str] = set()  # files whose stored rows no longer hold
        self.windows: dict[int, Span] = {}
        self._rows: dict[int, list[pa.Table | Path]] = defaultdict(list)
        self._count = 0

    def withdraw(self, name: str, first: dt.date | None, last: dt.date | None) -> None:
        """Note that a file's stored rows, which span these days, no longer hold."""
        self.stale.add(name)
        if first and last:
            self._widen(first, last)

    def _widen(self, first: dt.date, last: dt.date) -> None:
        for year in range(first.year, last.year + 1) if self.yearly else [0]:
            low = max(first, dt.date(year, 1, 1)) if year else first
            high = min(last, dt.date(year, 12, 31)) if year else last
            known = self.windows.get(year, (low, high))
            self.windows[year] = min(low, known[0]), max(high, known[1])

    def add(self, name: str, rows: pa.Table) -> Span:
        """Take in rows of a file, and return the days that they span."""
        spec, columns = self.spec, [c for c in rows.column_names if c != "source_row"]
        if spec.date not in columns:
            rows = rows.append_column(spec.date, pa.nulls(len(rows), pa.date32()))
        source = pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), [name], safe=False)
        rows = rows.append_column(
            "source_file", source if self.yearly else source.cast(pa.string())
        )
        if spec.name in COMBINED_TABLES:
            layout = ",".join(sorted(set(columns) - {"date"}))
            rows = rows.append_column("source_columns", pa.repeat(layout, len(rows)))
        first, last = _span(rows, spec)
        if self.yearly:
            at = rows.schema.get_field_index("security_id")
            rows = rows.set_column(at, "security_id", pc.dictionary_encode(rows["security_id"]))
        if not self.yearly or first.year == last.year:
            self._keep(first.year if self.yearly else 0, rows)
            return first, last
        days = day_numbers(rows["date"])
        if (np.diff(days) < 0).any():
            order = days.argsort(kind="stable")
            rows, days = rows.take(order), days[order]
        years = np.arange(str(first.year), str(last.year + 2), dtype="datetime64[Y]")
        edges = days.searchsorted(years.astype("datetime64[D]").astype(np.int32))
        for year, start, end in zip(
            range(first.year, last.year + 1), edges, edges[1:], strict=False
        ):
            if end > start:
                self._keep(year, rows.slice(start, end - start))
        return first, last

    def _keep(self, year: int, rows: pa.Table) -> None:
        self._widen(*_span(rows, self.spec))
        self._count += len(rows)
        if self._count <= _ROWS_IN_MEMORY:
            self._rows[year].append(rows)
            return
        path = self._draft.scratch()
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, rows.schema) as stream:
            stream.write_table(rows)
        self._rows[year].append(path)

    def _take(self, year: int) -> list[pa.Table]:
        tables = []
        for kept in self._rows.pop(year, []):
            if isinstance(kept, Path):
                with pa.OSFile(str(kept)) as file:
                    tables.append(pa.ipc.open_stream(file).read_all())
                kept.unlink()
            else:
                tables.append(kept)
        return tables

    def merge_into(self, parts: list[Part], overridden: list[Part]) -> Merged:
        """Merge the new rows into the stored parts and their overridden rows."""
        merged = Merged(parts, overridden)
        for year, window in sorted(self.windows.items()):
            self._merge(merged, self._take(year), window)
        return merged

    def _merge(self, merged: Merged, new: list[pa.Table], window: Span) -> None:
        spec, draft = self.spec, self._draft
        touched = [p for p in merged.parts if p.last >= window[0] and p.first <= window[1]]
        window = (
            min([window[0], *(p.first for p in touched)]),
            max([window[1], *(p.last for p in touched)]),
        )
        shadowed = [p for p in merged.overridden if p.last >= window[0] and p.first <= window[1]]
        encoded = _ENCODED if self.yearly else ()
        old = [read_parquet(part.path, encoded=encoded) for part in touched]
        aside = [read_parquet(part.path, encoded=encoded) for part in shadowed]
        if not old + aside + new:
            return
        rows = concat(old + aside + new).unify_dictionaries()
        old_count, stored_count = sum(map(len, old)), sum(map(len, old + aside))
        keys, days = _keys(rows, spec)

        holds = np.ones(len(rows), bool)
        if self.stale:
            files = rows["source_file"].slice(0, stored_count)
            holds[:stored_count] = positions_in(files, pa.array(self.stale, pa.string())) < 0
        # An overridden part may reach past the window, and what it holds there stays overridden.
        outside = (days < _number(window[0])) | (days > _number(window[1]))
        winners, losers = self._resolve(rows, keys, np.flatnonzero(holds & ~outside), merged)
        losers = np.concatenate([losers, np.flatnonzero(holds & outside)])

        changed, only_appends = _compare(rows, keys, old_count, winners)
        if len(changed):
            merged.changes.append(
                _affected(rows.take(changed) if old_count else rows, spec, len(changed))
            )
        kept = merged.parts
        if only_appends and (not touched or (days[changed] > _number(touched[-1].last)).all()):
            winners = changed
        else:
            kept = [part for part in merged.parts if part not in touched]
        if len(winners):
            whole = len(winners) == len(rows) and (np.diff(winners) > 0).all()
            merged.parts = self._insert(kept, rows if whole else rows.take(winners))
        else:
            merged.parts = kept
        others = [part for part in merged.overridden if part not in shadowed]
        merged.overridden = others + (
            [draft.write(f"{spec.name}_overridden", rows.take(losers), spec.date)]
            if len(losers)
            else []
        )

    def _insert(self, parts: list[Part], rows: pa.Table) -> list[Part]:
        """Parts stay in order of date, and a part of prices stays within its year."""
        spec, first = self.spec, _span(rows, self.spec)[0]
        before, after = (
            [p for p in parts if p.first < first],
            [p for p in parts if p.first >= first],
        )
        closed: list[Part] = []
        if self.yearly:
            closed = [part for part in before if part.first.year < first.year]
            before = before[len(closed) :]
            last_year = [part for part in closed if part.first.year == closed[-1].first.year]
            if not before and not after and len(last_year) > 1:
                closed[-len(last_year) :] = [self._draft.merge(spec.name, last_year, spec.date)]
        return closed + self._draft.append(spec.name, before, rows, spec.date) + after

    def _resolve(
        self, rows: pa.Table, keys: np.ndarray, places: np.ndarray, merged: Merged
    ) -> tuple[np.ndarray, np.ndarray]:
        """The row that holds for each key, in order of key, and the rows that it overrides."""
        own = keys[places] if len(places) < len(keys) else keys
        if (np.diff(own) > 0).all():
            return places, places[:0]
        places = places[own.argsort(kind="stable")]
        twins = np.diff(keys[places]) == 0
        contested = np.append(twins, False) | np.append(False, twins)
        if not contested.any():
            return places, places[:0]
        rivals = plain(rows.take(places[contested]))
        names = pa.array(sorted(pc.unique(rivals["source_file"]).to_pylist()))
        files = positions_in(rivals["source_file"], names)
        order = np.lexsort((rivals["source_row"].to_numpy(), files, keys[places[contested]]))
        rivals, files, rival_places = rivals.take(order), files[order], places[contested][order]
        repeats = np.append(False, (np.diff(keys[rival_places]) == 0) & (np.diff(files) == 0))
        group = np.cumsum(~repeats)  # one file's rows for one key
        conflicts = (
            np.flatnonzero(repeats[1:] & _unequal(rivals[1:], rivals[:-1], _values(rivals))) + 1
        )
        merged.faults += [_conflict(rivals, at, self.spec) for at in conflicts[:5000]]
        consistent = rival_places[~repeats & ~np.isin(group, group[conflicts])]
        latest = np.diff(keys[consistent], append=np.iinfo(np.int64).max) != 0
        winners = np.concatenate([places[~contested], consistent[latest]])
        return winners[keys[winners].argsort(kind="stable")], consistent[~latest]


def _number(day: dt.date) -> int:
    return (day - dt.date(1970, 1, 1)).days


def _span(rows: pa.Table, spec: Table) -> Span:
    span = pc.min_max(rows[spec.date].fill_null(dt.date.min)).as_py()
    return span["min"], span["max"]


def _keys(rows: pa.Table, spec: Table) -> tuple[np.ndarray, np.ndarray]:
    """One integer per key, which sorts by date first, and each row's day."""
    days = day_numbers(rows[spec.date].fill_null(dt.date.min))
    keys = days.astype(np.int64)
    for name in (*spec.key, "source_columns"):
        if name != spec.date and name in rows.column_names:
            encoded = pc.dictionary_encode(rows[name].combine_chunks())
            keys = keys * len(encoded.dictionary) + encoded.indices.to_numpy()
    return keys, days


def _values(rows: pa.Table) -> list[str]:
    return [name for name in rows.column_names if name not in PROVENANCE.names]


def _unequal(left: pa.Table, right: pa.Table, columns: list[str]) -> np.ndarray:
    return np.any([differs(left[name], right[name]) for name in columns], axis=0)


def _compare(
    rows: pa.Table, keys: np.ndarray, old_count: int, winners: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The rows that are new, changed or withdrawn, and whether all old rows stay as they are."""
    if not old_count:
        return winners, True
    old = keys[:old_count].argsort(kind="stable")
    former = old[keys[old].searchsorted(keys[winners]).clip(max=old_count - 1)]
    matched = keys[former] == keys[winners]
    withdrawn = np.ones(old_count, bool)
    withdrawn[former[matched]] = False
    replaced = np.flatnonzero(matched & (former != winners))
    before, after = rows.take(former[replaced]), rows.take(winners[replaced])
    revalued = _unequal(before, after, _values(rows))
    moved = _unequal(before, after, ["source_file", "source_row"])
    # The old row goes with a changed one, since a listing date may be what changed.
    gone = np.concatenate([np.flatnonzero(withdrawn), former[replaced][revalued]])
    changed = np.concatenate([winners[~matched], winners[replaced][revalued], gone])
    return changed, not (len(gone) or moved.any())


def _affected(rows: pa.Table, spec: Table, count: int) -> tuple[dt.date, dt.date, int]:
    first, last = _span(rows, spec)
    if spec.name == "securities" and "listing_date" in rows.column_names:
        # An undated row matters from the listing on, so a new listing disturbs no history.
        days = pc.coalesce(rows["date"], rows["listing_date"]).fill_null(dt.date.min)
        first, last = pc.min(days).as_py(), pc.max(days).as_py()
    return first, last, count


def _conflict(rivals: pa.Table, at: int, spec: Table) -> Finding:
    earlier, row = rivals.slice(at - 1, 2).to_pylist()
    column = next(name for name in _values(rivals) if earlier[name] != row[name])
    key = ", ".join(name for name in spec.key if row.get(name) is not None)
    other = f"row {earlier['source_row']} has {earlier[column]}"
    message = f"has {row[column]}, but {other} for the same {key}"
    remedy = "Keep one of the rows. A correction goes into a file whose name sorts later."
    return MarketCode.CONFLICTING_ROWS.finding(
        message,
        remedy,
        security_id=row.get("security_id"),
        date=row[spec.date],
        file=row["source_file"],
        row=row["source_row"],
        column=column,
    )
