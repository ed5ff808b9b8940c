"""Reads a data folder as the loader does, for tests of files."""

from dataclasses import dataclass
from pathlib import Path

from index_pipeline.common.findings.finding import Finding
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.reader import read_file


@dataclass
class Read:
    """The good rows of a data folder, and its findings. `read[column]` gives a column's values."""

    rows: list[dict]
    findings: list[Finding]

    def __getitem__(self, column: str) -> list:
        return [row[column] for row in self.rows]

    @property
    def codes(self) -> list[str]:
        """The findings' codes, in order."""
        return [finding.code for finding in self.findings]

    @property
    def values(self) -> list[tuple]:
        """Each row without its number, and with its dates as ISO text."""
        return [
            tuple(
                v.isoformat() if hasattr(v, "year") else v
                for c, v in row.items()
                if c != "source_row"
            )
            for row in self.rows
        ]


def read_folder(data: Path, table: str | None = None) -> Read:
    """Read every file of the folder, or only those of one table."""
    folder = scan(data)
    files = [file for file in folder.files if table in (None, file.table)]
    batches = [batch for file in files for batch in read_file(file, folder.settings)]
    rows = [row for batch in batches for row in batch.rows.to_pylist()]
    return Read(rows, folder.findings + [f for batch in batches for f in batch.findings])
