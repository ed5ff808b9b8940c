"""A run commits its indices in groups, and they are as independent as with a commit each."""

import threading
import time

import duckdb
import pytest

import index_pipeline
from index_pipeline import StoreError
from index_pipeline.pipeline import batches, run_index
from index_pipeline.pipeline.run import run_indices
from index_pipeline.pipeline.verify import verify_store
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.support.commands import as_json, command

IDS = ["a", "b", "c"]


@pytest.fixture
def store(market):
    """Three indices at 100 on 1 February, and a day more of data that takes them to 105."""
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 110)
    for index_id in IDS:
        market.rules(index=index_id)
    run_indices(market.span("2024-01-29", "2024-02-01").write(), Store(market.store), IDS)
    market.span("2024-01-29", "2024-02-02").write()
    return Store(market.store)


def last_levels(store, ids=IDS):
    return [round(index_pipeline.levels(store.root, each)["level"].iloc[-1], 9) for each in ids]


def groups_after(number, store):
    later = [commit.manifest for commit in store.history() if commit.number > number]
    return [list(manifest["indices"]) for manifest in later[::-1] if manifest["action"] == "run"]


@pytest.mark.parametrize(
    ("limit", "value", "groups"),
    [
        ("MOST_INDICES", 3, [IDS]),
        ("MOST_INDICES", 2, [["a", "b"], ["c"]]),
        ("MOST_ROWS", 1, [["a"], ["b"], ["c"]]),
    ],
)
def test_a_full_group_is_committed(market, store, monkeypatch, limit, value, groups):
    before = store.latest().number
    monkeypatch.setattr(batches, limit, value)
    run_indices(market.data, store, IDS)

    assert groups_after(before, store) == groups
    assert last_levels(store) == [105] * 3
    assert verify_store(store).faults == []
    logged = as_json("log", "--store", store.root)[-3:]
    assert [(row["subject"], row["last_day"]) for row in logged] == [(i, "2024-02-02") for i in IDS]


def test_parents_are_committed_together_before_their_children(market, store):
    for parent in "ab":
        (market.data / "rulebooks" / f"of_{parent}.yaml").write_text(
            "name: Twice\ncurrency: USD\ncalendar: XNYS\n"
            f"variants: {{price: {{base_value: 100}}}}\nof: {{{parent}.price: 200%}}\n"
        )
    before = store.latest().number
    report = run_indices(market.data, store, ["of_a", "of_b"])

    assert report.errors == []
    assert groups_after(before, store) == [["a", "b"], ["of_a", "of_b"]]
    assert last_levels(store, ["of_a", "of_b"]) == [110, 110]


def test_a_fault_of_the_program_after_writing_stops_only_its_index(market, store, monkeypatch):
    write_days = run_index._write_days

    def failing_for_b(draft, attempt, request):
        section = write_days(draft, attempt, request)
        if request.requested.id == "b":
            raise ZeroDivisionError
        return section

    monkeypatch.delenv("INDEX_PIPELINE_DEBUG", raising=False)
    monkeypatch.setattr(run_index, "_write_days", failing_for_b)
    report = run_indices(market.data, store, IDS)

    assert [(error.index_id, error.code) for error in report.errors] == [("b", "internal_error")]
    assert last_levels(store) == [105, 100, 105]
    files = [path for path in store.root.glob("[pc]*/**/*") if path.is_file()]
    assert len(files) == verify_store(store).files  # nothing of b's day is left


def test_a_damaged_file_of_one_index_does_not_undo_those_before_it(market, store, monkeypatch):
    monkeypatch.setattr("index_pipeline.store.draft._MERGED_AT", 2)  # so that the file is read
    monkeypatch.setattr("index_pipeline.pipeline.run_index.tiers_due", lambda *_: 1)
    StoredIndex.latest(store, "b").section.tables["levels"][0].path.unlink()
    with pytest.raises(StoreError, match="store is damaged"):
        run_indices(market.data, store, IDS)
    assert last_levels(store, ["a"]) == [105]


def test_a_run_publishes_and_frees_what_it_has_before_it_waits_for_an_index(market, store):
    run = threading.Thread(target=run_indices, args=(market.data, Store(store.root), IDS))
    with store.lock("index-b"):
        run.start()
        while run.is_alive() and last_levels(store, ["a"]) != [105]:
            time.sleep(0.02)
        with store.lock("index-a"):
            assert last_levels(store) == [105, 100, 100]
    run.join()
    assert last_levels(store) == [105] * 3


def test_the_warehouse_tells_whose_each_row_is_whatever_its_columns(market, store):
    market.rules("variants: {price: {base_value: 1000}, gross: null, net: null}", index="d")
    run_indices(market.write(), store, ["a", "d", "c"])

    with duckdb.connect(store.root / "warehouse.duckdb", read_only=True) as warehouse:
        levels = "select index_id, round(max(level), 9) from levels group by 1 order by 1"
        assert warehouse.sql(levels).fetchall() == [("a", 105), ("b", 100), ("c", 105), ("d", 1050)]
        of_one = "select count(*), count(gross_shares) from holdings where index_id = ?"
        counts = [warehouse.execute(of_one, [each]).fetchone() for each in "bcd"]
        assert counts == [(2 * 2, 2 * 2), (3 * 2, 3 * 2), (3 * 2, 0)]


@pytest.mark.exhaustive
def test_a_large_familys_night_is_shared_with_a_second_process(market, store, monkeypatch):
    monkeypatch.setattr("index_pipeline.cli.commands.run._LARGE_FAMILY", 3)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    market.rules("weighting: {python: 'steps.py:even'}", index="b_in_python")
    market.rulebooks["b_broken"] = "name: [unclosed"
    market.rulebooks["twice_a"] = (
        "{name: Twice, currency: USD, calendar: XNYS, variants: {price: {base_value: 100}},"
        " of: {a.price: 2}}"
    )
    data = market.write()
    (data / "rulebooks" / "steps.py").write_text(
        "def even(rows):\n    return rows.assign(one=1.0)['one']\n"
    )
    (data / "settings.yaml").write_text("indices: [a, b_in_python, b_broken, b, c, twice_a]")
    said = command("run", "--data", data, "--store", store.root, ok=False).output

    # `a` stays with its child, and the next three go.
    assert "Calculating 3 of 6 indices in a second process" in said
    assert "Calculating a\n" in said
    assert "Calculating b\n" not in said
    assert "error bad_rulebook (1)" in said
    assert last_levels(store, [*IDS, "b_in_python", "twice_a"]) == [105] * 4 + [110]
    assert verify_store(store).faults == []
