"""The command line and the Python API, as the contract names them."""

import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

import index_pipeline
from index_pipeline.cli import main
from tests.support.commands import as_json, command, csv_rows
from tests.support.tiny_market import SHARED

BUILT_IN = ["indxx_cloud", "indxx_yieldco", "ise_cloud", "nasdaq_intl_cloud", "solactive_cloud"]


@pytest.fixture
def ran(market):
    market.stocks(A=100, B=30)
    market.price("A", "2024-02-02", 110)
    market.run()
    return market


@pytest.mark.parametrize(
    ("name", "options", "columns"),
    [
        ("levels", [], "date,variant,level,divisor"),
        ("reviews", [], "kind,selection_date,fixing_date,effective_date,security_id,weight"),
        ("holdings", ["--date", "2024-02-02"], "security_id,index_shares,price,fx,weight"),
    ],
)
def test_csv_json_and_the_api_give_the_same_table(ran, name, options, columns):
    words = [name, "--store", ran.store, "--index", "plain", *options]
    text, rows = command(*words, "--format", "csv").stdout, as_json(*words)
    frame = getattr(index_pipeline, name)(ran.store, "plain", *options[1:])

    assert text.splitlines()[0] == columns == ",".join(frame.columns)
    assert csv_rows(text) == [{key: str(value) for key, value in row.items()} for row in rows]
    assert frame.iloc[:, -1].tolist() == [row[frame.columns[-1]] for row in rows]
    assert command(*words).stdout.split()[: len(frame.columns)] == list(frame.columns)


def test_holdings_make_the_level(ran):
    rows = index_pipeline.holdings(ran.store, "plain", pd.Timestamp("2024-02-02"))
    divisor = index_pipeline.levels(ran.store, "plain")["divisor"].iloc[0]
    assert (rows.index_shares * rows.price * rows.fx).sum() / divisor == approx(105)
    assert rows.weight.tolist() == approx([55 / 105, 50 / 105])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["levels", "--index", "plian"], "Did you mean 'plain'"),
        (["levels", "--index", "plain", "--as-of", "noon"], "not a moment"),
        (["holdings", "--index", "plain", "--date", "2024-02-03"], "2024-02-02 is"),
        (["holdings", "--index", "plain", "--date", "2024-13-01"], "not a date"),
        (["run", "--data", "DATA", "--index", "ise_clod"], "Did you mean 'ise_cloud'"),
        (["run", "--data", "DATA", "--start", "2024-02-05"], "cannot start on 2024-02-05"),
        (
            ["run", "--data", "DATA", "--index", "ise_cloud", "--end", "1800-01-01"],
            "outside the years",
        ),
        (["run", "--data", "nowhere"], "no data folder"),
        (["restate", "--data", "DATA", "--reason", " "], "Give the reason"),
        (["demo"], "a store of other data"),
    ],
)
def test_a_mistake_gives_a_message(ran, words, said):
    words = [ran.data if word == "DATA" else word for word in words]
    assert said in command(*words, "--store", ran.store, ok=False).stderr


def test_a_missing_store_is_not_made_by_reading_it(tmp_path):
    said = command("levels", "--store", tmp_path / "none", "--index", "x", ok=False).stderr
    assert "holds no store" in said
    assert not (tmp_path / "none").exists()


def test_calendar_and_indices_need_no_data():
    # Juneteenth closes the exchange on the third Friday of June 2026.
    assert as_json("calendar", "--index", "ise_cloud", "--year", 2026)[1] == {
        "selection_date": "2026-04-30",
        "fixing_date": "2026-05-29",
        "effective_date": "2026-06-18",
    }
    assert [row["index_id"] for row in as_json("indices")] == BUILT_IN
    for index in BUILT_IN:
        assert "prices: close, volume" in command("indices", "show", index).stdout


@pytest.mark.parametrize("name", main.commands)
def test_every_command_has_help(name):
    assert len(command(name, "--help").stdout.splitlines()) > 4


def test_help_imports_nothing_heavy():
    code = "import sys, index_pipeline.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "numpy", "pyarrow", "duckdb", "dagster"} & set(loaded.stdout.split())


@pytest.mark.exhaustive
def test_the_demo_has_all_five_from_their_base_dates(tmp_path):
    result = command("demo", "--store", tmp_path)
    assert result.stdout.splitlines()[-1].endswith(str(tmp_path / "report" / "index.html"))
    assert "fictional" in result.stderr
    assert "warning" not in result.stderr
    bases = {
        ("ise_cloud", "price"): ("2007-12-31", 100),
        ("ise_cloud", "net"): ("2017-02-06", 400),
        ("nasdaq_intl_cloud", "gross"): ("2021-06-21", 1000),
        ("solactive_cloud", "net"): ("2017-07-21", 1000),
        ("indxx_cloud", "net"): ("2013-11-08", 1000),
    }
    for (index, variant), base in bases.items():
        first = index_pipeline.levels(tmp_path, index).query(f"variant == '{variant}'").iloc[0]
        assert (str(first.date.date()), first.level) == base
    assert "top_up" in set(index_pipeline.reviews(tmp_path, "indxx_yieldco").kind)


@pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
@pytest.mark.exhaustive
@pytest.mark.parametrize("folder", ["cases/thin", "cases/crowded", "real/cloud", "real/dow"])
def test_check_passes_the_shared_data(folder):
    rows = as_json("check", "--data", SHARED / folder / "data")
    assert {row["severity"] for row in rows} <= {"warning"}
