"""The engine against results that were made elsewhere. The data are not part of the project."""

from pathlib import Path

import pandas as pd
import pytest

from tests.support.tiny_market import SHARED, Result, run

pytestmark = pytest.mark.skipif(
    not (SHARED / "cases").is_dir(), reason="the reference data in ../shared are absent"
)

EXAMPLES = Path(__file__).parents[1] / "examples"
INDICES = ["ise_cloud", "nasdaq_intl_cloud", "solactive_cloud", "indxx_cloud", "indxx_yieldco"]
BP = 1e-4


def side_by_side(got: pd.DataFrame, expected: pd.DataFrame, value: str) -> pd.DataFrame:
    """The columns `got` and `expected`, after checking that both have the same rows."""
    key = [column for column in expected.columns if column != value]
    ours, theirs = (rows.set_index(key)[value].sort_index() for rows in (got, expected))
    assert list(ours.index) == list(theirs.index)
    return pd.DataFrame({"got": ours, "expected": theirs})


def assert_matches(result: Result, folder: Path) -> None:
    levels = side_by_side(
        result.levels, pd.read_csv(folder / f"{result.index}.levels.csv"), "level"
    )
    gaps = (levels["got"] - levels["expected"]).abs()
    weights = side_by_side(
        result.reviews, pd.read_csv(folder / f"{result.index}.reviews.csv"), "weight"
    )
    weight_gap = (weights["got"] - weights["expected"]).abs().max()
    relative = (gaps / levels["expected"]).max()
    print(f"{result.index}: levels within {relative:.1e}, weights within {weight_gap:.1e}")
    assert gaps.max() <= 0.01 if result.index == "solactive_cloud" else relative <= 1e-9
    assert weight_gap <= 1e-9


@pytest.fixture(scope="module")
def stores(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """One store per market, so that its files are read once."""
    return tmp_path_factory.mktemp("stores")


@pytest.mark.parametrize("index", INDICES)
@pytest.mark.parametrize("case", ["crowded", "thin"])
def test_fictional_market(stores: Path, case: str, index: str) -> None:
    folder = SHARED / "cases" / case
    result = run(folder / "data", stores / case, index, start="2022-02-01")
    assert_matches(result, folder / "expected")


def test_real_cloud_stocks_and_the_fund_that_tracks_them(tmp_path: Path) -> None:
    folder = SHARED / "real" / "cloud"
    result = run(folder / "data", tmp_path, "ise_cloud", start="2021-06-18")
    assert_matches(result, folder / "expected")

    fund = pd.read_csv(folder / "skyy_etf.csv", index_col="date")["level"]
    index = pd.Series(result.series("price"))[fund.index]
    gap = ((index / index.iloc[0]) / (fund / fund.iloc[0]) - 1).abs().max()
    print(f"SKYY: within {gap / BP:.1f} bp on {len(fund)} days")
    assert gap <= 35 * BP


def test_dow_jones_industrial_average(tmp_path: Path) -> None:
    folder = SHARED / "real" / "dow"
    result = run(folder / "data", tmp_path, EXAMPLES / "dow.yaml")
    levels = side_by_side(result.levels, pd.read_csv(folder / "official_levels.csv"), "level")
    gap = (levels["got"] / levels["expected"] - 1).abs().max()
    print(f"Dow: within {gap / BP:.4f} bp")
    assert len(levels) == 1237
    assert gap <= 0.05 * BP


def test_top_three(tmp_path: Path) -> None:
    folder, data = SHARED / "real" / "top_three", tmp_path / "data"

    def read(name: str) -> pd.DataFrame:
        rows = pd.read_csv(folder / name, encoding="utf-8-sig")
        days = pd.to_datetime(rows.pop("Date"), format="%d/%m/%Y")
        return rows.assign(date=days.dt.strftime("%Y-%m-%d"))

    data.mkdir()
    prices = read("stock_prices.csv").melt("date", var_name="security_id", value_name="close")
    prices.to_csv(data / "prices.csv", index=False)
    stocks = prices[["security_id"]].drop_duplicates()
    stocks.assign(currency="USD").to_csv(data / "securities.csv", index=False)
    counts = stocks.assign(date="2019-12-30", shares_outstanding=1e6)
    counts.to_csv(data / "fundamentals.csv", index=False)

    result = run(data, tmp_path / "store", EXAMPLES / "top_three.yaml")
    expected = read("index_level_results_rounded.csv").rename(columns={"index_level": "level"})
    levels = side_by_side(result.levels, expected, "level")
    print(f"Top three: within {(levels['got'] - levels['expected']).abs().max():.5f}")
    assert len(levels) == 262
    assert list(levels["got"].round(2)) == list(levels["expected"])
