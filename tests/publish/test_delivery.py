import shutil

import pytest

from index_pipeline.publish.delivery.destinations import Drop
from tests.support.commands import as_json, command

DAY = "2024-02-02"


@pytest.fixture
def published(desk):
    desk.market.stocks(A=100, B=50)
    desk.market.rules(index="other")
    desk.market.rules()
    desk.market.write()
    command("run", *desk.places, "--index", "plain", "--index", "other", "--end", DAY)
    return desk


def names_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_each_gets_its_own_once_and_a_failure_holds_up_nobody(published):
    folder, store = published.folder, published.market.store
    assert "deliver" not in command("status", "--store", store).output
    (folder / "blocked").write_text("a file, where a folder should be")
    press = {"to": "../press", "indices": ["plain"], "files": ["levels"], "formats": ["csv"]}
    published.settings(recipients={"blocked": {"to": "../blocked"}, "press": press})
    assert "blocked: " in published.deliver(ok=False).stderr
    assert names_in(folder / "press") == {
        f"plain/{DAY}/v1/{n}" for n in ("levels.csv", "manifest.json")
    }
    check = command("status", "--store", store, "--check", ok=False)
    assert "blocked has" in check.stderr
    assert "press" not in check.stderr

    (folder / "blocked").unlink()
    shutil.rmtree(folder / "press")  # the recipient has collected its files
    published.deliver()
    assert not (folder / "press").exists()
    for name in names_in(folder / "blocked"):
        assert (folder / "blocked" / name).read_bytes() == (store / "files" / name).read_bytes()
    assert as_json("deliveries", "--store", store, "--outstanding") == []

    published.market.run(end="2024-02-06")
    outstanding = as_json("deliveries", "--store", store, "--outstanding")
    assert {row["state"] for row in outstanding} == {"not issued"}
    published.export("--date", "2024-02-06", "--index", "plain")  # which leaves a day out
    published.deliver()
    assert {path.name for path in (folder / "press" / "plain").iterdir()} == {
        "2024-02-05",
        "2024-02-06",
    }


def test_a_broken_transfer_goes_on_with_the_file_that_broke(published, monkeypatch):
    put, tried = Drop.put, []

    def flaky(drop, name, content):
        tried.append(name)
        if len(tried) == 4:
            raise ConnectionResetError
        put(drop, name, content)

    monkeypatch.setattr(Drop, "put", flaky)
    published.settings(recipients={"fund": {"to": "../fund", "indices": "plain"}})
    published.deliver()
    assert tried[3] == tried[4]
    assert len(tried) == len(names_in(published.folder / "fund")) + 1
    assert tried[-1].endswith("manifest.json")


def test_faulty_settings_send_nothing_and_quote_no_secret(published):
    settings = published.market.data / "delivery.yaml"
    assert "has no delivery.yaml" in published.deliver(ok=False).stderr
    for text, said in {
        "recipients: {fund: {to: out, indices: [plian]}}": "Did you mean 'plain'",
        "recipients: {fund: {to: out, indices: []}}": "indices: ",
        "recipients: {fund: {to: out, file: [levels]}}": "Did you mean 'files'",
        "recipients: {fund: {to: out, files: [level]}}": "Did you mean 'levels'",
        "recipients: {fund: {to: out}}\napprovers:": "name one file",
        "recipients: {fund: {to: 'ftp://me:hunter2@127.0.0.1/in'}}": "sftp:// or s3://",
        "recipients: {fund: {to: 'sftp:/me:hunter2@127.0.0.1/in'}}": "it is no folder",
        "recipients: {fund: {to: '${WHERE}'}}": "it is no folder",
        "recipients: {fund: {to: '~nobody-here/in'}}": "is unknown",
        "recipients: {fund: {to: out, options: {password: hunter2: x}}}": "not valid YAML",
    }.items():
        settings.write_text(text)
        output = published.deliver(ok=False).output
        assert said in output
        assert "hunter2" not in output
    assert not (published.market.data / "out").exists()


def test_a_day_that_a_restatement_has_removed_is_not_sent(published):
    published.market.rules("calendar: XNYS", index="listed")
    published.market.run(end="2024-02-05")
    published.export("--from", DAY, "--index", "listed")
    published.market.holiday("XNYS", DAY)
    published.market.write()
    command("restate", *published.places, "--index", "listed", "--reason", "a closure")
    published.settings(recipients={"fund": {"to": "../fund", "indices": "listed"}})
    published.deliver()
    sent = {path.name for path in (published.folder / "fund" / "listed").iterdir()}
    assert sent == {"2024-02-05", "notices"}
