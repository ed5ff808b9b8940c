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
