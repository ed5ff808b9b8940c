import re
import shlex
from collections.abc import Callable
from pathlib import Path

import pytest
from click.testing import CliRunner, Result

from index_pipeline.cli import main
from tests.support.data_files import Read, read_folder


def commands(result):
    """The arguments of each command that a refusal gives."""
    assert result.exit_code == 1
    return [shlex.split(line) for line in re.findall(r"index-pipeline import (.*)", result.output)]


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
