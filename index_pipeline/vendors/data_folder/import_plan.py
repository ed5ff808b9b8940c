"""The data folder as an import sees it: what it holds already, and where new rows go."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.ingest.folder import DataFile, DataFolder, scan, stamp_of
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.schema.inputs import INPUT_TABLES
from index_pipeline.vendors.data_folder.writer import (
    Conflict,
    Key,
    OnConflict,
    Row,
    can_rewrite,
    differences,
    key_of,
    merge_rows,
    reads_as_written,
)

# Downloads of one history differ in their last digits.
_TOLERANCE = {"close": 1e-5, "volume": 1e-5, "amount": 1e-4, "ratio": 1e-4, "usd_per_unit": 1e-9}
# In these the folder is right by default: they move no level, or the user has chosen them.
_NEVER_STOPS = ("volume", "name", "security_type", "ticker", "isin", "sector", "country_domicile")


@dataclass
class Plan:
    """The rows that one file is to get."""

    table: str
    name: str
    rows: list[Row] = field(default_factory=list)
    added: int = 0
    unchanged: int = 0
    kept: list[Conflict] = field(default_factory=list)  # where the folder's value stays


class Destination:
    def __init__(self, data: Path) -> None:
        self.data = data
        self._folder = scan(data) if data.is_dir() else DataFolder()
        if broken := [f for f in self._folder.findings if f.code == "bad_settings"]:
            raise DataError(broken)
        self._rows: dict[str, dict[Key, Row]] = defaultdict(dict)
        self._files: dict[tuple[str, Key], str] = {}  # the file whose row counts

    def holds(self, path: Path) -> bool:
        return any(file.path.resolve() == path.resolve() for file in self._folder.files)

    def load(self, table: str, ids: Iterable[str] | None = None) -> None:
        """Reads the table's rows, or those of some securities. Bad rows are `check`'s to report."""
        wanted = None if ids is None else pa.array(sorted(ids), pa.string())
        for file in self._folder.files:
            for batch in read_file(file, self._folder.settings) if file.table == table else ():
                if whole := [
                    f for f in batch.findings if f.severity == "error" and not f.security_id
                ]:
                    raise DataError(whole)  # we could not tell what the import would override
                rows = batch.rows.drop_columns("source_row")
                if wanted is not None:
                    rows = rows.filter(pc.is_in(rows["security_id"], wanted))
                self._remember(table, file.name, rows.to_pylist())

    def rows(self, table: str) -> Iterable[Row]:
        return self._rows[table].values()

    def plan(self, table: str, name: str, rows: Iterable[Row], on_conflict: OnConflict) -> Plan:
        """Only what the folder lacks, in any of the table's files, is written."""
        plan = Plan(table, self._writable(table, name))
        stopping = []
        for row in rows:
            key = key_of(INPUT_TABLES[table], row)
            old = self._rows[table].get(key)
            if old is None:
                plan.rows.append(row)
                plan.added += 1
                continue
            values = {c: value for c, value in row.items() if value and old.get(c) is None}
            if self._files[table, key] != plan.name and on_conflict != "replace":
                # To fill its blanks we would copy the row, and the copy would hide later edits.
                plan.kept += [Conflict(key, column, None, new) for column, new in values.items()]
                values = {}
            for conflict in filter(_matters, differences(key, old, row)):
                if on_conflict == "replace":
                    values[conflict.column] = conflict.new
                elif on_conflict == "keep" or _is_slight(conflict):
                    plan.kept.append(conflict)
                else:
                    stopping.append(conflict)
            if values and self._files[table, key] <= plan.name:
                plan.rows.append(old | values)
            elif values and on_conflict == "replace":
                raise PipelineError(
                    f"{self._files[table, key]} sorts after {plan.name}, so its row for "
                    f"{', '.join(map(str, filter(None, key)))} would still count. Correct it there."
                )
            else:
                plan.unchanged += 1
        if stopping:
            file = self._files[table, stopping[0].key]
            raise PipelineError(
                f"differs from the folder in {len(stopping):,} value(s), first in {file}: "
                f"{stopping[0]}. Pass --keep to add only what is new, or --replace to take the "
                "file's values. A vendor's closes change with each split and dividend; do not "
                "join two downloads across one."
            )
        return plan

    def apply(self, plans: list[Plan], dry_run: bool) -> None:
        plans = [plan for plan in plans if plan.rows]
        changes = [merge_rows(self.data, p.table, p.name, p.rows, "replace") for p in plans]
        for plan, change in zip(plans, changes, strict=True):
            if not dry_run:
                change.save()
            self._remember(plan.table, plan.name, plan.rows)

    def _remember(self, table: str, name: str, rows: list[Row]) -> None:
        for row in rows:
            key = key_of(INPUT_TABLES[table], row)
            self._rows[table][key] = self._rows[table].get(key, {}) | row
            self._files[table, key] = name

    def _writable(self, table: str, name: str) -> str:
        """The name asked for, unless that is a file of the user's own making."""
        stem = name.rpartition("/")[2].removesuffix(".csv")
        settings = self._folder.settings
        others = [f.name for f in self._folder.files if f.table == table and "/" not in f.name]
        beside_other_format = "/" not in name and any(other != name for other in others)
        for candidate in (name, f"{table}/{stem}.imported.csv")[beside_other_format:]:
            path = self.data / candidate
            if settings.ignores(candidate) or not reads_as_written(
                settings.reading(table, candidate)
            ):
                continue
            if not path.exists():
                return candidate
            if can_rewrite(DataFile(table, candidate, path, stamp_of(path.stat()), ""), settings):
                return candidate
        raise PipelineError(
            f"cannot be written to {candidate}: that file has been changed to another layout, or "
            f"{SETTINGS_FILE} would have it read in another way. Narrow those settings to the "
            "files that need them."
        )


def _is_slight(conflict: Conflict) -> bool:
    if conflict.column == "close":  # vendors round to the cent in different ways
        return math.isclose(conflict.old, conflict.new, rel_tol=1e-4)
    return conflict.column in _NEVER_STOPS


def _matters(conflict: Conflict) -> bool:
    tolerance = _TOLERANCE.get(conflict.column)
    return not (tolerance and math.isclose(conflict.old, conflict.new, rel_tol=tolerance))
