"""`index-pipeline init` writes a folder that is ready to be filled, and harms nothing."""

import datetime as dt
import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from index_pipeline.cli import main
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import load_settings
from index_pipeline.pipeline.requested_indices import requested_indices
from index_pipeline.rulebooks.loader import load
from tests.support.commands import as_json, command

VENDOR_FILES = Path(__file__).parents[2] / "shared" / "real" / "vendor_files"


def init(folder):
    result = CliRunner().invoke(main, ["init", str(folder)])
    assert result.exit_code == 0, result.output
    return result.output


def uncomment(path):
    path.write_text(re.sub(r"(?m)^( *)# (?= *(\S+:( |$)|- ))", r"\1", path.read_text()))


def test_the_templates_read_as_empty_tables(tmp_path):
    init(tmp_path / "new" / "data")
    folder = scan(tmp_path / "new" / "data")
    assert folder.findings == []
    assert {file.table for file in folder.files} == set(INPUT_TABLES)
    for file in folder.files:
        assert file.path.read_text().strip().split(",") == list(INPUT_TABLES[file.table].by_name)
        batches = list(read_file(file, folder.settings))
        assert [(len(b.rows), b.findings) for b in batches if b.rows or b.findings] == []


def test_no_file_is_overwritten_and_no_table_doubled(tmp_path):
    mine = {"securities.csv": "security_id\nA\n", "prices/A.csv": "x", "README.md": "Mine."}
    (tmp_path / "prices").mkdir()
    for name, content in mine.items():
        (tmp_path / name).write_text(content)
    output = init(tmp_path)
    assert {name: (tmp_path / name).read_text() for name in mine} == mine
    assert not (tmp_path / "prices.csv").exists()
    assert f"kept  {tmp_path / 'prices'}\n" in output
    assert "wrote" not in init(tmp_path)


def test_the_rulebook_needs_only_securities_and_prices(tmp_path):
    init(tmp_path)
    assert set(load("my_index", tmp_path).input_columns.values()) == {"securities", "prices"}


def test_the_commented_examples_are_valid(tmp_path):
    init(tmp_path)
    uncomment(tmp_path / "settings.yaml")
    settings = load_settings(tmp_path / "settings.yaml")
    assert settings.reading("prices", "prices/london1.csv").decimal_mark == ","
    assert settings.ignores("downloads")
    uncomment(tmp_path / "rulebooks" / "my_index.yaml")
    rules = load("my_index", tmp_path).latest_rules
    assert (rules.weighting.cap, rules.picks["largest"].count) == (0.1, 20)


def test_the_printed_commands_calculate_the_starter_index(tmp_path):
    data = tmp_path / "my data"
    run, levels = (shlex.split(line)[1:] for line in init(data).splitlines()[-2:])
    (data / "securities.csv").write_text("security_id,currency\nA,USD\nB,USD\n")
    days = [day for day in range(1, 20) if dt.date(2024, 3, day).weekday() < 5]
    rows = [f"2024-03-{d:02},A,{11 if d > 15 else 10}\n2024-03-{d:02},B,200\n" for d in days]
    (data / "prices.csv").write_text("date,security_id,close\n" + "".join(rows))
    result = CliRunner().invoke(main, run)
    assert result.exit_code == 0, result.output
    printed = json.loads(CliRunner().invoke(main, [*levels, "--format", "json"]).stdout)
    price = {row["date"]: row["level"] for row in printed if row["variant"] == "price"}
    # From the third Friday on, half of the index gains 10%.
    assert price == pytest.approx({"2024-03-15": 1000, "2024-03-18": 1050, "2024-03-19": 1050})


def first_ten_minutes(root, downloads):
    """Run init, import, run and report with no further flag, and give the price levels."""
    data, store = str(root / "data"), str(root / "store")
    for arguments in (
        ["init", data],
        ["import", *map(str, downloads), "--data", data],
        ["run", "--data", data, "--store", store, "--index", "my_index"],
        ["report", "--store", store, "--out", str(root / "report")],
        ["levels", "--store", store, "--index", "my_index", "--format", "json"],
    ):
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, result.output
    assert list((root / "report").rglob("*.html"))
    rows = json.loads(result.stdout)
    return {row["date"]: row["level"] for row in rows if row["variant"] == "price"}


def test_us_downloads_get_past_a_holiday(tmp_path):
    # There is no close on Good Friday, 29 March.
    days = [f"2024-03-{day}" for day in (14, 15, 18, 19, 20, 21, 22, 25, 26, 27, 28)]
    for name, last_close in (("A", 55), ("B", 50)):
        closes = dict.fromkeys(days, 50) | {"2024-04-01": last_close}
        rows = "".join(f"{day},1,1,1,{close},{close},100\n" for day, close in closes.items())
        (tmp_path / f"{name}.csv").write_text("Date,Open,High,Low,Close,Adj Close,Volume\n" + rows)
    levels = first_ten_minutes(tmp_path, [tmp_path / "A.csv", tmp_path / "B.csv"])
    assert levels["2024-04-01"] == pytest.approx(1000 * (55 / 50 + 1) / 2)


@pytest.mark.skipif(not VENDOR_FILES.is_dir(), reason="the shared vendor files are absent")
@pytest.mark.exhaustive
def test_real_downloads_need_no_flag(tmp_path):
    downloads = [VENDOR_FILES / "yahoo_MSFT.csv", VENDOR_FILES / "KAP-IL-1d-bad-div.csv"]
    levels = first_ten_minutes(tmp_path, downloads)
    # The files' closes at two reviews, between which each stock is half of the index.
    growth = (247.649994 / 300.429993 + 26 / 30) / 2
    assert levels["2022-06-17"] / levels["2022-03-18"] == pytest.approx(growth, rel=1e-6)


def test_the_settings_choose_the_indices_that_run_unnamed(market):
    market.stocks(A=100)
    market.rules(index="first")
    market.rules(index="second")
    settings = market.write() / "settings.yaml"
    run = ["run", "--data", market.data, "--store", market.store]
    settings.write_text("indices: [second]")
    assert [row["index_id"] for row in as_json(*run)] == ["second"]
    assert [row["index_id"] for row in as_json(*run, "--index", "first")] == ["first"]
    settings.write_text("indices: [secnd]")
    assert "Did you mean 'second'" in command(*run, ok=False).stderr
    settings.write_text("indices: []")
    assert "`indices` must list" in command(*run, ok=False).stderr


def test_a_new_folder_runs_no_built_in_index(tmp_path):
    init(tmp_path)
    assert [each.id for each in requested_indices(tmp_path, None)] == ["my_index"]
