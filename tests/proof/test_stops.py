"""A result that does not follow from its inputs is not committed, by whatever path."""

from unittest import mock

import pytest

import index_pipeline
from index_pipeline.engine.derived import levels as derived_levels
from index_pipeline.pipeline.kinds.basket import Basket
from index_pipeline.store import rival_rows
from index_pipeline.store.store import Store
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command
from tests.support.tiny_market import Result, exactly


def stops_of(call):
    with pytest.raises(index_pipeline.DataError) as raised:
        call()
    return raised.value.findings


def accept(market, name):
    command("accept", "--store", market.store, name, "--reason", "worked out by hand")


def test_a_failure_names_the_day_the_security_the_statement_and_both_figures(
    splitting, losing_actions
):
    shares = splitting.run(end="2024-02-02").held("2024-02-02", "index_shares")["A"]
    with losing_actions:
        stops = stops_of(splitting.run)
    assert {(stop.code, str(stop.date)) for stop in stops} == {("proof_failed", "2024-02-05")}
    [message] = [stop.message for stop in stops if stop.security_id == "A"]
    assert "`rows`" in message
    assert f": {shares:.12g}, where the proof has {2 * shares:.12g}" in message
    assert max(Result(splitting.store, "plain", set()).series()) == "2024-02-02"
    assert as_json("status", "--store", splitting.store)[0]["state"] == "stopped"
    assert splitting.run().level("2024-02-09") == exactly(100)


def test_check_backtest_and_restate_are_proved_too(splitting, losing_actions):
    splitting.run()
    data, store = splitting.data, splitting.store
    with losing_actions:
        assert "proof_failed" in set(index_pipeline.check(data, "plain")["code"])
        for call in (
            lambda: index_pipeline.backtest("plain", data),
            lambda: index_pipeline.restate(data, store, "a test"),
        ):
            assert {stop.code for stop in stops_of(call)} == {"proof_failed"}
    assert Result(store, "plain", set()).level("2024-02-09") == exactly(100)


def test_a_derived_index_is_proved(splitting):
    splitting.rulebooks["net_of_fee"] = derived("of: {plain.price: 100%}\nfee: {rate: 3.65%}")
    with mock.patch.object(derived_levels, "_fee", return_value=0.0):
        first, *_ = stops_of(lambda: splitting.run("net_of_fee"))
    # A day of 3.65% a year takes 0.1 from 1000.
    assert (first.code, first.index_id) == ("proof_failed", "net_of_fee")
    assert "the level: 1000, where the proof has 999.9" in first.message
    assert set(Store(splitting.store).latest().indices) == {"plain"}


def test_a_failure_can_be_accepted_and_prove_still_lists_it(splitting, losing_actions):
    with losing_actions:
        assert splitting.errors() == ["proof_failed"]
        accept(splitting, "proof_failed:*")
        assert splitting.run().level("2024-02-09") == exactly(25 + 50)
    command("prove", "--store", splitting.store, ok=False)


def test_an_acceptance_is_for_one_index(splitting, losing_actions):
    with losing_actions:
        assert splitting.errors() == ["proof_failed"]
        accept(splitting, "proof_failed:*")
        splitting.rules("variants: {price: {base_value: 100}}", index="twin")
        assert splitting.errors() == ["proof_failed"]


def test_a_proof_that_breaks_off_stops_the_index_and_traps_nobody(splitting):
    with mock.patch.object(Basket, "prove", side_effect=ZeroDivisionError("a fault of its own")):
        [stop] = stops_of(splitting.run)
        assert "the proof broke off (ZeroDivisionError: a fault of its own)" in stop.message
        accept(splitting, stop.name)
        assert splitting.run().level("2024-02-09") == exactly(100)


def test_failures_beyond_fifty_are_one_finding(market, losing_actions):
    for number in range(60):
        market.stock(f"S{number}")
        market.action(f"S{number}", "2024-02-05", "split", ratio=2)
        market.price(f"S{number}", "2024-02-05", 50)
    with losing_actions:
        assert len(stops_of(market.run)) == 50 + 1
        accept(market, "proof_failed:*")
        assert market.run().level("2024-02-09") == exactly(50)


def test_a_close_from_the_wrong_file_is_stopped(market, monkeypatch):
    market.stocks(A=100, B=50)
    market.rules("")
    (market.data / "prices").mkdir(parents=True)
    (market.data / "prices" / "later.csv").write_text("date,security_id,close\n2024-02-05,A,101\n")
    right = rival_rows._resolve_rivals

    def backwards(rows, keys, positions, spec, precedence):
        return right(rows, keys, positions, spec, lambda name: name == "prices.csv")

    monkeypatch.setattr(rival_rows, "_resolve_rivals", backwards)
    [stop] = stops_of(market.run)
    assert "its close is from prices.csv, not from prices/later.csv" in stop.message
