import shutil

import pytest

from tests.support.commands import as_json, command

pytestmark = pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH")
DAY = "2024-02-02"


@pytest.fixture
def waiting(desk):
    desk.market.stocks(A=100, B=50, C=20)
    desk.market.price("A", DAY, 103)
    desk.settings(recipients={"fund": {"to": "../fund"}}, approvers="allowed_signers")
    desk.market.run(end=DAY)
    return desk


def test_nothing_leaves_until_an_allowed_key_has_signed_it(waiting):
    first, stranger = waiting.key("first"), waiting.key("stranger", allowed=False)
    store, fund = waiting.market.store, waiting.folder / "fund"
    assert "awaiting approval" in waiting.deliver(ok=False).stderr
    assert "awaiting approval" in command("status", "--store", store, "--check", ok=False).stderr
    assert "not among the allowed" in waiting.approve(stranger, ok=False).stderr
    declined = command("approve", *waiting.places, "--key", first, stdin="n\n", ok=False)
    # A third of the index has risen by 3%.
    assert [f"{DAY}/v1", "price", "101.0000", "+100.00"] in map(
        str.split, declined.stdout.splitlines()
    )
    assert "0 failed" in declined.stdout
    waiting.deliver(ok=False)
    assert not fund.exists()

    assert "Approved by first@example.com" in waiting.approve(first).stdout
    waiting.deliver()
    assert (fund / "plain" / DAY / "v1" / "levels.csv").exists()
    assert "Signatures that hold: 1" in command("verify", "--store", store).stdout
    assert "Nothing awaits" in waiting.approve(first).stdout

    [statement] = (store / "approvals").glob("*.json")
    statement.write_text(statement.read_text().replace('"commit": ', '"commit": 1', 1))
    assert "no sound approval" in command("verify", "--store", store, ok=False).stderr


@pytest.mark.parametrize(
    "judgement",
    [
        "decision",
        *(
            pytest.param(each, marks=pytest.mark.exhaustive)
            for each in ("override", "restate", "rules", "accept")
        ),
    ],
)
@pytest.mark.exhaustive
def test_whoever_made_a_judgement_cannot_approve_it(waiting, monkeypatch, judgement):
    first, second, market = waiting.key("first.desk"), waiting.key("second"), waiting.market
    waiting.approve(first)
    if judgement == "decision":
        market.decide("C", "2024-02-05", "remove")
        market.tables["decisions"][0]["approver"] = "First Desk"
    else:
        monkeypatch.setenv("INDEX_PIPELINE_USER", "first.desk")
    if judgement == "override":
        market.add("overrides", date="2024-02-05", security_id="A", close=104, reason="a halt")
    elif judgement == "restate":
        market.price("A", DAY, 104)
        market.write()
        command("restate", *waiting.places, "--reason", "a typo")
    elif judgement == "rules":
        market.rules("name: Renamed")
    elif judgement == "accept":
        market.price("A", "2024-02-05", 140)
    market.run(end="2024-02-05")
    if judgement == "accept":
        command("accept", "--store", market.store, "*", "--reason", "real news")
    refusal = waiting.approve(first, ok=False)
    assert f", {judgement}: " in refusal.stdout
    assert "someone else must approve" in refusal.stderr
    waiting.approve(second)
    market.run(end="2024-02-06")
    assert "since the last approval: none" in waiting.approve(first).stdout


def test_an_approval_covers_only_the_bytes_that_it_signed_and_a_key_that_is_still_allowed(waiting):
    waiting.approve(waiting.key("first"))
    (waiting.market.data / "allowed_signers").unlink()
    assert "cannot be read" in waiting.deliver(ok=False).stderr
    second = waiting.key("second")
    waiting.deliver(ok=False)
    waiting.approve(second)
    levels = waiting.market.store / "files" / "plain" / DAY / "v1" / "levels.csv"
    levels.write_text(levels.read_text().replace("101", "102"))
    assert "has been changed" in waiting.deliver(ok=False).stderr
    assert not (waiting.folder / "fund" / "plain" / DAY).exists()
    states = {
        row["item"]: row["state"] for row in as_json("deliveries", "--store", waiting.market.store)
    }
    assert states[f"{DAY}/v1"] == "failed"


@pytest.mark.exhaustive
def test_a_judgement_stays_with_its_versions_and_a_pattern_is_nobody(waiting, monkeypatch):
    first, second = waiting.key("first"), waiting.key("second")
    waiting.approve(first)
    monkeypatch.setenv("INDEX_PIPELINE_USER", "first")
    waiting.market.price("A", DAY, 104)
    waiting.market.write()
    command("restate", *waiting.places, "--reason", "a typo")
    command("approve", *waiting.places, "--key", second, "--yes", "--date", "2024-02-01")
    assert "someone else must approve" in waiting.approve(first, ok=False).stderr
    signers = waiting.market.data / "allowed_signers"
    signers.write_text(signers.read_text().replace("first@", "*@"))
    assert "is a pattern" in waiting.approve(first, ok=False).stderr
