"""Reads one data file into typed, validated batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from index_pipeline.findings import Finding
from index_pipeline.ingest.folder import DataFile
from index_pipeline.ingest.settings import Settings
from index_pipeline.tables import INPUT_TABLES


@dataclass(frozen=True)
class Batch:
    rows: pa.Table
    findings: list[Finding]


def read_file(file: DataFile, settings: Settings) -> Iterator[Batch]:
    table = INPUT_TABLES[file.table]
    if file.name.endswith(".parquet"):
        rows, first = pq.read_table(file.path), 1
    else:
        options = csv.ConvertOptions(
            column_types=table.arrow, null_values=[""], strings_can_be_null=True
        )
        rows, first = csv.read_csv(file.path, convert_options=options), 2
    columns = {}
    for name in rows.column_names:
        known = name in table.by_name
        values = rows[name].cast(table.arrow.field(name).type if known else pa.string())
        columns[name] = values.fill_null(False) if values.type == pa.bool_() else values
    columns["source_row"] = np.arange(first, first + len(rows), dtype=np.int32)
    yield Batch(pa.table(columns), [])
