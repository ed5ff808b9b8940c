"""A store of each earlier format opens whole, verifies, and goes on.

format_N.zip holds `history` as that release wrote it, without the warehouse. Never make one again.
"""

import shutil
from pathlib import Path

import pytest
from pytest import approx

from index_pipeline.store.store import FORMAT
from tests.support.commands import as_json, command

RULES = """
reviews:
  months: monthly
  selection: {day: first session}
  fixing: {day: second friday}
  effective: {day: third friday}
"""


def history(market):
    """From 2024-01-19. A's close of 02-02 was restated from 104, and a review is fixed on 02-09."""
    market.span("2023-12-28", "2024-02-20").stocks(A=100, B=50)
    market.rules(RULES)
    market.price("A", "2024-02-02", 102)
    market.price("A", "2024-02-05", 120)
    market.price("B", "2024-02-20", 55)
    market.halt("B", "2024-01-23", "2024-01-25")
    return market


@pytest.mark.parametrize("version", range(1, FORMAT))
def test_a_released_store_opens_and_goes_on(market, version):
    shutil.unpack_archive(Path(__file__).with_name(f"format_{version}.zip"), market.store)
    command("verify", "--store", market.store)
    log = as_json("log", "--store", market.store)
    assert [entry["action"] for entry in log] == ["load", "run", "load", "restate", "accept"]
    then = as_json("levels", "--store", market.store, "--index", "plain", "--as-of", log[1]["time"])
    assert [row["level"] for row in then if row["date"] == "2024-02-02"] == approx([102] * 3)

    result = history(market).run()
    assert not result.warnings
    assert result.level("2024-02-02") == approx(101)
    assert result.level("2024-02-20") == approx(110 * (0.5 + 0.5 * 55 / 50))
