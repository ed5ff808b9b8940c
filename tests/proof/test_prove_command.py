"""`prove` and the report judge what a store has published."""

import re
import shutil

import pytest

from index_pipeline.publish.report import write_report
from index_pipeline.store.store import Store
from tests.support.commands import command, csv_rows, fingerprint


def counts(store):
    """The statements that held, failed and could not be judged."""
    said = command("prove", "--store", store).stdout
    found = re.match(r"plain: ([\d,]+) statements held, (\d+) failed, and (\d+) could not", said)
    return tuple(int(number.replace(",", "")) for number in found.groups())


def page(market):
    folder = write_report(Store(market.store), market.folder / "out").parent
    return (folder / "indices" / "plain.html").read_text()


@pytest.mark.exhaustive
def test_a_right_store_is_proved_without_its_data_folder_and_is_not_written_to(splitting):
    splitting.run(end="2024-02-02")
    held_at_first, _, _ = counts(splitting.store)
    splitting.run()
    shutil.rmtree(splitting.data)
    before = fingerprint(splitting.store)
    held, failed, not_judged = counts(splitting.store)
    assert (failed, not_judged) == (0, 0)
    assert held >= held_at_first + 5 * 2  # five more days, each with its return and its open
    assert fingerprint(splitting.store) == before
    assert f"{held} statements held, 0 failed" in page(splitting)
    assert "Not proved" not in page(splitting)


@pytest.mark.exhaustive
def test_what_an_engine_with_a_fault_published_fails_until_it_is_restated(
    splitting, losing_actions, without_proof
):
    with losing_actions, without_proof():
        splitting.run()
    result = command("prove", "--store", splitting.store, "--format", "csv", ok=False)
    rows = [(row["date"], row["security_id"], row["statement"]) for row in csv_rows(result.stdout)]
    assert ("2024-02-05", "A", "rows") in rows
    assert "Not proved" in page(splitting)

    command("restate", "--data", splitting.data, "--store", splitting.store, "--reason", "a fault")
    assert counts(splitting.store)[1] == 0


def test_each_day_is_judged_on_the_inputs_that_it_was_calculated_from(splitting):
    splitting.run(end="2024-02-06")
    splitting.price("B", "2024-02-02", 51)
    splitting.price("B", "2024-02-05", 50)
    assert "restatement_due" in splitting.run().warnings
    assert counts(splitting.store)[1] == 0


def test_what_cannot_be_judged_is_counted_and_not_passed(market):
    market.stocks(A=100, B=50, C=25)
    market.rules("columns: {place: {rank: market_cap}}\nscreens: {best: {require: place <= 2}}")
    market.run()
    assert counts(market.store)[1:] == (0, 1)  # the one screen of the one review


def test_a_store_without_levels_is_not_called_proved(splitting):
    splitting.price("A", "2024-02-05", 5000)
    assert splitting.errors()
    assert "no published day" in command("prove", "--store", splitting.store, ok=False).output
