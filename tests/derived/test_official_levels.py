"""Rulebooks alone meet official levels. The data are not part of the project."""

import pandas as pd
import pytest

from tests.support.tiny_market import SHARED

REAL = SHARED / "real" / "derived"
pytestmark = pytest.mark.skipif(not REAL.is_dir(), reason="needs ../shared/real/derived")


def read(file, column):
    return pd.read_csv(REAL / file, index_col="date")[column].dropna()


def gaps_bp(folder, parent, official, rules):
    folder.series("parent", parent.to_dict())
    folder.series("sofr", (read("sofr.csv", "sofr_pct") / 100).to_dict())
    folder.rules(rules, base=float(official.iloc[0]), base_date=official.index[0])
    own = pd.Series(folder.run().series())[official.index]
    return (own / official - 1).abs() * 1e4


def test_msci_usa_leveraged_2x(folder):
    gaps = gaps_bp(
        folder,
        read("msci_usa.csv", "gross_usd"),
        read("msci_usa.csv", "leveraged_2x_gross_usd"),
        "{calendar: weekdays, of: {parent: 200%}, cash: {rate: sofr, lag: 2}}",
    )
    print(f"worst gap {gaps.max():.3f} bp")
    assert len(gaps) == 1 + 838
    assert gaps.max() <= 0.25


def test_sp500_risk_control_5(folder):
    gaps = gaps_bp(
        folder,
        read("sp500_risk_control.csv", "sp500_total_return"),
        read("sp500_risk_control.csv", "risk_control_5_excess"),
        """
        calendar: XNYS
        of: {parent: 100%}
        exposure: {target: 5%, most: 150%, decays: [0.94, 0.97], lag: 2}
        cash: {rate: sofr, spread: 0.02963%, funded: false}
        """,
    )
    print(f"worst gap {gaps.max():.3f} bp")
    assert len(gaps) == 1 + 33
    assert gaps.max() <= 0.4
