"""The repository's `data/` folder is a sound thing to copy from."""

import json
import re
from pathlib import Path

from click.testing import CliRunner

from index_pipeline.cli import main
from index_pipeline.common.schema.inputs import INPUT_TABLES
from tests.support.commands import command

DATA = Path(__file__).parents[2] / "data"


def test_each_table_has_all_its_columns_and_a_row():
    for name, table in INPUT_TABLES.items():
        header, *rows = (DATA / f"{name}.csv").read_text().splitlines()
        assert header.split(",") == list(table.by_name)
        assert rows
    assert sum(path.stat().st_size for path in DATA.iterdir()) < 300_000


def test_ise_cloud_runs_on_it_without_a_warning(tmp_path):
    index = ["--store", str(tmp_path / "store"), "--index", "ise_cloud"]
    run = CliRunner().invoke(main, ["run", "--data", str(DATA), *index])
    assert (run.exit_code, "warning" in run.output) == (0, False), run.output
    reviews = json.loads(CliRunner().invoke(main, ["reviews", *index, "--format", "json"]).stdout)
    # The third Fridays of March and June 2024.
    assert {row["effective_date"] for row in reviews} == {"2024-03-15", "2024-06-21"}
    assert max(row["weight"] for row in reviews) <= 0.045 + 1e-12


def test_the_readmes_commands_work_on_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(DATA)
    lines = re.findall(
        r"^index-pipeline ((?!ui)\w+ --.*)", (DATA.parent / "README.md").read_text(), re.M
    )
    assert lines
    for line in lines:
        command(*line.split())
