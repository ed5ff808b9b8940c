"""Small parts are merged, and the indices of a family take turns at it."""

import datetime as dt
from collections import Counter

import pyarrow as pa
import pytest

from index_pipeline.store.draft import temporary_draft, tiers_due
from index_pipeline.store.manifests import Section


def test_an_eighth_of_a_family_merges_each_night():
    ids = [f"theme_{number:04}" for number in range(1000)]
    for night in range(250, 266):
        tiers = Counter(tiers_due(index_id, night, night + 1) for index_id in ids)
        assert 1000 - tiers[0] == pytest.approx(1000 / 8, rel=0.25)
        assert 1000 - tiers[0] - tiers[1] < 2 * 1000 / 64


def test_a_run_of_several_days_misses_no_turn():
    assert all(tiers_due("plain", day, day + 8) >= 1 for day in range(64))
    assert tiers_due("plain", 5, 5) == 0


@pytest.mark.parametrize("every", [1, 3])
def test_parts_stay_few_and_rows_in_order(every):
    parts, most = [], 0
    days = [dt.date(2024, 1, 1) + dt.timedelta(night) for night in range(400)]
    with temporary_draft() as draft:
        for night, day in enumerate(days):
            rows = pa.table({"date": [day] if night % every == 0 else []})
            parts = draft.append("t", parts, rows, "date", tiers_due("plain", night, night + 1))
            most = max(most, len(parts))
        assert Section(tables={"t": parts}).read("t")["date"].to_pylist() == days[::every]
    assert most <= 15 + 15 + 6  # two tiers that wait for their turn, and 400 / 64 of the third
