"""Reads files outside the data folder, such as official levels, in any of the same forms."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Severity
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.formats.detect import opened
from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX, Sheet
from index_pipeline.ingest.reader import read_table
from index_pipeline.ingest.settings import ReadOptions


def read_loose(
    path: Path,
    table: Table,
    aliases: Mapping[str, Sequence[str]] | None = None,
    reading: ReadOptions | None = None,
) -> pa.Table:
    """Read a file as a table that the caller declares. Any error is raised as a DataError.

    `aliases` gives other headers for a column, as in {"level": ["index_level", "close"]}.
    """
    batches = list(read_table(path, path.name, table, reading or ReadOptions(), aliases))
    findings = [finding for batch in batches for finding in batch.findings]
    errors = [finding for finding in findings if finding.severity == Severity.ERROR]
    if errors:
        raise DataError(errors)
    return pa.concat_tables(batch.rows for batch in batches)


def read_grid(path: Path, reading: ReadOptions | None = None) -> list[list[str]]:
    """Read every cell of a file as text, titles included.

    A workbook gives its first sheet, and a text file is split at its likeliest delimiter.
    """
    try:
        with opened(path, reading or ReadOptions(), FaultLog(path.name)) as sheets:
            sheet = max(sheets, key=_rows_split)
            return [
                [cell.removesuffix(TYPED_NUMBER_SUFFIX) for cell in row] for row in sheet.grid()
            ]
    except FileFault as fault:
        raise DataError([fault.finding(path.name)]) from fault


def _rows_split(sheet: Sheet) -> int:
    """How many of the first rows a delimiter splits. Worksheets tie, so that the first wins."""
    return 0 if sheet.name else len([row for row in sheet.head if len(row) > 1])
