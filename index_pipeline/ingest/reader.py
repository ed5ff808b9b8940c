"""Reads one data file into typed, validated batches.

1. `opening` opens it as sheets of cells, by its content.
2. `headers` finds the header row, and `layouts` gives the columns our names.
3. `conversion` types the cells, under the `conventions` that whole columns show.
4. `row_rules` validates the rows. Bad ones are reported and left out.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from index_pipeline.findings.codes.files import FileCode
from index_pipeline.findings.finding import Finding
from index_pipeline.ingest import row_checks
from index_pipeline.ingest.fault_log import FaultLog, FileFault, RowFault, mask
from index_pipeline.ingest.folder import DataFile
from index_pipeline.ingest.formats.detect import let_settle, opened
from index_pipeline.ingest.layout.headers import Vocabulary, find_header
from index_pipeline.ingest.layout.records import Layout, Records
from index_pipeline.ingest.parsing.cells import as_text
from index_pipeline.ingest.parsing.columns import Converter
from index_pipeline.ingest.parsing.conventions import Conventions
from index_pipeline.ingest.parsing.numbers import currency_signs
from index_pipeline.ingest.parsing.own_columns import OwnColumns
from index_pipeline.ingest.settings import ReadOptions, Settings
from index_pipeline.schema.inputs import AMOUNT_SIGN, INPUT_TABLES
from index_pipeline.schema.table import Table

# The large tables, and the column without which a row of theirs says nothing.
_SERIES = {"prices": "close", "fx": "usd_per_unit"}


@dataclass(frozen=True)
class Batch:
    """Good rows, in the columns that the file has plus `source_row`, and faults of the others.

    An error without a security_id may concern the whole file, earlier batches included.
    """

    rows: pa.Table
    findings: list[Finding]


def read_file(file: DataFile, settings: Settings) -> Iterator[Batch]:
    """At least one batch. Bad input gives findings, never an exception."""
    reading = settings.reading(file.table, file.name)
    return read_table(file.path, file.name, INPUT_TABLES[file.table], reading, stamp=file.stamp)


def read_table(
    path: Path,
    name: str,
    table: Table,
    reading: ReadOptions,
    aliases: Mapping[str, Sequence[str]] | None = None,
    stamp: str | None = None,
) -> Iterator[Batch]:
    log = FaultLog(name)
    held: Batch | None = None
    try:
        with opened(path, reading, log, stamp) as sheets:
            vocabulary = Vocabulary(table, reading, aliases)
            sheet, header = find_header(sheets, vocabulary, reading)
            layout = Layout(sheet, header, vocabulary, reading, log)
            powers = {column: source.power for column, source in layout.sources.items()}
            # Each batch waits for the next, so that the last is given out only of a whole file.
            for batch in typed_batches(
                table, layout.records, reading, sheet.usual_mark, log, powers
            ):
                if held:
                    yield held
                held = batch
            if layout.unterminated:
                let_settle(path)
    except FileFault as fault:
        yield Batch(
            _no_rows(table), [*(held.findings if held else []), *log.take(), fault.finding(name)]
        )
        return
    log.summarise()
    yield Batch(held.rows, held.findings + log.take()) if held else Batch(_no_rows(table), [])


def typed_batches(
    table: Table,
    records: Callable[[], Iterable[Records]],
    reading: ReadOptions,
    usual_mark: str | None,
    log: FaultLog,
    powers: Mapping[str, int] | None = None,
) -> Iterator[Batch]:
    """Types and validates records. Raises FileFault where the whole file is in doubt."""
    converter = Converter(reading, Conventions(table, reading, usual_mark, records))
    own_columns = OwnColumns(converter, table.name in _SERIES, log)
    for part in records():
        columns, faults = {}, []
        for name, column in table.by_name.items():
            if name in part.columns:
                power = (powers or {}).get(name, 0)
                values, fault = converter.convert(column, part.columns[name], power)
                if pa.types.is_dictionary(values.type) and table.name != "prices":
                    values = values.cast(pa.string())
                columns[name] = values
                faults += [fault] if fault else []
        good = _validate(table, part, columns, faults, log)
        for name, cells in part.columns.items():
            if name not in columns:
                columns[name] = own_columns.convert(name, cells)
        if table.name == "corporate_actions" and "amount" in columns:
            signs = currency_signs(as_text(part.columns["amount"]))
            columns |= {AMOUNT_SIGN: signs} if signs.null_count < len(signs) else {}
        rows = pa.table(columns | {"source_row": part.rows})
        yield Batch(rows if good.all() else rows.filter(good), log.take())


def _validate(
    table: Table,
    part: Records,
    columns: row_checks.ColumnsByName,
    faults: list[RowFault],
    log: FaultLog,
) -> np.ndarray:
    """Logs the rows' faults, and tells which rows to keep."""
    count = len(part.rows)
    unread = {fault.column or "": fault.where for fault in faults}
    any_unread = np.logical_or.reduce([np.zeros(count, bool), *unread.values()])
    absent = np.zeros(count, bool)
    if (value := _SERIES.get(table.name)) and columns[value].null_count:
        absent = mask(columns[value].is_null()) & ~unread.get(value, absent)
    present = np.flatnonzero(~absent) if absent.any() else None
    if present is None:
        faults += row_checks.schema_faults(table, columns, unread)
    else:  # pandera is many times slower with failures to collect, so it never sees these rows
        taken = {name: values.take(present) for name, values in columns.items()}
        for fault in row_checks.schema_faults(
            table, taken, {c: m[present] for c, m in unread.items()}
        ):
            faults.append(fault.spread(present, count))
    faults += row_checks.table_faults(table, columns, any_unread)
    row_checks.warn_of_placeholder_issuers(columns, log)
    row_checks.warn_of_currency_signs(part.columns, log)

    ids = columns.get("security_id", pa.nulls(count, pa.string()))
    dates = columns.get(table.date or "", pa.nulls(count))
    bad = np.zeros(count, bool)
    if part.ragged is not None and part.ragged.any():
        message = "has more or fewer cells than the header"
        remedy = "Put quotation marks around values with a comma, and keep a cell for each blank."
        log.add(
            RowFault(part.ragged, FileCode.RAGGED_ROW, None, lambda _: message, remedy),
            part.rows,
            ids,
            dates,
        )
        bad |= part.ragged
    explained = bad | absent  # a shifted row's cells, or a missing close's, need no report
    for fault in faults:
        fault.where[explained] = False
        log.add(fault, part.rows, ids, dates)
        bad |= fault.where
    return ~(bad | absent)


def _no_rows(table: Table) -> pa.Table:
    required = [table.arrow.field(column.name) for column in table.columns if column.required]
    return pa.schema([*required, ("source_row", pa.int32())]).empty_table()
