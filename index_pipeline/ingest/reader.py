"""Reads one data file into typed, validated batches.

1. `formats` opens it as sheets of cells, going by its content.
2. `layout` finds the header row, and gives the columns their standard names.
3. `parsing` turns the cells into numbers, dates, flags and codes.
4. `row_checks` checks the rows. Bad ones are reported and left out.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.inputs import AMOUNT_SIGN, INPUT_TABLES, TYPE_DETAIL
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest import row_checks
from index_pipeline.ingest.fault_log import FaultLog, FileFault, RowFault, mask
from index_pipeline.ingest.folder import DataFile
from index_pipeline.ingest.formats.detect import let_settle, opened
from index_pipeline.ingest.layout.headers import KnownHeaders, find_header
from index_pipeline.ingest.layout.records import Records, find_layout
from index_pipeline.ingest.parsing.cells import as_text
from index_pipeline.ingest.parsing.columns import ColumnParser, type_details
from index_pipeline.ingest.parsing.conventions import FileConventions
from index_pipeline.ingest.parsing.doubtful_days import check_utc_instants, refuse_day_counts
from index_pipeline.ingest.parsing.numbers import currency_signs
from index_pipeline.ingest.parsing.own_columns import OwnColumns
from index_pipeline.ingest.settings import ReadOptions, Settings

# The daily tables, and the column without which a row of theirs says nothing.
_SERIES = {"prices": "close", "fx": "usd_per_unit", "series": "value"}


@dataclass(frozen=True)
class RowBatch:
    """A part of a file: its good rows, and the findings about the others.

    The rows have the file's columns and `source_row`. An error without a security_id may concern
    the whole file, earlier batches included.
    """

    rows: pa.Table
    findings: list[Finding]


def read_file(file: DataFile, settings: Settings) -> Iterator[RowBatch]:
    """Read a file of the data folder, in one batch or more.

    Bad input gives findings, never an exception. The file is refused if it no longer has the stamp
    with which it was listed.
    """
    table, options = INPUT_TABLES[file.table], settings.reading(file.table, file.name)
    log = FaultLog(file.name)
    held: RowBatch | None = None
    try:
        with opened(file.path, options, log, file.stamp) as sheets:
            known_headers = KnownHeaders(table, options)
            sheet, header = find_header(sheets, known_headers, options)
            layout = find_layout(sheet, header, known_headers, options, log)
            powers = {column: source.power for column, source in layout.sources.items()}
            # Each batch waits for the next, so that the last is given only if the file is whole.
            for batch in typed_batches(
                table, layout.records, options, sheet.usual_mark, log, powers
            ):
                if held:
                    yield held
                held = batch
            if layout.unterminated:
                let_settle(file.path)
    except FileFault as fault:
        earlier = held.findings if held else []
        yield RowBatch(_no_rows(table), [*earlier, *log.take(), fault.finding(file.name)])
        return
    log.summarise()
    if held:
        yield RowBatch(held.rows, held.findings + log.take())
    else:
        yield RowBatch(_no_rows(table), [])


def typed_batches(
    table: Table,
    records: Callable[[], Iterable[Records]],
    reading: ReadOptions,
    usual_mark: str | None,
    log: FaultLog,
    powers: Mapping[str, int] | None = None,
) -> Iterator[RowBatch]:
    """Parse and check records that already have the table's column names.

    `records` may be called several times, to look ahead. `usual_mark` is the decimal mark to assume
    where no value shows one, and `powers` has the headers' units as powers of ten. Raises FileFault
    where the whole file is in doubt.
    """
    parser = ColumnParser(reading, FileConventions(table, reading, usual_mark, records))
    own_columns = OwnColumns(parser, keeps_numbers=table.name in _SERIES, log=log)
    for part in records():
        columns = {}
        faults = []
        for name, column in table.by_name.items():
            if name in part.columns:
                power = (powers or {}).get(name, 0)
                values, fault = parser.convert(column, part.columns[name], power)
                if pa.types.is_dictionary(values.type) and table.name != "prices":
                    values = values.cast(pa.string())
                if column.kind == "date":
                    _check_days(name, part.columns[name], values, reading, log)
                columns[name] = values
                if fault:
                    faults.append(fault)
        good = _validate(table, part, columns, faults, log)
        for name, cells in part.columns.items():
            if name not in columns:
                columns[name] = own_columns.convert(name, cells)
        if table.name == "corporate_actions" and "amount" in columns:
            signs = currency_signs(as_text(part.columns["amount"]))
            if signs.null_count < len(signs):
                columns[AMOUNT_SIGN] = signs
        if table.name == "corporate_actions":
            details = type_details(parser.replaced("type", part.columns["type"]))
            if details.null_count < len(details):
                columns[TYPE_DETAIL] = details.cast(pa.string())
        rows = pa.table(columns | {"source_row": part.rows})
        yield RowBatch(rows if good.all() else rows.filter(good), log.take())


def _check_days(
    name: str, cells: pa.Array, days: pa.Array, reading: ReadOptions, log: FaultLog
) -> None:
    refuse_day_counts(name, cells, days)
    if not reading.timezone:
        check_utc_instants(name, cells, days, log)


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
    absent = _rows_without_value(table, columns, unread, count)
    faults += _schema_faults(table, columns, unread, absent)
    faults += row_checks.table_faults(table, columns, any_unread)
    row_checks.warn_of_unused_terms(table, columns, part.rows, log)
    row_checks.warn_of_placeholder_issuers(columns, log)
    row_checks.warn_of_currency_signs(part.columns, log)

    ids = columns["security_id"] if "security_id" in columns else pa.nulls(count, pa.string())
    dates = columns.get(table.date or "", pa.nulls(count))
    bad = np.zeros(count, bool)
    if part.ragged is not None and part.ragged.any():
        message = "has more or fewer cells than the header"
        remedy = "Put quotation marks around values with a comma, and keep a cell for each blank."
        ragged = RowFault(part.ragged, FileCode.RAGGED_ROW, None, lambda _: message, remedy)
        log.add(ragged, part.rows, ids, dates)
        bad |= part.ragged
    if table.name == "prices" and "volume" in columns and absent.any():
        has_traded = absent & ~bad & mask(pc.greater(columns["volume"], 0))
        message, remedy = "has a volume and no close, so its last is carried", "Fill in the close."
        code = FileCode.TRADED_WITHOUT_CLOSE
        lost = RowFault(has_traded, code, "close", lambda _: message, remedy)
        log.warn_of_rows(lost, part.rows, ids, dates)

    explained = bad | absent  # a shifted row's cells, or a missing close's, need no report
    for fault in faults:
        fault.where[explained] = False
        log.add(fault, part.rows, ids, dates)
        bad |= fault.where
    return ~(bad | absent)


def _rows_without_value(
    table: Table, columns: row_checks.ColumnsByName, unread: dict[str, np.ndarray], count: int
) -> np.ndarray:
    """The rows with a blank close, rate or value, which are gaps in a series and not faults."""
    name = _SERIES.get(table.name)
    if name is None or not columns[name].null_count:
        return np.zeros(count, bool)
    is_null = mask(columns[name].is_null())
    return is_null & ~unread[name] if name in unread else is_null


def _schema_faults(
    table: Table,
    columns: row_checks.ColumnsByName,
    unread: dict[str, np.ndarray],
    absent: np.ndarray,
) -> list[RowFault]:
    """Pandera is many times slower with failures to collect, so it never sees the absent rows."""
    if not absent.any():
        return row_checks.schema_faults(table, columns, unread)
    present = np.flatnonzero(~absent)
    faults = row_checks.schema_faults(
        table,
        {name: values.take(present) for name, values in columns.items()},
        {name: where[present] for name, where in unread.items()},
    )
    return [fault.spread(present, len(absent)) for fault in faults]


def _no_rows(table: Table) -> pa.Table:
    required = [table.arrow.field(column.name) for column in table.columns if column.required]
    return pa.schema([*required, ("source_row", pa.int32())]).empty_table()
