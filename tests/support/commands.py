"""Runs the command line in this process."""

import csv
import hashlib
import io
import json
from pathlib import Path

from click.testing import CliRunner

from index_pipeline.cli import main


def command(*words, ok=True, stdin=None):
    result = CliRunner().invoke(main, [str(word) for word in words], input=stdin)
    assert (result.exit_code == 0) == ok, result.output
    assert "hit an unexpected error" not in result.output
    return result


def as_json(*words, **options):
    return json.loads(command(*words, "--format", "json", **options).stdout)


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def fingerprint(folder: Path):
    """Every file's hash. Locks hold no content."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
