"""In pieces, with only the data known by then, or at once: the same tables."""

import datetime as dt
import random

import pytest

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.pipeline.run import run_indices
from index_pipeline.pipeline.verify import verify_store
from index_pipeline.sources.demo import write_market
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.support.commands import fingerprint

pytestmark = pytest.mark.exhaustive
FIRST, START, LAST = dt.date(2020, 7, 1), dt.date(2021, 7, 1), dt.date(2022, 6, 30)
# Selection, fixing and effective days, the days between them, and a holiday.
CUTS = ["2021-10-08", "2021-11-08", "2021-11-25", "2021-11-30", "2021-12-17", "2022-01-18"]


def run(folder, end):
    write_market(folder / "data", start=FIRST, end=end)
    report = run_indices(folder / "data", Store(folder / "store"), start=START)
    assert not report.errors
    assert not [finding for finding in report.findings if finding.code == "restatement_due"]
    return Store(folder / "store")


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), LAST)


def every_weekday():
    days = (dt.date(2021, 10, 1) + dt.timedelta(n) for n in range(115))
    return [str(day) for day in days if day.weekday() < 5]


def random_days():
    return sorted(str(START + dt.timedelta(n)) for n in random.Random(4).sample(range(360), 25))


@pytest.mark.parametrize(
    "cuts",
    [CUTS, every_weekday(), random_days()],
    ids=["around reviews", "day by day", "at random"],
)
def test_pieces_give_the_same_tables_to_the_last_bit(at_once, tmp_path, cuts):
    for end in [*map(dt.date.fromisoformat, cuts), LAST]:
        store = run(tmp_path, end)

    assert len(store.latest().indices) == 5
    for index in store.latest().indices:
        for name, spec in RESULT_TABLES.items():
            whole, pieces = (
                StoredIndex.latest(each, index)
                .table(name)
                .sort_by([(k, "ascending") for k in spec.key])
                for each in (at_once, store)
            )
            assert pieces.equals(whole), (index, name)
    assert verify_store(store).faults == []


def test_a_repeated_run_changes_nothing(at_once):
    before = fingerprint(at_once.root)
    run(at_once.root.parent, LAST)
    assert fingerprint(at_once.root) == before


def test_the_records_account_for_every_day(at_once):
    """Each close and open gives its level, and the contributions lead from one to the next."""
    for index in at_once.latest().indices:
        published = StoredIndex.latest(at_once, index)
        history, variant = ConstituentHistory(published, START, LAST), published.variants[-1]
        for day in history.days[:-1]:
            following = history.after(day)
            level, later = (history.levels[d, variant]["unrounded_level"] for d in (day, following))
            closing, opening = history.closing(day, variant), history.opening(day, variant)
            assert closing.value / closing.divisor == pytest.approx(level, rel=1e-12)
            assert opening.value / opening.divisor == pytest.approx(level, rel=1e-12)
            shares = {n: p.shares for n, p in history.closing(following, variant).positions.items()}
            assert {name: p.shares for name, p in opening.positions.items()} == shares
            points = sum(row.total_points for row in history.contributions(following, variant))
            assert level + points == pytest.approx(later, rel=1e-12)
