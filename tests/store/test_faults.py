"""Whatever befalls a run, a reader sees the old commit or the new one."""

import itertools
import json
import shutil
import signal

import duckdb
import pytest

import index_pipeline
from index_pipeline.pipeline.verify import verify_store
from index_pipeline.store.store import FORMAT, Store
from tests.store.saboteur import exit_code, start
from tests.support.commands import command, fingerprint

OLD = [100, 100]  # 2024-01-31 and 02-01
NEW = [*OLD, 50 * 110 / 100 + 50, 50 * 110 / 100 + 50]  # 02-02 and 02-05


@pytest.fixture
def waiting(market):
    """A store with two days, and a data folder with two more."""
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 110)
    market.span("2024-01-29", "2024-02-01").run()
    market.span("2024-01-29", "2024-02-05").write()
    return market


def levels(store, index="plain"):
    rows = index_pipeline.levels(store, index)
    return [round(level, 9) for level in rows[rows["variant"] == "price"]["level"]]


def assert_recovers(data, store):
    assert levels(store) in (OLD, NEW)
    index_pipeline.run(data, store, "plain")
    assert levels(store) == NEW
    assert verify_store(Store(store)).faults == []
    committed = {store / commit.manifest["folder"] for commit in Store(store).history()}
    assert set(store.glob("parts/*/*")) == committed
    assert not list(store.glob("drafts/*"))
    with duckdb.connect(store / "warehouse.duckdb", read_only=True) as warehouse:
        assert warehouse.sql("select count(distinct date) from levels").fetchall() == [(4,)]


@pytest.mark.parametrize(
    ("fault", "code", "stride"),
    [
        ("kill", -signal.SIGKILL, 23),
        ("full", 3, 7),
        pytest.param("kill", -signal.SIGKILL, 1, marks=pytest.mark.exhaustive),
        pytest.param("full", 3, 1, marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.exhaustive
def test_a_run_that_fails_at_any_point_loses_nothing(waiting, tmp_path, fault, code, stride):
    seen = set()
    for nth in itertools.count(1, stride):
        store = shutil.copytree(waiting.store, tmp_path / f"copy{nth}")
        ended = exit_code(start(waiting.data, store, fault=fault, nth=nth))
        seen.add(len(levels(store)))
        assert_recovers(waiting.data, store)
        if ended == 0:
            break
        assert ended == code
    assert nth > 2 * stride
    assert seen == {2, 4}


@pytest.mark.parametrize("limit", [100, 2_500, 50_000])
def test_a_write_that_fails_half_way_loses_nothing(waiting, limit):
    assert exit_code(start(waiting.data, waiting.store, fault="limit", nth=limit)) == 3
    assert_recovers(waiting.data, waiting.store)


@pytest.mark.exhaustive
def test_five_indices_and_a_second_run_of_one_at_once(waiting):
    indices = ["plain", *(waiting.rules(index=f"other{n}") for n in range(4))]
    waiting.write()
    runs = [start(waiting.data, waiting.store, [index]) for index in [*indices, "plain"]]
    while any(run.is_alive() for run in runs):
        assert levels(waiting.store) in (OLD, NEW)
        runs[0].join(0.05)

    assert [exit_code(run) for run in runs] == [0] * 6
    assert [levels(waiting.store, index) for index in indices] == [NEW] * 5
    assert_recovers(waiting.data, waiting.store)


def test_a_users_open_connection_blocks_nothing(waiting):
    days = "select count(distinct date) from levels"
    with duckdb.connect(waiting.store / "warehouse.duckdb") as connection:
        assert exit_code(start(waiting.data, waiting.store)) == 0
        assert connection.sql(days).fetchall() == [(2,)]
    assert_recovers(waiting.data, waiting.store)


def test_a_moved_store_is_whole_without_its_data(waiting, tmp_path):
    moved = shutil.move(waiting.store, tmp_path / "it's [moved], *here*")
    shutil.rmtree(waiting.data)

    assert "plain: 6 levels replicated" in command("verify", "--store", moved).stdout
    with duckdb.connect(moved / "warehouse.duckdb", read_only=True) as warehouse:
        query = (
            "select index_id, count(*), (select count(*) from decisions) from holdings group by 1"
        )
        assert warehouse.sql(query).fetchall() == [("plain", 2 * 2, 0)]
    assert_recovers(waiting.write(), moved)


def test_a_newer_format_is_refused_and_left_alone(waiting):
    head = waiting.store / "HEAD.json"
    head.write_text(json.dumps(json.loads(head.read_text()) | {"format": FORMAT + 1}))
    before = fingerprint(waiting.store)
    for words in (["levels", "--index", "plain"], ["run", "--data", waiting.data], ["verify"]):
        assert (
            "Upgrade index-pipeline" in command(*words, "--store", waiting.store, ok=False).stderr
        )
    assert fingerprint(waiting.store) == before


@pytest.mark.exhaustive
def test_verify_notices_any_changed_or_missing_file(waiting):
    command(
        "export", "--store", waiting.store, "--date", "2024-02-01", "--out", waiting.store / "files"
    )
    files = [p for p in waiting.store.rglob("*") if p.suffix in (".parquet", ".json", ".csv")]
    assert len(files) > 30
    for path in files:
        content = path.read_bytes()
        path.unlink()
        command("verify", "--store", waiting.store, ok=False)
        if path.name != "manifest.json":  # its hashes are checked, but not its other words
            middle = len(content) * 3 // 4
            path.write_bytes(
                content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
            )
            command("verify", "--store", waiting.store, ok=False)
        path.write_bytes(content)
    command("verify", "--store", waiting.store)


def test_verify_notices_a_level_that_the_inputs_do_not_give(waiting, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "index_pipeline.engine.calculation.ledger.rounded", lambda levels, _: levels + 1e-6
        )
        patch.setattr("index_pipeline.pipeline.kinds.basket.prove_basket", lambda *_: None)
        waiting.run()
    assert "6 rows of levels differ" in command("verify", "--store", waiting.store, ok=False).stderr
