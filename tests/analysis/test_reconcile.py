import shutil
import statistics
from pathlib import Path

import pytest
from pytest import approx

from tests.support.commands import as_json, command
from tests.support.tiny_market import SHARED, run

EXAMPLES = Path(__file__).parents[2] / "examples"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def reconcile(store, index, *options):
    return as_json("reconcile", "--store", store, "--index", index, *options)


def test_the_day_on_which_a_gap_opens_and_its_suspects(market, tmp_path):
    market.stocks(A=100, B=50, C=20, D=10)
    market.price("A", "2024-02-06", 80)  # by a spin-off that our data lack
    market.action("B", "2024-02-06", "dividend", amount=0.1)
    days = list(market.run().series())
    (tmp_path / "official.csv").write_text("Date;Close\n" + "".join(f"{d};2500,00\n" for d in days))
    result = reconcile(market.store, "plain", "--levels", tmp_path / "official.csv")

    assert result["last_gap_bp"] == approx(0.25 * -0.2 * 1e4)
    assert result["daily_deviation_bp"] == approx(statistics.stdev([-500, 0, 0, 0, 0, 0, 0]))
    [day] = result["gap_opened"]
    assert (day["date"], day["lasts"]) == ("2024-02-06", True)
    assert day["suspects"][0].startswith("A moved -20.0%")
    assert day["suspects"][1].startswith("B: dividend")


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Weight (%)\nAAA,51\nB,48\nCASH,1\n",
        "security_id,weight\nA,0.51\nB,0.48\nCASH,0.01\n",
        ",A,B,CASH,SUM\n01/31/2024,50,50,0,100\n02/05/2024,51,48,1,100\n",
        "Date;A;B;CASH\n2024-02-05;51,0;48,0;1,0\n",
    ],
)
def test_weights_are_compared_by_id_or_ticker(market, tmp_path, text):
    market.stock("A", ticker="AAA")
    market.stock("B")
    market.run()
    (tmp_path / "weights.csv").write_text(text)
    rows = reconcile(market.store, "plain", "--weights", tmp_path / "weights.csv")
    assert {r["security_id"]: r["difference_bp"] for r in rows} == approx(
        {"B": 200, "A": -100, "CASH": -100}
    )


def test_a_file_without_common_days_is_refused(market, tmp_path):
    market.stock("A")
    market.run()
    (tmp_path / "old.csv").write_text("date,level\n2020-01-02,1\n2020-01-03,2\n")
    words = [
        "reconcile",
        "--store",
        market.store,
        "--index",
        "plain",
        "--levels",
        tmp_path / "old.csv",
    ]
    assert "0 days in common" in command(*words, ok=False).stderr


@needs_shared
@pytest.mark.parametrize(
    ("deleted", "day"), [(None, None), ("MMM", "2024-04-01"), ("MRK", "2021-06-03")]
)
def test_the_dow_without_one_spin_off_points_to_its_day(tmp_path, deleted, day):
    data = shutil.copytree(
        SHARED / "real/dow/data", tmp_path / "data", copy_function=shutil.copyfile
    )
    actions = data / "corporate_actions.csv"
    actions.write_text(
        "".join(r for r in actions.read_text().splitlines(True) if f",{deleted}," not in r)
    )
    run(data, tmp_path / "store", EXAMPLES / "dow.yaml")
    result = reconcile(
        tmp_path / "store", "dow", "--levels", SHARED / "real/dow/official_levels.csv"
    )

    assert [each["date"] for each in result["gap_opened"]] == [day] * bool(day)
    assert not deleted or any(s.startswith(deleted) for s in result["gap_opened"][0]["suspects"])


@pytest.mark.parametrize("header", ["observation_date,DJIA", "Price,Close\nTicker,FUND\nDate,"])
def test_official_levels_under_the_name_of_the_index(market, tmp_path, header):
    market.stocks(A=100, B=50)
    market.run()
    (tmp_path / "levels.csv").write_text(f"{header}\n2024-02-05,200\n2024-02-06,250\n")
    result = reconcile(market.store, "plain", "--levels", tmp_path / "levels.csv")
    assert result["last_gap_bp"] == approx((200 / 250 - 1) * 1e4)


@pytest.fixture
def drifting(market):
    """The weights are 55 and 45 on Thursday 02-01, 60 and 40 on 02-02, then 65 and 35."""
    market.span("2024-01-29", "2024-02-05").stocks(A=10, **{"BRK.B": 10})
    for day, price in ("2024-02-01", 11), ("2024-02-02", 12), ("2024-02-05", 13):
        market.price("A", day, price)
        market.price("BRK.B", day, 20 - price)
    market.run()
    return market


def compare_weights(market, text, *options, ok=True):
    (market.folder / "fund.csv").write_text(text)
    words = ["--store", market.store, "--index", "plain", "--weights", market.folder / "fund.csv"]
    return command("reconcile", *words, *options, ok=ok).stderr


LATE = "date,A,BRKB\n2024-02-01,50,50\n2024-02-02,55,45\n2024-02-05,60,40\n"


@pytest.mark.parametrize(
    ("text", "options", "close", "dated", "apart"),
    [
        (LATE, [], "02-02", "02-05", 0),
        (LATE, ["--date", "2024-02-01"], "02-01", "02-02", 0),
        (LATE, ["--lag", "0"], "02-05", "02-05", 6500 - 6000),
        (LATE, ["--lag", "2"], "02-01", "02-05", 6000 - 5500),
        ("date,A,BRK/B\n2024-02-02,60,40\n2024-02-05,65,35\n", [], "02-05", "02-05", 0),
        ("date,A,brk-b\n2024-02-06,65,35\n", [], "02-05", "02-06", 0),
    ],
)
def test_a_files_lag_is_found_or_given(drifting, text, options, close, dated, apart):
    said = compare_weights(drifting, text, *options)
    assert f"on 2024-{close} and the file's weights of 2024-{dated} are {apart}.0 bp apart" in said
    assert ("1 calculation day late" in said) == (close != dated and "--lag" not in options)


@pytest.mark.parametrize(
    "text",
    [
        "date,A,BRK.B\n" + "2024-02-05,65,35\n" * 2,
        "date,ticker,weight\n" + "2024-02-05,A,65\n2024-02-05,BRK.B,35\n" * 2,
    ],
)
def test_a_repeated_date_is_taken_once(drifting, text):
    said = compare_weights(drifting, text)
    assert "repeats A, BRK.B on 2024-02-05" in said
    assert "are 0.0 bp apart" in said


def test_a_date_with_two_different_sets_is_named(drifting):
    said = compare_weights(drifting, "date,A,BRK.B\n2024-02-05,65,35\n2024-02-05,60,40\n", ok=False)
    assert "several weights for A, BRK.B on 2024-02-05" in said


def test_a_column_of_levels_can_be_chosen(drifting, tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text("Date,Level,Total Return\n2024-02-02,100,200\n2024-02-05,100,250\n")
    result = reconcile(drifting.store, "plain", "--levels", path, "--column", "Total Return")
    assert result["last_gap_bp"] == approx((200 / 250 - 1) * 1e4)
    words = ["reconcile", "--store", drifting.store, "--index", "plain", "--levels", path]
    assert "Date, Level, Total Return" in command(*words, "--column", "Net", ok=False).stderr


def test_without_a_file_the_official_levels_are_those_of_the_series_table(drifting):
    words = ["reconcile", "--store", drifting.store, "--index", "plain"]
    assert "no levels named plain.price" in command(*words, ok=False).stderr
    drifting.add("series", date="2024-02-02", name="plain.gross", value=200)
    drifting.add("series", date="2024-02-05", name="plain.gross", value=250)
    drifting.run()
    result = reconcile(drifting.store, "plain")
    assert (result["variant"], result["last_gap_bp"]) == ("gross", approx((200 / 250 - 1) * 1e4))
