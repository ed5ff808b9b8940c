import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner, Result

from index_pipeline.cli import main
from index_pipeline.findings import Finding
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.reader import read_file


@dataclass
class Read:
    rows: list[dict]
    findings: list[Finding]

    def __getitem__(self, column: str) -> list:
        return [row[column] for row in self.rows]

    @property
    def codes(self) -> list[str]:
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
    folder = scan(data)
    files = [file for file in folder.files if table in (None, file.table)]
    batches = [batch for file in files for batch in read_file(file, folder.settings)]
    rows = [row for batch in batches for row in batch.rows.to_pylist()]
    return Read(rows, folder.findings + [f for batch in batches for f in batch.findings])


@pytest.fixture(scope="session")
def read(tmp_path_factory: pytest.TempPathFactory) -> Callable[..., Read]:
    """Reads a data folder of one file, given as text, as bytes or by a function that writes it."""
    root, numbers = tmp_path_factory.mktemp("folders"), itertools.count()

    def read_one(name: str, content: str | bytes | Callable, settings: str = "") -> Read:
        data = root / str(next(numbers))
        path = data / name
        path.parent.mkdir(parents=True)
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(path, (0, 0))  # long finished, so that the reader does not wait for a writer
        if settings:
            (data / "settings.yaml").write_text(settings)
        return read_folder(data)

    return read_one


@pytest.fixture
def workbook() -> Callable[..., Callable[[Path], None]]:
    def of(**sheets: list[list]) -> Callable[[Path], None]:
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        return book.save

    return of


class Importer:
    def __init__(self, root: Path) -> None:
        self.root, self.data = root, root / "data"

    def __call__(self, name: str, content: str | bytes | Callable, *flags: str) -> Result:
        path = self.root / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return self.run(str(path), *flags)

    def run(self, *arguments: str) -> Result:
        command = ["import", *arguments, "--data", str(self.data)]
        return CliRunner().invoke(main, command, catch_exceptions=False)

    def table(self, name: str) -> Read:
        found = read_folder(self.data, name)
        assert found.findings == []
        return found

    def put(self, name: str, text: str) -> None:
        (self.data / name).parent.mkdir(parents=True, exist_ok=True)
        (self.data / name).write_text(text)

    def files(self) -> dict[Path, tuple[bytes, int]]:
        paths = [path for path in self.data.rglob("*") if path.is_file()]
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}

    @staticmethod
    def said(result: Result) -> str:
        return " ".join(result.output.split())


@pytest.fixture
def importer(tmp_path: Path) -> Importer:
    return Importer(tmp_path)
