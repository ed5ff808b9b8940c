"""Writes rows into the data folder's CSV files, without losing what is there."""

import csv
import datetime as dt
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.ingest.folder import DataFile, stamp_of
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import ReadOptions, Settings
from index_pipeline.schema.inputs import INPUT_TABLES
from index_pipeline.schema.table import Table

Row = dict[str, Any]
Key = tuple[Any, ...]
OnConflict = Literal["stop", "keep", "replace"]

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|readme|licen[cs]e)(\.|$)", re.I)


@dataclass(frozen=True)
class Conflict:
    key: Key
    column: str
    old: Any
    new: Any

    def __str__(self) -> str:
        key = ", ".join(str(part) for part in self.key if part is not None)
        old = _cell(self.old) or "blank"
        return f"{key}: {self.column} is {old}, and would become {_cell(self.new)}"


@dataclass
class Change:
    """What merging rows into one file comes to. Nothing is written before `save`."""

    table: Table
    path: Path
    rows: dict[Key, Row]
    columns: list[str] = field(default_factory=list)  # those that the file has
    added: int = 0
    updated: int = 0
    conflicts: list[Conflict] = field(default_factory=list)

    def save(self) -> None:
        if not (self.added or self.updated):
            return
        present = dict.fromkeys(name for row in self.rows.values() for name in row)
        declared = [name for name in self.table.by_name if name in present]
        names = list(dict.fromkeys([*self.columns, *declared, *present]))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(names)
        for key in sorted(self.rows, key=lambda key: [str(part or "") for part in key]):
            writer.writerow([_cell(self.rows[key].get(name)) for name in names])
        _replace(self.path, text.getvalue())


def file_name_of(security_id: str) -> str:
    """A CSV file's name that is safe on every system, and differs for different ids."""
    # Lower-case letters are marked, since Windows and macOS take `a` and `A` for one name.
    name = quote(security_id, safe="^=").replace("~", "%7E").replace("+", "%2B")
    name = re.sub(r"[a-z]+", lambda letters: f"+{letters[0]}+", name)
    if name.startswith(".") or _WINDOWS_DEVICES.match(name):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    if not 0 < len(name) <= 200:
        raise PipelineError(f"The id '{security_id[:40]}' is empty or too long to name a file.")
    return f"{name}.csv"


def write_rows(
    data: Path,
    table: str,
    name: str,
    rows: Iterable[Mapping[str, Any]],
    on_conflict: OnConflict = "stop",
) -> Change:
    """Merge rows into the CSV file `name` of the data folder, such as prices/MSFT.csv.

    Rows hold Python values: dates, floats, text and None. The same rows again change nothing.
    """
    change = merge_rows(data, table, name, rows, on_conflict)
    if change.conflicts and on_conflict == "stop":
        first, count = change.conflicts[0], len(change.conflicts)
        raise PipelineError(f"{name} already holds {count} other value(s), first {first}.")
    change.save()
    return change


def merge_rows(
    data: Path,
    table: str,
    name: str,
    rows: Iterable[Mapping[str, Any]],
    on_conflict: OnConflict = "stop",
) -> Change:
    """As `write_rows`, but only works out the change. A blank never replaces a value."""
    change = Change(INPUT_TABLES[table], data / name, {})
    if change.path.exists():
        file = DataFile(table, name, change.path, stamp_of(change.path.stat()), "")
        for batch in read_file(file, Settings()):
            if errors := [finding for finding in batch.findings if finding.severity == "error"]:
                raise DataError(errors)  # writing the file again would drop its bad rows
            old_rows = batch.rows.drop_columns("source_row")
            order = _first_line(change.path).split(",")
            change.columns = sorted(
                old_rows.column_names, key=lambda c: order.index(c) if c in order else len(order)
            )
            for row in old_rows.to_pylist():
                if change.rows.setdefault(key_of(change.table, row), row) != row:
                    raise PipelineError(f"{name} has two different rows for one key; keep one.")
    for new in rows:
        key = key_of(change.table, new)
        old = change.rows.get(key)
        if old is None:
            change.rows[key] = dict(new)
            change.added += 1
            continue
        conflicts = differences(key, old, new)
        change.conflicts += conflicts
        values = {c: v for c, v in new.items() if v is not None and old.get(c) is None}
        if on_conflict == "replace":
            values |= {conflict.column: conflict.new for conflict in conflicts}
        old.update(values)
        change.updated += bool(values)
    return change


def reads_as_written(reading: ReadOptions) -> bool:
    """Whether a file written here is read back the same under these settings."""
    changes_values = reading.columns or reading.constants or reading.scale or reading.replace
    return (
        not changes_values
        and reading.decimal_mark in (None, ".")
        and reading.delimiter in (None, ",")
        and reading.header_row in (None, 1)
    )


def can_rewrite(file: DataFile, settings: Settings) -> bool:
    """Whether a file is as plain as those written here, so that nothing of it would be lost."""
    if not reads_as_written(settings.reading(file.table, file.name)):
        return False
    batches = list(read_file(file, settings))
    if len(batches) > 1 or batches[0].findings:
        return False
    rows = batches[0].rows.drop_columns("source_row")
    lines = len(file.path.read_bytes().strip().splitlines())
    same_columns = sorted(_first_line(file.path).split(",")) == sorted(rows.column_names)
    return same_columns and lines == len(rows) + 1


def key_of(table: Table, row: Mapping[str, Any]) -> Key:
    return tuple(row.get(column) for column in table.key)


def differences(key: Key, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[Conflict]:
    return [
        Conflict(key, column, old[column], value)
        for column, value in new.items()
        if value is not None and old.get(column) is not None and _cell(old[column]) != _cell(value)
    ]


def _first_line(path: Path) -> str:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline().strip()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    # A spreadsheet would run such text as a formula. The reader takes the apostrophe off again.
    is_formula = isinstance(value, str) and re.match(r"'*[=+@-]", value)
    return f"'{value}" if is_formula else str(value)


def _replace(path: Path, text: str) -> None:
    """A run that starts meanwhile sees the old file or the new one, never a part."""
    path = path.resolve()  # a link stays one
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
