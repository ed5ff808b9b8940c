"""Each file of a store is lost or cut short in turn, and `repair` brings it back."""

import json
import re
import shutil
from pathlib import Path

import duckdb
import pytest
from pytest import approx

import index_pipeline
from index_pipeline.pipeline.verify import verify_store
from index_pipeline.store import manifests
from index_pipeline.store.store import FORMAT, Store
from index_pipeline.store.stored_index import StoredIndex
from tests.selection.test_member_of import banded
from tests.store.test_released_formats import history
from tests.support.commands import as_json, command, fingerprint
from tests.support.tiny_market import Market

DOUBLE = "name: Double\ncurrency: USD\ncalendar: weekdays\nof: {plain.price: 2}\n"
DOUBLE += "variants: {price: {base_value: 100}}\n"
OTHER_TABLES = {"inputs": "prices", "acceptances": "acceptances"}
DAYS = [f"2024-02-{day:02}" for day in (1, 2, 5, 6, 7, 8, 9, 12, 13, 14, 15, 16, 19, 20, 21, 22)]


def drop(data, day, a, name=None):
    text = f"date,security_id,close,volume\n{day},A,{a},1000\n{day},B,50,1000\n"
    (data / "prices" / f"{name or day}.csv").write_text(text)


def live(folder, nights):
    """Daily drops, a correction that is restated, a stop, an acceptance and a derived index."""
    market = Market(folder, "2024-01-29", "2024-01-31")
    market.stocks(A=100, B=50)
    market.action("B", "2024-02-02", "dividend", amount=0.5)
    data, places = market.write(), ["--data", market.data, "--store", market.store]
    (data / "prices").mkdir()
    (data / "prices.csv").rename(data / "prices" / "2024-01.csv")
    (data / "rulebooks" / "double.yaml").write_text(DOUBLE)
    run = ["run", *places, "--index", "double"]
    command(*run)
    for night, day in enumerate(DAYS[:nights]):
        drop(data, day, 101 + night)
        command(*run)
    drop(data, DAYS[0], 100.5, name=f"{DAYS[0]}_fix")
    command(*run)
    command("restate", *places, "--reason", "A wrong close")
    command(*run, "--end", DAYS[nights], ok=False)  # its prices are missing
    command("accept", "--store", market.store, "prices_missing*", "--reason", "An outage")
    return market


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    return live(tmp_path_factory.mktemp("lived"), nights=1)


@pytest.fixture
def store(lived, tmp_path):
    return shutil.copytree(lived.store, tmp_path / "store")


def lose(path):
    path.unlink()
    manifests._shared_base.cache_clear()  # a new process would not remember it


def cut(path):
    content = path.read_bytes()
    lose(path)
    path.write_bytes(content[: len(content) // 2])


def recorded(store):
    """The files of the commits, and the notices."""
    patterns = ("commits/*/*", "parts/*/*/*", "files/*/notices/*")
    return {path: path.read_bytes() for pattern in patterns for path in store.glob(pattern)}


def kind_of(path):
    return re.sub(r"[-_]?\d\w*", "", path.name)


def repair(store, data=None, ok=True):
    rows = as_json("repair", "--store", store, *(["--data", data] if data else []), ok=ok)
    return {store / row["file"]: row["outcome"] for row in rows}


def levels(store, index="plain"):
    rows = index_pipeline.levels(store, index)
    return list(rows[rows["variant"] == "price"]["level"])


def latest_part(store, section, table):
    return Store(store).latest().section(section).tables[table][-1].path


@pytest.mark.exhaustive
@pytest.mark.parametrize("harm", [lose, cut])
def test_each_kind_of_file_comes_back_byte_for_byte(lived, store, harm):
    before = recorded(store)
    kinds = {kind_of(path): path for path in sorted(before, key=lambda p: p.stat().st_mtime_ns)}
    assert len(kinds) > 25
    for path in kinds.values():
        harm(path)
        assert repair(store, lived.data).keys() == {path}
        assert path.read_bytes() == before[path]
    kept = [path for path in store.glob("damaged/**/*") if path.is_file()]
    assert len(kept) == (len(kinds) if harm is cut else 0)
    assert [row["action"] for row in as_json("log", "--store", store)].count("repair") >= len(kinds)
    command("verify", "--store", store)


@pytest.mark.exhaustive
def test_every_part_and_section_of_many_nights_comes_back_at_once(tmp_path):
    market = live(tmp_path, nights=15)
    parts = StoredIndex.find(Store(market.store).numbered(32), "plain").section.tables["levels"]
    assert parts[0].tier == 1  # so merged parts are among them
    before = recorded(market.store)
    for pattern in ("parts/*/*/*.parquet", "commits/*/*", "parts/*/*/[ian]*.json"):
        lost = [*market.store.glob(pattern)]
        for path in lost:
            lose(path)
        assert repair(market.store, market.data).keys() == set(lost)
        # Nothing records the `--end` that the stopped run was given.
        changed = {kind_of(path) for path, _ in before.items() - recorded(market.store).items()}
        assert changed <= {"notices.json"}
    command("verify", "--store", market.store)


def test_a_whole_store_is_left_as_it_is(lived):
    store = lived.store
    before = fingerprint(store)
    assert "No file is missing or damaged" in command("repair", "--store", store).stderr
    assert fingerprint(store) == before


@pytest.mark.parametrize("harm", [lose, cut])
def test_head_the_last_manifest_and_the_warehouse_at_once(store, harm):
    last = Store(store).latest()
    for name in ("HEAD.json", last.pointer.name, "warehouse.duckdb"):
        harm(store / name)
    said = command("levels", "--store", store, "--index", "plain", ok=False).stderr
    assert "The store is damaged" in said
    assert "index-pipeline repair" in said

    assert sorted(repair(store).values()) == ["rebuilt", "rebuilt", "restored"]
    assert Store(store).latest().manifest["parent"] == list(last.pointer)
    with duckdb.connect(store / "warehouse.duckdb", read_only=True) as warehouse:
        assert warehouse.sql("select count(*) from acceptances").fetchall() == [(1,)]


def test_a_head_from_an_older_backup_moves_on(store):
    last, older = Store(store).latest(), Store(store).numbered(2)
    (store / "HEAD.json").write_text(json.dumps({"format": FORMAT, "commit": older.pointer}))
    assert repair(store) == {store / "HEAD.json": "rebuilt"}
    assert Store(store).latest().number == last.number + 1


def test_without_its_manifest_and_its_folder_the_last_commit_is_lost(store):
    last = Store(store).latest()
    shutil.rmtree(store / last.manifest["folder"])
    lose(store / last.pointer.name)
    said = command("repair", "--store", store, ok=False).output
    assert f"back at commit {last.number - 1}" in said
    assert levels(store) == approx([100, 50 * 100.5 / 100 + 50])
    command("verify", "--store", store)


def test_a_killed_runs_damaged_note_costs_no_file(store):
    before, folder = recorded(store), Store(store).latest().manifest["folder"]
    for suffix in ("lock", "commit"):
        (store / "drafts" / f"{'_'.join(folder.split('/')[1:])}.{suffix}").write_text("")
    with Store(store).draft():
        assert recorded(store) == before


def test_a_newer_format_is_not_repaired(store):
    (store / "HEAD.json").write_text(json.dumps({"format": FORMAT + 1}))
    before = fingerprint(store)
    assert "Upgrade" in command("repair", "--store", store, ok=False).stderr
    assert fingerprint(store) == before


def test_a_run_says_that_a_lost_part_is_damage(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-01", 102)
    market.span("2024-01-29", "2024-02-01").run()
    lose(latest_part(market.store, "index/plain", "holdings"))
    with pytest.raises(
        index_pipeline.StoreError, match=r"damaged: .*holdings.* is missing.*repair"
    ):
        market.span("2024-01-29", "2024-02-02").run()
    assert [*repair(market.store).values()] == ["restored"]
    assert market.run().held("2024-02-01") == approx({"A": 51 / 101, "B": 50 / 101})


def test_inputs_need_the_data_folder(lived, store):
    lose(path := latest_part(store, "inputs", "securities"))
    said = command("repair", "--store", store, ok=False).output
    assert "give --data" in said
    assert "still stops" in said
    command("verify", "--store", store, ok=False)
    assert repair(store, lived.data) == {path: "restored"}


def test_a_file_that_has_grown_gives_the_lines_that_it_had(market):
    market.stocks(A=100, B=50)
    market.span("2024-01-29", "2024-02-01").run()
    lose(path := latest_part(market.store, "inputs", "prices"))
    with (market.data / "prices.csv").open("a") as file:
        file.write("2024-02-02,A,110,1000\n2024-02-02,B,50,1000\n")
    assert repair(market.store, market.data) == {path: "restored"}


@pytest.mark.exhaustive
def test_rewritten_prices_stand_in_if_they_give_the_levels(market):
    market.stocks(A=100, B=50)
    market.span("2024-01-29", "2024-02-01").run()
    lose(path := latest_part(market.store, "inputs", "prices"))
    market.price("A", "2024-02-02", 110)
    market.span("2024-01-29", "2024-02-02").write()  # B's rows move down
    assert repair(market.store, market.data) == {path: "stand-in"}
    assert not market.run().warnings
    assert levels(market.store) == approx([100, 100, 105])
    command("verify", "--store", market.store)


@pytest.mark.exhaustive
def test_a_correction_does_not_pass_for_the_lost_prices(market):
    market.stocks(A=100, B=50)
    market.run()
    lose(path := latest_part(market.store, "inputs", "prices"))
    market.price("A", "2024-02-05", 102)
    market.price("A", "2024-02-06", 100)
    market.write()
    said = command("repair", "--store", market.store, "--data", market.data, ok=False).output
    assert re.search(rf"{path.name} +lost .*put back prices.csv", said)
    assert "runs go on" in said
    assert "restatement_due" in market.span("2024-01-29", "2024-02-12").run().warnings
    assert "cannot be replicated" in command("verify", "--store", market.store, ok=False).stderr


def lose_with_the_first_prices(lived, store, tmp_path, *patterns):
    """The corrected close now stands in the day's own file, so the first one is gone for good."""
    data = shutil.copytree(lived.data, tmp_path / "data")
    (data / "prices" / f"{DAYS[0]}_fix.csv").rename(data / "prices" / f"{DAYS[0]}.csv")
    for path in [path for pattern in patterns for path in store.glob(pattern)]:
        cut(path)
    return data


@pytest.mark.exhaustive
def test_a_restatement_comes_back_from_todays_inputs_and_its_notice(lived, store, tmp_path):
    record = latest_part(store, "index/plain", "restatements")
    data = lose_with_the_first_prices(lived, store, tmp_path, "parts/*/*/*.parquet")
    outcomes = repair(store, data, ok=False)
    assert outcomes[record] == outcomes[latest_part(store, "index/plain", "levels")] == "restored"
    drop(data, DAYS[1], 104)
    command("run", "--data", data, "--store", store, "--index", "double")
    assert levels(store) == approx([100, 50 * 100.5 / 100 + 50, 50 * 104 / 100 + 50])


@pytest.mark.exhaustive
def test_a_record_that_stays_lost_can_be_written_off(lived, store, tmp_path):
    lost = [
        "parts/*/*/restatements*",
        "parts/*/*/levels*",
        "parts/*/*/prices*",
        "files/*/notices/*",
    ]
    data = lose_with_the_first_prices(lived, store, tmp_path, *lost)
    places = ["--data", data, "--store", store]
    assert "`repair --write-off` goes on" in command("repair", *places, ok=False).stderr
    said = command("repair", *places, "--write-off", ok=False).output
    assert re.search(r"written off +index/plain, restatements: its 3 rows", said)
    assert "runs go on" in said
    drop(data, DAYS[0], 102)
    command("restate", *places, "--reason", "Another close")
    assert levels(store) == approx([100, 50 * 102 / 100 + 50])
    with duckdb.connect(store / "warehouse.duckdb", read_only=True) as warehouse:
        reasons = warehouse.sql("select distinct reason from restatements").fetchall()
    assert reasons == [("Another close",)]
    assert sum("restatements" in each for each in verify_store(Store(store)).written_off) == 2


def test_results_that_come_out_otherwise_are_not_put_in(market, monkeypatch):
    market.stocks(A=100, B=50)
    with monkeypatch.context() as patch:
        patch.setattr("index_pipeline.engine.calculation.ledger.rounded", lambda x, _: x + 1e-6)
        patch.setattr("index_pipeline.pipeline.kinds.basket.prove_basket", lambda *_: None)
        market.run()
    lose(path := latest_part(market.store, "index/plain", "levels"))
    assert repair(market.store, ok=False) == {path: "lost"}
    assert not path.exists()
    said = command("repair", "--store", market.store, "--write-off", ok=False).stderr
    assert "into a new --store" in said


@pytest.mark.exhaustive
@pytest.mark.parametrize("version", range(1, FORMAT))
def test_each_kind_of_file_of_a_released_store(tmp_path, version):
    original = tmp_path / "original"
    shutil.unpack_archive(Path(__file__).with_name(f"format_{version}.zip"), original)
    market = history(Market(tmp_path))
    market.write()
    files = {kind_of(path): path for path in sorted(original.glob("parts/*/*/[ai]*.json"))}
    harmed = [*files.values(), *sorted(original.glob("commits/*/*"))[-2:]]
    harmed += [latest_part(original, "index/plain", name) for name in ("levels", "findings")]
    harmed += [latest_part(original, name, table) for name, table in OTHER_TABLES.items()]
    for path in harmed:
        shutil.rmtree(market.store, ignore_errors=True)
        shutil.copytree(original, market.store)
        cut(market.store / path.relative_to(original))
        # The files that those loads read have changed since.
        repair(market.store, market.data, ok=not path.name.startswith("inputs"))
        assert market.run().level("2024-02-20") == approx(110 * (0.5 + 0.5 * 55 / 50))
        command("verify", "--store", market.store)


@pytest.mark.exhaustive
def test_indices_that_read_each_others_members(market):
    banded(market).run("small", end="2024-02-05")
    market.run("small")
    before = recorded(market.store)
    for pattern in ("parts/*/*/[lw]e*.parquet", "parts/*/*/index-*.json"):
        for path in [*market.store.glob(pattern)]:
            lose(path)
        assert set(repair(market.store, market.data).values()) == {"restored"}
    assert before.items() <= recorded(market.store).items()
