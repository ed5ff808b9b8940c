"""The files of a commit in the making. Nothing refers to them until the commit is made."""

import datetime as dt
import hashlib
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import concat, day_numbers, plain, read_parquet
from index_pipeline.store.manifests import Part, Pointer, Section

# So many parts of one tier become one of the next, which keeps their number logarithmic.
_MERGED_AT = 8
_LARGE_PART = 500_000
# A first part with more rows is not written again for the sake of the few days that follow it.
_LONG_HISTORY = 10_000
ALL_TIERS = 7  # a part of the next would be large


class Draft:
    """Writes the files of one commit, in a folder of its own."""

    def __init__(self, root: Path, name: str) -> None:
        self.root, self.name = root, name
        self.folder = root / name
        self._written = 0

    def _new_name(self, stem: str, suffix: str) -> str:
        self._written += 1
        if self._written == 1:
            self.folder.mkdir(parents=True, exist_ok=True)
        return f"{self.name}/{stem}-{self._written}{suffix}"

    def _save(self, name: str, content: bytes | memoryview) -> str:
        """Write a file, and give its hash."""
        (self.root / name).write_bytes(content)
        return hashlib.sha256(content).hexdigest()

    def scratch(self) -> Path:
        """A path for a temporary file, which goes when the draft ends."""
        return self.root / self._new_name("scratch", ".tmp")

    def write(self, table: str, rows: pa.Table, date: str | None = None, tier: int = 0) -> Part:
        """Write rows as one part. Readers skip parts by the column `date`; a blank is any day."""
        name = self._new_name(table, ".parquet")
        # Prices hardly repeat, and trying to compress them is most of the cost of writing.
        repeats = [
            field.name
            for field in rows.schema
            if field.name.endswith(("_shares", "fx", "threshold"))
            or not (pa.types.is_floating(field.type) or field.name == "source_row")
        ]
        written = pa.BufferOutputStream()
        pq.write_table(
            rows,
            written,
            use_dictionary=repeats,
            compression={
                name: "snappy" if name in repeats else "none" for name in rows.schema.names
            },
            column_encoding={"source_row": "DELTA_BINARY_PACKED"},
            write_statistics=[date] if date else False,
            write_page_checksum=True,
            store_schema=False,
        )
        first, last = days_spanned(rows, date)
        sha256 = self._save(name, memoryview(written.getvalue()))
        return Part(self.root, name, sha256, len(rows), first, last, tier, _layout(rows.schema))

    def append(
        self,
        table: str,
        parts: list[Part],
        rows: pa.Table,
        date: str | None = None,
        tiers: int = ALL_TIERS,
    ) -> list[Part]:
        """Add rows to a table's parts, and merge the small parts of the first `tiers` tiers."""
        if not parts and len(rows) > _LONG_HISTORY:
            return [self.write(table, rows, date, ALL_TIERS)]
        if len(rows):
            tail = [*takewhile(partial(_is_small, 0), reversed(parts))][::-1] if tiers else []
            if len(tail) + 1 >= _MERGED_AT and len(rows) < _LARGE_PART:
                together = concat([*(read_parquet(part.path) for part in tail), plain(rows)])
                parts = [*parts[: -len(tail)], self.write(table, together, date, tier=1)]
            else:
                parts = [*parts, self.write(table, rows, date)]
        return self.merge_small(table, parts, date, tiers)

    def merge_small(
        self, table: str, parts: list[Part], date: str | None, tiers: int
    ) -> list[Part]:
        """Merge each long enough row of small parts of one tier, in the first `tiers` tiers."""
        for tier in range(tiers if len(parts) >= _MERGED_AT else 0):
            stretches = [(key, [*each]) for key, each in groupby(parts, partial(_is_small, tier))]
            parts = []
            for are_small, stretch in stretches:
                is_due = are_small and len(stretch) >= _MERGED_AT
                parts += [self.merge(table, stretch, date)] if is_due else stretch
        return parts

    def merge(self, table: str, parts: list[Part], date: str | None) -> Part:
        """Rewrite several parts as one."""
        rows = concat([read_parquet(part.path) for part in parts])
        return self.write(table, rows, date, max(part.tier for part in parts) + 1)

    def seal(self, sections: dict[str, Section]) -> dict[str, Pointer]:
        """Write the sections, drop the files that none of them names, and sync the rest."""
        pointers = {}
        for title, section in sections.items():
            name = self._new_name(title.partition("/")[0], ".json")
            pointers[title] = Pointer(name, self._save(name, section.dump()))
        kept = {pointer.name for pointer in pointers.values()}
        kept |= {p.name for s in sections.values() for parts in s.tables.values() for p in parts}
        self.folder.mkdir(parents=True, exist_ok=True)
        files = []
        for path in self.folder.iterdir():
            if f"{self.name}/{path.name}" in kept:
                files.append(path)
            else:
                path.unlink()
        atomic_files.sync_all([*files, self.folder, *self.folder.parents[:2]])
        return pointers


@contextmanager
def temporary_draft(name: str = "draft") -> Iterator[Draft]:
    """Files outside any store, which cannot be committed."""
    with tempfile.TemporaryDirectory(prefix="index-pipeline-", ignore_cleanup_errors=True) as root:
        yield Draft(Path(root), name)


def days_spanned(rows: pa.Table, date: str | None) -> tuple[dt.date, dt.date]:
    """Find the first and the last day of a part. Without a column of dates, it has any day."""
    if not date or not len(rows):
        return dt.date.min, dt.date.max
    days = day_numbers(rows[date].fill_null(dt.date.min) if rows[date].null_count else rows[date])
    first, last = np.array([days.min(), days.max()]).astype("datetime64[D]").tolist()
    return first, last


def tiers_due(index_id: str, days_before: int, days_after: int) -> int:
    """Count the tiers that an index merges as its history grows from so many days to so many.

    The first tier has its turn once in 8 days, the next once in 64. The turn depends on the id, so
    that the indices of a family do not all merge on one night.
    """
    offset = zlib.crc32(index_id.encode())
    periods = (_MERGED_AT ** (tier + 1) for tier in range(ALL_TIERS))
    return sum((days_before + offset) // each < (days_after + offset) // each for each in periods)


def _is_small(tier: int, part: Part) -> bool:
    return part.tier == tier and part.rows < _LARGE_PART


def _layout(schema: pa.Schema) -> str:
    return hashlib.sha256(schema.serialize()).hexdigest()[:12]
