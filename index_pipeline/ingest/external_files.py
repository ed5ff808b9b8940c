"""Reads files outside the data folder, such as official levels, with the same tolerance."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.formats.detect import opened
from index_pipeline.ingest.formats.sheet import EXACT
from index_pipeline.ingest.reader import read_table
from index_pipeline.ingest.settings import ReadOptions
from index_pipeline.schema.table import Table


def read_loose(
    path: Path,
    table: Table,
    aliases: Mapping[str, Sequence[str]] | None = None,
    reading: ReadOptions | None = None,
) -> pa.Table:
    """The file as a table that the caller declares. Any error is raised as a DataError.

    `aliases` gives other headers for a column, as in {"level": ["index_level", "close"]}.
    """
    batches = list(read_table(path, path.name, table, reading or ReadOptions(), aliases))
    if errors := [f for batch in batches for f in batch.findings if f.severity == "error"]:
        raise DataError(errors)
    return pa.concat_tables(batch.rows for batch in batches)


def read_grid(path: Path, reading: ReadOptions | None = None) -> list[list[str]]:
    """Every cell as text, titles included: of the first sheet, or by the likeliest delimiter."""
    try:
        with opened(path, reading or ReadOptions(), FaultLog(path.name)) as sheets:
            sheet = max(sheets, key=lambda s: 0 if s.name else sum(len(r) > 1 for r in s.head))
            return [[cell.removesuffix(EXACT) for cell in row] for row in sheet.grid()]
    except FileFault as fault:
        raise DataError([fault.finding(path.name)]) from fault
