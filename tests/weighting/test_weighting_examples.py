"""The examples of weighting run on the demo market, and keep the limits that they state."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pytest

from index_pipeline.sources.demo import write_market
from tests.support.tiny_market import exactly, run

EXAMPLES = Path(__file__).parents[2] / "examples"
SLACK = 1e-11


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_market(folder, start=dt.date(2023, 10, 2), end=dt.date(2024, 3, 28))
    return folder


def company_weights(data, store, example):
    """Of each review."""
    reviews = run(data, store, EXAMPLES / f"{example}.yaml").reviews
    securities = pd.read_csv(data / "securities.csv").drop_duplicates("security_id")
    issuers = reviews["security_id"].map(securities.set_index("security_id")["issuer_id"])
    by_review = reviews["weight"].groupby([reviews["effective_date"], issuers]).sum()
    return [by_review[day] for day in ("2023-12-15", "2024-03-15")]


@pytest.mark.parametrize(
    ("example", "cap", "large", "large_total"),
    [
        ("sector_caps_in_stages", 0.24, 0.048, 0.5),
        ("company_caps_in_stages", 0.24, 0.045, 0.48),
        ("large_and_small_halves", 0.2, 0.045, 0.5),
        ("five_ten_forty", 0.09, 0.045, 0.36),
    ],
)
def test_stages(data, tmp_path, example, cap, large, large_total):
    for weights in company_weights(data, tmp_path, example):
        assert weights.sum() == exactly(1)
        assert weights.max() <= cap + SLACK
        assert weights[weights > large + SLACK].sum() <= large_total + SLACK


def test_equal_weight_companies(data, tmp_path):
    for weights in company_weights(data, tmp_path, "equal_weight_companies"):
        assert len(weights) < 100  # some of the 100 listings share a company
        assert weights.to_numpy() == exactly(1 / len(weights))
