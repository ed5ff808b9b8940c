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


def expected_rows(case: Path, name: str) -> pd.DataFrame:
    """A file of latest/ replaces that of revised/, and that one the file of expected/."""
    files = (case / folder / name for folder in ("latest", "revised", "expected"))
    return pd.read_csv(next(file for file in files if file.is_file()))


def assert_matches(result: Result, case: Path) -> None:
    levels = side_by_side(result.levels, expected_rows(case, f"{result.index}.levels.csv"), "level")
    gaps = (levels["got"] - levels["expected"]).abs()
    weights = side_by_side(
        result.reviews, expected_rows(case, f"{result.index}.reviews.csv"), "weight"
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
@pytest.mark.parametrize("case", [pytest.param("crowded", marks=pytest.mark.exhaustive), "thin"])
def test_fictional_market(stores: Path, case: str, index: str) -> None:
    folder = SHARED / "cases" / case
    result = run(folder / "data", stores / case, index, start="2022-02-01")
    assert_matches(result, folder)


def test_real_cloud_stocks_and_the_fund_that_tracks_them(tmp_path: Path) -> None:
    folder = SHARED / "real" / "cloud"
    result = run(folder / "data", tmp_path, "ise_cloud", start="2021-06-18")
    assert_matches(result, folder)

    fund = pd.read_csv(folder / "skyy_etf.csv", index_col="date")["level"]
    index = pd.Series(result.series("price"))[fund.index]
    gap = ((index / index.iloc[0]) / (fund / fund.iloc[0]) - 1).abs().max()
    print(f"SKYY: within {gap / BP:.1f} bp on {len(fund)} days")
    assert gap <= 35 * BP


@pytest.mark.parametrize(
    ("period", "start", "days", "in_bp"),
    [
        ("2021", "2021-11-12", 252, [114.9, 138.2, 12.5]),
        ("2026", "2026-05-08", 58, [33.7, 62.8, 12.7]),
    ],
)
def test_indxx_cloud_against_its_fund(tmp_path, period, start, days, in_bp):
    """The figures of docs/indices/indxx_cloud.md, which the data's own notes give too."""
    folder = SHARED / "real" / "clou" / period
    result = run(folder / "data", tmp_path, "indxx_cloud", start=start)
    fund = pd.read_csv(folder / "clou_etf.csv", index_col="date")["level"]
    both = pd.DataFrame({"index": result.series("net"), "fund": fund}).dropna().sort_index()
    growth, returns = both / both.iloc[0], both.pct_change()
    gaps = growth["index"] / growth["fund"] - 1
    figures = [gaps.iloc[-1], gaps.abs().max(), (returns["index"] - returns["fund"]).std()]
    measured = [round(float(figure) / BP, 1) for figure in figures]
    print(f"CLOU {period}: last gap, widest gap and daily deviation in bp: {measured}")
    assert (len(both), measured) == (days, in_bp)


def test_the_funds_capped_holdings_are_equal_on_our_fixing_day_and_no_other(tmp_path):
    folder = SHARED / "real" / "clou" / "2026"
    result = run(folder / "data", tmp_path, "indxx_cloud", start="2026-05-08", end="2026-05-08")
    capped = [name for name, weight in result.weights().items() if weight == pytest.approx(0.04)]
    shares = pd.read_csv(folder / "clou_holdings_20261023.csv", index_col="Ticker")["Shares Held"]
    prices = pd.read_csv(folder / "data" / "prices.csv")
    closes = prices.pivot(index="date", columns="security_id", values="close")
    values = closes.loc["2026-04-24":"2026-05-08", capped] * shares[capped]
    deviations = (values.div(values.median(axis=1), axis=0) - 1).abs().median(axis=1)
    print(f"CLOU: median deviation of {len(capped)} capped holdings, in %", deviations * 100)

    [(_, _, fixing_day, _)] = result.dates
    assert fixing_day == "2026-04-30"
    assert deviations[fixing_day] < 0.001
    assert deviations.drop(fixing_day).min() > 0.01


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
