import datetime as dt
import errno
import json
import shutil

import pytest

from tests.support.commands import as_json, command, csv_rows, fingerprint

DAY = "2024-02-02"


def content(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("[!.]*.*")}


@pytest.fixture
def published(desk):
    desk.market.stocks(A=100, B=50)
    desk.market.run(end=DAY)
    return desk


def restate(desk):
    desk.market.price("B", DAY, 51)
    desk.market.write()
    command("restate", *desk.places, "--reason", "a typo")


@pytest.mark.parametrize("was_issued", [True, False])
def test_a_version_is_the_same_bytes_whenever_it_is_written(published, was_issued):
    market = published.market
    first_store = market.store if was_issued else shutil.copytree(market.store, market.folder / "c")
    command("export", "--store", first_store, "--date", DAY, "--out", market.folder / "sent")
    market.action("A", "2024-02-20", "split", ratio=2)
    market.run()
    published.export("--date", DAY, out="audit")
    assert content(market.folder / "sent") == content(market.folder / "audit")


def test_an_earlier_version_can_be_had_again_and_writes_nothing(published):
    folder, too_early = published.folder, dt.datetime.now(dt.UTC)
    published.export("--from", "2024-02-01", out="sent")
    moment = dt.datetime.now(dt.UTC)
    restate(published)
    assert published.export("--date", DAY, out="now").stdout.endswith("v2\n")
    before = fingerprint(published.market.store)
    published.export("--from", "2024-01-01", "--to", DAY, "--as-of", moment, out="audit")
    assert content(folder / "audit") == content(folder / "sent")
    assert fingerprint(published.market.store) == before
    assert "no files" in published.export("--date", DAY, "--as-of", too_early, ok=False).stderr
    # The day before opened at unchanged prices, and keeps its version.
    assert published.export("--date", "2024-02-01").stdout.endswith("v1\n")


def test_a_read_only_store_gives_what_it_would_issue(published, monkeypatch):
    def refuse(folder):
        raise OSError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr("index_pipeline.publish.register.lock_of", refuse)
        assert "not on record" in published.export("--date", DAY, out="copy").stderr
    assert not (published.market.store / "files").exists()
    published.export("--date", DAY)
    assert content(published.folder / "copy") == content(published.folder / "out")


def test_a_folder_with_other_files_under_a_number_is_never_overwritten(published):
    theirs = published.folder / "out" / "plain" / DAY / "v1"
    theirs.mkdir(parents=True)
    (theirs / "manifest.json").write_text("{}")
    assert published.export("--date", DAY).stdout.endswith("v2\n")
    (theirs.with_name("v2") / "levels.csv").write_text("edited")
    assert "not the file that was issued" in published.export("--date", DAY, ok=False).stderr


def test_a_lost_version_is_told_and_its_number_is_not_used_again(published):
    published.export("--date", DAY)
    shutil.rmtree(published.market.store / "files" / "plain" / DAY)
    assert (
        "v1/manifest.json" in command("verify", "--store", published.market.store, ok=False).stderr
    )
    assert published.export("--date", DAY, out="again").stdout.endswith("v2\n")


@pytest.mark.exhaustive
def test_clients_get_notices_and_the_log_has_every_judgement(published):
    market = published.market
    published.export("--date", DAY)
    restate(published)
    market.rules("end_date: 2024-06-28\namendments: [{from: 2024-03-01, weighting: {cap: 60%}}]")
    market.stock("C")
    market.decide("B", "2024-02-06", "replace", other="C")
    market.tables["decisions"][0]["approver"] = "the committee"
    market.add("overrides", date="2024-02-05", security_id="A", close=101, reason="a halt")
    market.write()
    command("restate", *published.places, "--reason", "a new listing")
    market.run()
    published.export("--date", "2024-02-09")

    paths = sorted((published.folder / "out" / "plain" / "notices").iterdir())
    notices = {path.name.partition("_")[0]: csv_rows(path.read_text()) for path in paths[::-1]}
    assert notices.keys() == {"launch", "restatement", "rules", "end"}
    assert {row["key"]: row["new"] for row in notices["launch"]}["first_day"] == "2024-01-31"
    [rule], [end] = notices["rules"], notices["end"]
    assert (rule["date"], rule["key"], rule["new"]) == ("2024-03-01", "weighting.cap", "60%")
    assert end["date"] == "2024-06-28"

    log = as_json("log", "--store", market.store)
    details = {(row["action"], row["detail"], row["approver"]) for row in log}
    assert details >= {
        ("decision", "replace B by C on 2024-02-06", "the committee"),
        ("override", "A closes at 101 on 2024-02-05", None),
        ("rules", "weighting.cap is 60% from 2024-03-01, and was not set", None),
        ("issue", f"{DAY}/v1", None),
        ("issue", f"{DAY}/v2", None),
    }


def test_a_line_that_a_crash_cut_short_is_dropped(published):
    published.export("--date", "2024-02-01")
    journal = published.market.store / "files" / "plain" / "register.jsonl"
    journal.write_bytes(journal.read_bytes() + b'{"time": "2024')
    published.export("--date", DAY)
    assert json.loads(journal.read_text().splitlines()[-1])["item"] == f"{DAY}/v1"
    command("verify", "--store", published.market.store)


@pytest.mark.exhaustive
def test_a_family_that_is_shared_among_processes_gets_the_same_files(desk, monkeypatch):
    desk.market.stocks(A=100, B=50)
    names = [desk.market.rules(index=name) for name in ("first", "second")]
    desk.market.write()
    command("run", *desk.places, *(f"--index={name}" for name in names), "--end", DAY)
    other = shutil.copytree(desk.market.store, desk.folder / "copy")
    command("export", "--store", other, "--date", DAY, "--out", desk.folder / "alone")
    monkeypatch.setattr("index_pipeline.publish.export_many._INDICES_PER_PROCESS", 1)
    assert len(desk.export("--date", DAY).stdout.splitlines()) == 2
    assert content(desk.folder / "out") == content(desk.folder / "alone")


@pytest.mark.parametrize("journal", ["files/plain/register.jsonl", "files/register.jsonl"])
def test_repair_lets_a_journal_go_on_without_its_damaged_line(published, journal):
    published.settings(recipients={"fund": {"to": "../fund"}})
    published.deliver()
    store = published.market.store
    first, rest = (store / journal).read_bytes().split(b"\n", 1)
    (store / journal).write_bytes(damaged := first[:20] + b"\n" + rest)
    refusal = published.deliver(ok=False).stderr
    assert "line 1 is damaged" in refusal and "repair" in refusal

    assert "line 1" in command("repair", "--store", store, ok=False).output
    assert (store / journal).read_bytes() == rest
    assert [path.read_bytes() for path in store.glob(f"damaged/*/{journal}")] == [damaged]
    published.deliver()
