"""After an upgrade that mends a fault, the days that it spoiled are shown, and can be restated."""

from unittest import mock

import pytest

import index_pipeline
from index_pipeline import engine
from index_pipeline.engine.calculation.start_of_day import StartOfDay
from index_pipeline.engine.selection.pending_reviews import PendingReviews
from index_pipeline.proof.verdict import Verdict
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.support.commands import command
from tests.support.tiny_market import exactly


@pytest.fixture
def upgraded(market):
    """An earlier engine lost A's split of 5 February, and published 25 + 50 up to the 6th."""
    market.stocks(A=100, B=50)
    market.action("A", "2024-02-05", "split", ratio=2)
    market.price("A", "2024-02-05", 50)
    with (
        mock.patch.object(engine, "REVISION", engine.REVISION - 1),
        mock.patch.object(StartOfDay, "apply_action"),
        mock.patch.object(Verdict, "fail"),
    ):
        assert market.run(end="2024-02-06").level("2024-02-06") == exactly(75)
    return market


def test_the_next_run_names_the_days_and_does_not_go_on_from_them(upgraded):
    with pytest.raises(index_pipeline.DataError) as raised:
        upgraded.run()
    [stop] = raised.value.findings
    assert stop.code == "restatement_due"
    assert "the release of index-pipeline changed" in stop.message
    assert "2 published days from 2024-02-05 to 2024-02-06 are affected" in stop.message
    assert "date 2024-02-05" in command("verify", "--store", upgraded.store, ok=False).output


@pytest.mark.parametrize(
    ("words", "levels"),
    [
        (["restate"], [100, 100]),
        (["restate", "--from", "2024-02-06"], [75, 100]),
        (["accept", "restatement_due:*"], [75, 75]),
    ],
)
@pytest.mark.exhaustive
def test_once_the_user_has_chosen_the_store_verifies_with_a_note(upgraded, words, levels):
    assert upgraded.errors() == ["restatement_due"]
    data = ["--data", upgraded.data] if words[0] == "restate" else []
    command(*words, *data, "--store", upgraded.store, "--reason", "an upgrade")
    result = upgraded.run()
    assert [result.level("2024-02-05"), result.level("2024-02-09")] == exactly(levels)
    said = command("verify", "--store", upgraded.store).stdout
    assert "an earlier release published" in said
    assert "date 2024-02-05" in said


def test_an_index_that_had_no_fault_goes_on_without_a_word(market):
    market.stocks(A=100, B=50)
    with mock.patch.object(engine, "REVISION", engine.REVISION - 1):
        market.run(end="2024-02-06")
    assert market.run().warnings == set()
    assert "earlier release" not in command("verify", "--store", market.store).stdout


def test_a_restatement_renews_a_state_that_an_earlier_engine_got_wrong(market):
    market.stocks(A=100, B=50, C=20)
    market.rules("""
        reviews:
          months: monthly
          selection: {day: first friday}
          fixing: {day: first friday}
          effective: {day: second friday}
    """)
    market.span("2024-01-02", "2024-02-07").decide("B", "2024-02-06", "remove")
    with (
        mock.patch.object(engine, "REVISION", engine.REVISION - 1),
        mock.patch.object(PendingReviews, "note"),
    ):
        market.run()
    command("restate", "--data", market.data, "--store", market.store, "--reason", "an upgrade")
    [pending] = StoredIndex.latest(Store(market.store), "plain").state.selection.pending_reviews
    assert [(each.security_id, each.is_pick) for each in pending.pick_changes] == [("B", False)]
