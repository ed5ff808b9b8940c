"""Writes rows into the data folder's CSV files, without losing what is there."""

import csv
import datetime as dt
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.inputs import INPUT_TABLES, TYPE_DETAIL
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.folder import DataFile, stamp_of
from index_pipeline.ingest.parsing.declared_kinds import SEPARATOR, as_in_file
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import Settings

RowKey = tuple[Any, ...]  # the values of the table's key columns
ByName = dict[str, dict[dt.date, float]]  # rates by currency and day, or values by series and day

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|readme|licen[cs]e)(\.|$)", re.I)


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


def plain_file_name(name: str) -> str:
    """Name the file of an index or a series. Names that differ only in case may share one."""
    return file_name_of(name.upper()).lower()


def dated_rows(table: str, values: ByName) -> list[Row]:
    """Make rows of the table fx or series."""
    name_column, value_column = ("currency", "usd_per_unit") if table == "fx" else ("name", "value")
    return [
        {"date": day, name_column: name, value_column: value}
        for name, by_day in values.items()
        for day, value in by_day.items()
    ]


def write_rows(data: Path, table: str, name: str, rows: Iterable[Row]) -> None:
    """Merge rows into the CSV file `name` of the data folder, such as prices/MSFT.csv.

    Rows hold Python values: dates, floats, text and None.
    """
    replace_file(data / name, merged_text(data, table, name, rows))


def merged_text(
    data: Path, table_name: str, name: str, rows: Iterable[Row], without: Iterable[RowKey] = ()
) -> str:
    """Work out what `write_rows` would write. A row's values replace the file's, but no blank does.

    The file's rows with the keys `without` are taken out first.
    """
    table = INPUT_TABLES[table_name]
    columns, merged = _read(table, data / name, name) if (data / name).exists() else ([], {})
    for key in without:
        merged.pop(key, None)
    for new in rows:
        old = merged.setdefault(key_of(table, new), new)
        if old is not new:
            # A cell with a plain spelling behind it was read from this file, which has it as it is.
            filled = {c: v for c, v in new.items() if v is not None and not _has_plain_spelling(v)}
            merged[key_of(table, new)] = old | filled
    present = dict.fromkeys(column for row in merged.values() for column in row)
    declared = [column for column in table.by_name if column in present]
    columns = list(dict.fromkeys([*columns, *declared, *present]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for key in sorted(merged, key=lambda key: [str(part or "") for part in key]):
        writer.writerow([cell_text(merged[key].get(column)) for column in columns])
    return text.getvalue()


def _read(table: Table, path: Path, name: str) -> tuple[list[str], dict[RowKey, Row]]:
    """Read a file's columns in their order, and its rows, with own columns spelled as they are."""
    columns: list[str] = []
    rows: dict[RowKey, Row] = {}
    for batch in read_file(DataFile(table.name, name, path, stamp_of(path.stat()), ""), Settings()):
        require_no_errors(batch.findings)  # writing the file again would drop its bad rows
        cells = batch.rows.drop_columns("source_row")
        columns = cells.column_names
        for place, column in enumerate(cells.schema):
            if column.name not in table.by_name and pa.types.is_string(column.type):
                cells = cells.set_column(place, column.name, as_in_file(cells[column.name]))
        for row in cells.to_pylist():
            key = key_of(table, row)
            if rows.setdefault(key, row) != row:
                raise PipelineError(
                    f"{name} has two different rows for {describe_key(key)}. Delete one of them."
                )
    header = _header(path)
    return sorted(columns, key=lambda c: header.index(c) if c in header else len(header)), rows


def _has_plain_spelling(value: object) -> bool:
    return isinstance(value, str) and SEPARATOR in value


def require_no_errors(findings: Iterable[Finding]) -> None:
    """Raise DataError for the findings that are more than warnings."""
    if errors := [finding for finding in findings if finding.severity == Severity.ERROR]:
        raise DataError(errors)


def can_write(settings: Settings, table: str, name: str) -> bool:
    """Tell whether a file written here under this name would be read, and read as it is meant."""
    reading = settings.reading(table, name)
    changes_values = reading.columns or reading.constants or reading.scale or reading.replace
    return (
        not (settings.ignores(name) or settings.ignores(name.partition("/")[0]))
        and not (changes_values or reading.keep)
        and reading.decimal_mark in (None, ".")
        and reading.delimiter in (None, ",")
        and reading.header_row in (None, 1)
    )


def can_rewrite(settings: Settings, table: str, name: str, path: Path) -> bool:
    """Tell whether a file is as plain as those written here, so that rewriting loses nothing."""
    batches = list(read_file(DataFile(table, name, path, stamp_of(path.stat()), ""), settings))
    if len(batches) > 1 or batches[0].findings:
        return False
    rows = batches[0].rows.drop_columns("source_row")
    if {"event_id", "status"} & set(rows.column_names):
        return False  # the order of its rows tells which version of an event counts
    lines = len(path.read_bytes().strip().splitlines())
    return sorted(_header(path)) == sorted(rows.column_names) and lines == len(rows) + 1


def key_of(table: Table, row: Mapping[str, Any]) -> RowKey:
    """Pick the values that identify a row in its table."""
    key = tuple(map(row.get, table.key))
    if table.name != "corporate_actions":
        return key
    # A company can spin off several others on one day, or pay several dividends.
    child = row.get("other_security_id") if row.get("type") == ActionType.SPIN_OFF else None
    return (*key, child, row.get("event_id"), row.get(TYPE_DETAIL))


def describe_key(key: RowKey) -> str:
    """Name a row in a message, as in `2024-01-11, MSFT`."""
    return ", ".join(str(part) for part in key if part is not None)


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline().strip().split(",")


def cell_text(value: Any) -> str:
    """Spell a value as a file of the folder has it."""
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


def replace_file(path: Path, text: str) -> None:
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
