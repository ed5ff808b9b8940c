"""Two stocks, of which ALDER rises 10% on the third day."""

import pandas as pd
import pytest
import yaml

DAYS = ["2024-03-01", "2024-03-04", "2024-03-05", "2024-03-06"]


@pytest.fixture
def rules():
    return {
        "name": "Two Trees",
        "currency": "USD",
        "calendar": "XNYS",
        "variants": {"price": {"base_value": 1000, "base_date": "2024-03-01"}},
        "reviews": {"months": "quarterly", "effective": {"day": "first friday"}},
        "weighting": {"by": "equal"},
    }


@pytest.fixture
def tables():
    securities = pd.DataFrame({"security_id": ["ALDER", "BIRCH"], "name": ["Alder", "Birch"]})
    prices = {
        "date": pd.to_datetime(DAYS).repeat(2),
        "security_id": ["ALDER", "BIRCH"] * 4,
        "close": [100.0, 50, 100, 50, 110, 50, 110, 52],
    }
    return {
        "securities": securities.assign(
            security_type="common", exchange="XNYS", currency="USD", country_incorporation="US"
        ),
        "prices": pd.DataFrame(prices),
    }


@pytest.fixture
def folder(tmp_path, tables, rules):
    """The same as a data folder, with the rules as the index `two_trees`."""
    data = tmp_path / "data"
    (data / "rulebooks").mkdir(parents=True)
    (data / "rulebooks" / "two_trees.yaml").write_text(yaml.safe_dump(rules))
    for name, frame in tables.items():
        frame.to_csv(data / f"{name}.csv", index=False)
    return data
