"""Dividends, and a fitted cap, against real levels. The data are not part of the project."""

from pathlib import Path

import pandas as pd
import pytest

from tests.support.tiny_market import SHARED, run

pytestmark = pytest.mark.skipif(
    not (SHARED / "real").is_dir(), reason="the reference data in ../shared are absent"
)
EXAMPLES = Path(__file__).parents[2] / "examples"


def gaps_in_bp(ours: dict[str, float], file: Path) -> pd.Series:
    """By day, with both scaled to their first."""
    theirs = pd.read_csv(file, index_col=0).iloc[:, 0].sort_index()
    ratios = pd.Series(ours)[theirs.index] / theirs
    return (ratios / ratios.iloc[0] - 1) * 1e4


def test_nifty_equal_weight_with_its_extra_review_as_one_line(tmp_path):
    folder = SHARED / "real/nifty_equal"
    result = run(folder / "data", tmp_path, EXAMPLES / "nifty_equal.yaml")
    gaps = gaps_in_bp(result.series("gross"), folder / "official_gross.csv")
    print(f"Nifty50 Equal Weight: within {gaps.abs().max():.2f} bp on {len(gaps)} days")
    assert len(gaps) == 826
    assert gaps.abs().max() <= 0.75


@pytest.mark.exhaustive
def test_the_total_return_of_the_sp500(tmp_path):
    """The expected figures are those of the notes that come with the data."""
    folder = SHARED / "real/spx_2021"
    result = run(folder / "data", tmp_path, "spx")
    gross, price = (
        gaps_in_bp(result.series(variant), folder / f"official_{variant}.csv")
        for variant in ("gross", "price")
    )
    figures = [gross.abs().max(), price.abs().max(), abs(gross.iloc[-1] - price.iloc[-1])]
    measured = [round(float(figure), 1) for figure in figures]
    print(f"S&P 500 on {len(gross)} days: gross, price, and their last ratio, in bp: {measured}")
    assert (len(gross), measured) == (450, [26.5, 25.0, 1.8])


@pytest.mark.parametrize(
    ("index", "widest"), [("ise_cloud", 101.1), (EXAMPLES / "ise_cloud_capped.yaml", 42.9)]
)
def test_the_fitted_cap_brings_ise_cloud_closer_to_its_fund(tmp_path, index, widest):
    folder = SHARED / "real/skyy_2026"
    result = run(folder / "data", tmp_path, index, start="2026-06-18")
    gaps = gaps_in_bp(result.series("price"), folder / "skyy_nav.csv")
    print(f"{result.index}: within {gaps.abs().max():.1f} bp of SKYY on {len(gaps)} days")
    assert (len(gaps), round(gaps.abs().max(), 1)) == (45, widest)
