"""Reads the rows that the data folder holds, against which a vendor's rows are new or not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.ingest.folder import DataFolder, scan
from index_pipeline.ingest.reader import read_file


@dataclass(frozen=True)
class ExistingRows:
    """Some of the rows of one file, with the errors that kept other rows from being read."""

    file_name: str
    rows: pa.Table
    errors: list[Finding]


def scan_if_present(data: Path) -> DataFolder:
    """List the data folder's files. A folder that is yet to be created has none."""
    return scan(data) if data.exists() else DataFolder()


def read_existing_rows(folder: DataFolder, table: str) -> Iterator[ExistingRows]:
    """Read a table's files in the order in which they count: a later row corrects an earlier."""
    for file in folder.files:
        if file.table != table:
            continue
        for batch in read_file(file, folder.settings):
            rows = batch.rows.drop_columns("source_row")
            yield ExistingRows(file.name, rows, errors_among(batch.findings))


def errors_among(findings: Iterable[Finding]) -> list[Finding]:
    """Leave out the warnings."""
    return [finding for finding in findings if finding.severity == Severity.ERROR]
