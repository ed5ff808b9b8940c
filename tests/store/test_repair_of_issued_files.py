"""`repair` issues a damaged daily file or notice again, and says what only a backup has."""

import shutil

import pytest

from tests.store.test_repair import cut, lose, repair
from tests.support.commands import command, fingerprint


@pytest.fixture
def issued(market, tmp_path):
    """Two evenings with a split that is announced, and a restatement of the first."""
    market.stocks(A=100, B=50)
    market.action("B", "2024-02-06", "split", ratio=2)
    for day in ("2024-02-01", "2024-02-02"):
        market.span("2024-01-29", day).run()
        command("export", "--store", market.store, "--date", day, "--out", tmp_path / "out")
    market.price("A", "2024-02-01", 101)
    command("restate", "--data", market.write(), "--store", market.store, "--reason", "A close")
    return market.store / "files" / "plain"


def test_every_version_and_notice_comes_back_byte_for_byte(issued):
    store, before = issued.parents[1], fingerprint(issued)
    assert {path.name for path in issued.glob("*/v*")} == {"v1", "v2"}
    for folder in (issued / "2024-02-01" / "v1", issued / "notices"):
        shutil.rmtree(folder)
    for path in [*issued.glob("*/v2/*"), *issued.glob("2024-02-02/v1/*.csv")]:
        cut(path)
    assert "lost" not in repair(store).values()
    assert fingerprint(issued) == before
    command("verify", "--store", store)


@pytest.mark.exhaustive
@pytest.mark.parametrize("harm", [lose, cut])
def test_a_journal_is_named_as_lost(issued, harm):
    harm(journal := issued / "register.jsonl")
    assert repair(issued.parents[1], ok=False) == {journal: "lost"}
