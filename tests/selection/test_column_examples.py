"""The examples of columns run on the demo market, and do what they say."""

import datetime as dt
import runpy
from pathlib import Path

import pandas as pd
import pytest

from index_pipeline.sources.demo import write_market
from tests.support.tiny_market import exactly, run

EXAMPLES = Path(__file__).parents[2] / "examples"
SELECTION, EFFECTIVE = "2024-05-31", "2024-06-21"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_market(folder, start=dt.date(2023, 4, 3), end=dt.date(2024, 6, 28))
    return folder


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


def worked_out(result, column):
    rows = result.table("screens").query("review == '2024-06' and step == 'columns'")
    rows = rows[rows["rule"].astype(str).str.startswith(f"{column} =")]
    return pd.Series(list(rows["value"]), list(rows["security_id"]))


def test_coverage(data, store):
    result = run(data, store, EXAMPLES / "coverage.yaml")
    sizes = pd.Series(result.measured("float_market_cap", SELECTION))
    covered = sizes[list(result.picks(EFFECTIVE))].sum()
    assert 0.85 <= covered / sizes[worked_out(result, "covered_before").index].sum() < 0.92


def test_sum_of_ranks(data, store):
    result = run(data, store, EXAMPLES / "sum_of_ranks.yaml")
    eligible = worked_out(result, "size_rank").index
    ranks = sum(
        pd.Series(result.measured(column, SELECTION))[eligible].rank(ascending=False, method="min")
        for column in ("float_market_cap", "adtv_3m")
    )
    assert len(result.picks(EFFECTIVE)) == 30
    assert result.picks(EFFECTIVE) >= set(ranks.nsmallest(20).index)


def test_momentum(data, store):
    result = run(data, store, EXAMPLES / "momentum.yaml")
    momentum = worked_out(result, "past_return") / worked_out(result, "risk")
    assert result.picks(EFFECTIVE) == set(momentum.nlargest(30).index)


def test_low_volatility(data, store):
    result = run(data, store, EXAMPLES / "low_volatility.yaml")
    risk, weights = worked_out(result, "risk"), result.weights(EFFECTIVE)
    calm = 1 / risk[list(weights)]
    assert len(weights) == 25
    assert weights == exactly((calm / calm.sum()).to_dict())

    # Against pandas, for the stocks that had no action and the same sessions.
    closes = pd.read_parquet(data / "prices.parquet").astype({"date": str, "security_id": str})
    closes = closes.pivot(index="date", columns="security_id", values="close")[:SELECTION]
    actions = pd.read_csv(data / "corporate_actions.csv").query("type != 'dividend'")
    listed = pd.read_csv(data / "securities.csv").query("exchange in ['XNYS', 'XNAS']")
    plain = sorted(set(listed["security_id"]) & set(risk.index) - set(actions["security_id"]))
    closes = closes[plain].dropna(how="all").ffill().tail(253)
    assert len(plain) > 20
    assert risk[plain].to_dict() == exactly((closes.pct_change().std() * 252**0.5).to_dict())


def test_minimum_variance(data, store):
    result = run(data, store, EXAMPLES / "minimum_variance.yaml")
    optimal = worked_out(result, "optimal_weight")
    assert len(optimal) == 50
    assert result.weights(EFFECTIVE) == exactly(optimal[optimal > 0].to_dict())


def test_the_optimiser_on_paper():
    # A and B are uncorrelated, with variances of 1 to 4. C is twice A, so it only adds risk.
    returns = pd.DataFrame({"A": [1, -1, 1, -1], "B": [2, 2, -2, -2], "C": [2, -2, 2, -2]}) / 100
    step = runpy.run_path(str(EXAMPLES / "steps.py"))["minimum_variance"]
    weights = step(pd.DataFrame(index=["A", "B", "C"]), returns, shrinkage=0)
    assert weights.to_dict() == exactly({"A": 0.8, "B": 0.2, "C": 0})


def test_fast_and_regular_reviews(data, store):
    result = run(data, store, EXAMPLES / "fast_and_regular_reviews.yaml")
    sizes = pd.Series(result.measured("float_market_cap", SELECTION))
    picks = result.picks(EFFECTIVE)
    assert len(picks) == 40
    assert set(sizes.nlargest(33).index) <= picks <= set(sizes.nlargest(60).index)
