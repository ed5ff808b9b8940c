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
from enum import StrEnum
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.folder import DataFile, stamp_of
from index_pipeline.ingest.parsing.declared_kinds import as_in_file
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import ReadOptions, Settings
from index_pipeline.sources.vendors.data_folder.existing_rows import errors_among

# A line of a table, by column name. It cannot be a class, since users add columns of their own.
Row = dict[str, Any]
RowKey = tuple[Any, ...]  # the values of the table's key columns

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|readme|licen[cs]e)(\.|$)", re.I)


class OnConflict(StrEnum):
    """What to do where the folder holds another value than the vendor gives."""

    STOP = "stop"
    KEEP = "keep"
    REPLACE = "replace"


@dataclass(frozen=True)
class ValueConflict:
    """A cell in which the folder and the vendor disagree."""

    key: RowKey
    column: str
    old: Any
    new: Any

    def __str__(self) -> str:
        key = describe_key(self.key)
        old = _cell(self.old) or "blank"
        return f"{key}: {self.column} is {old}, and would become {_cell(self.new)}"


@dataclass
class FileChange:
    """The content that a file will have once rows are merged into it. `save` writes it."""

    table: Table
    path: Path
    rows: dict[RowKey, Row]
    columns: list[str] = field(default_factory=list)  # those that the file has
    added: int = 0
    updated: int = 0
    conflicts: list[ValueConflict] = field(default_factory=list)

    def save(self) -> None:
        """Write the file, unless the merge has changed nothing."""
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
        _replace_file(self.path, text.getvalue())


def file_name_of(security_id: str) -> str:
    """Name a security's CSV file, safely on every system and differently for different ids."""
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
    on_conflict: OnConflict = OnConflict.STOP,
) -> FileChange:
    """Merge rows into the CSV file `name` of the data folder, such as prices/MSFT.csv.

    Rows hold Python values: dates, floats, text and None. The same rows again change nothing.
    """
    change = merge_rows(data, table, name, rows, on_conflict)
    if change.conflicts and on_conflict is OnConflict.STOP:
        raise PipelineError(
            f"{name} already holds {len(change.conflicts)} other value(s). "
            f"The first is {change.conflicts[0]}."
        )
    change.save()
    return change


def merge_rows(
    data: Path,
    table: str,
    name: str,
    rows: Iterable[Mapping[str, Any]],
    on_conflict: OnConflict = OnConflict.STOP,
    without: Iterable[RowKey] = (),
) -> FileChange:
    """Work out what `write_rows` would write. A blank never replaces a value.

    The file's rows with the keys `without` are taken out first.
    """
    change = FileChange(INPUT_TABLES[table], data / name, {})
    if change.path.exists():
        _read_into(change, name)
    for key in without:
        change.rows.pop(key, None)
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
        if on_conflict is OnConflict.REPLACE:
            values |= {conflict.column: conflict.new for conflict in conflicts}
        if values:
            old.update(values)
            change.updated += 1
    return change


def _read_into(change: FileChange, name: str) -> None:
    """Start a change from the rows that its file has, and the order of its columns."""
    file = DataFile(change.table.name, name, change.path, stamp_of(change.path.stat()), "")
    header = _first_line(change.path).split(",")
    for batch in read_file(file, Settings()):
        errors = errors_among(batch.findings)
        if errors:
            raise DataError(errors)  # writing the file again would drop its bad rows
        old_rows = _as_in_file(batch.rows.drop_columns("source_row"), change.table)
        change.columns = sorted(
            old_rows.column_names,
            key=lambda column: header.index(column) if column in header else len(header),
        )
        for row in old_rows.to_pylist():
            key = key_of(change.table, row)
            if change.rows.setdefault(key, row) != row:
                raise PipelineError(
                    f"{name} has two different rows for {describe_key(key)}. Delete one of them."
                )


def _as_in_file(rows: pa.Table, table: Table) -> pa.Table:
    """Give the user's own columns the spelling that they have in the file."""
    for position, column in enumerate(rows.schema):
        if column.name not in table.by_name and pa.types.is_string(column.type):
            rows = rows.set_column(position, column.name, as_in_file(rows[column.name]))
    return rows


def can_write(settings: Settings, table: str, name: str) -> bool:
    """Tell whether a file written here under this name would be read, and read as it is meant."""
    folder_name = name.partition("/")[0]
    if settings.ignores(name) or settings.ignores(folder_name):
        return False
    return _reads_as_written(settings.reading(table, name))


def _reads_as_written(reading: ReadOptions) -> bool:
    """Whether a file written here is read back the same under these settings."""
    changes_values = reading.columns or reading.constants or reading.scale or reading.replace
    return (
        not changes_values
        and not reading.keep
        and reading.decimal_mark in (None, ".")
        and reading.delimiter in (None, ",")
        and reading.header_row in (None, 1)
    )


def can_rewrite(file: DataFile, settings: Settings) -> bool:
    """Tell whether a file is as plain as those written here, so that rewriting loses nothing."""
    if not _reads_as_written(settings.reading(file.table, file.name)):
        return False
    batches = list(read_file(file, settings))
    if len(batches) > 1 or batches[0].findings:
        return False
    rows = batches[0].rows.drop_columns("source_row")
    lines = len(file.path.read_bytes().strip().splitlines())
    same_columns = sorted(_first_line(file.path).split(",")) == sorted(rows.column_names)
    return same_columns and lines == len(rows) + 1


def key_of(table: Table, row: Mapping[str, Any]) -> RowKey:
    """Pick the values that identify a row in its table."""
    key = tuple(row.get(column) for column in table.key)
    if table.name == "corporate_actions" and row.get("type") == ActionType.SPIN_OFF:
        return (*key, row.get("other_security_id"))  # a company can spin off several on one day
    return key


def describe_key(key: RowKey) -> str:
    """Name a row in a message, as in `2024-01-11, MSFT`."""
    return ", ".join(str(part) for part in key if part is not None)


def differences(key: RowKey, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[ValueConflict]:
    """List the columns in which both rows have a value, but not the same one."""
    return [
        ValueConflict(key, column, old[column], value)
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


def _replace_file(path: Path, text: str) -> None:
    """Write a file so that a run that starts meanwhile sees the old one or the new, never a part.

    Unlike the store's files, this one is the user's: it keeps its permissions, a link stays a link,
    and a failure leaves no draft behind. That is why `atomic_files.replace` is not used.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        atomic_files.move(draft, path)
    finally:
        draft.unlink(missing_ok=True)
