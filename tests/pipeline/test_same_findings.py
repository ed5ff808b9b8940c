"""An index's findings do not depend on where a run ends, or on what is run beside it."""

import pytest

import index_pipeline
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command
from tests.support.tiny_market import exactly

MONDAY, TUESDAY = "2024-02-05", "2024-02-06"


def open_findings(store, index="plain"):
    rows = as_json("findings", "--store", store, "--all")
    return {row["name"]: row for row in rows if row["index_id"] == index}


def last_day(market):
    return str(index_pipeline.levels(market.store, "plain")["date"].max().date())


def test_a_day_without_one_exchanges_closes_waits_for_them_and_not_for_the_next_day(market):
    market.span("2024-01-29", MONDAY).fx("EUR", 1.25)
    for number in range(11):
        market.stock(f"NY{number}", 30 + number)
    paris = [f"PA{number}" for number in range(5)]
    for name in paris:
        market.stock(name, 50, exchange="XPAR", currency="EUR", country="FR")
        market.halt(name, MONDAY, MONDAY)
    for last in (MONDAY, TUESDAY):
        market.span("2024-01-29", last)
        assert market.errors() == ["prices_missing"]
        assert last_day(market) == "2024-02-02"
    for name in paris:
        market.add("prices", date=MONDAY, security_id=name, close=51, volume=2e6)
    assert market.run().level(MONDAY) == exactly(100 * (11 + 5 * 51 / 50) / 16)


def test_a_stop_on_a_carried_rate_waits_for_that_days_rate(market):
    def rate(day, usd):
        market.add("fx", date=day, currency="CHF", usd_per_unit=usd)

    market.span("2024-01-31", MONDAY).rules("checks: {stop_on: [stale_rate]}")
    market.stock("ASH", 20)
    market.stock("ARVE", 40, exchange="XSWX", currency="CHF", country="CH")
    for day in ("2024-01-31", "2024-02-01", "2024-02-02"):
        rate(day, 1.2)
    assert market.errors() == ["stale_rate"]
    market.span("2024-01-31", TUESDAY)
    rate(TUESDAY, 1.21)
    assert market.errors() == ["stale_rate"]
    rate(MONDAY, 1.23)
    assert market.run().level(MONDAY) == exactly(50 + 50 * 1.23 / 1.2)


def test_a_restatement_of_one_close_leaves_the_warning_about_another(market):
    market.stocks(ASH=20, BAY=40, ELM=60, FIR=80)
    market.halt("ASH", MONDAY, MONDAY)
    market.run(end=MONDAY)
    market.run()
    [carried] = open_findings(market.store)
    assert carried.startswith("stale_price:ASH")
    market.price("BAY", "2024-02-09", 41)
    command("restate", "--data", market.write(), "--store", market.store, "--reason", "a typo")
    assert list(open_findings(market.store)) == [carried]
    assert market.run().level("2024-02-09") == exactly(75 + 25 * 41 / 40)


@pytest.fixture
def doubtful(market):
    """ASH lacks a close, and BAY falls by 20%. Then ELM and FIR lift the level by over 6%."""
    market.stocks(ASH=20, BAY=40, ELM=60, FIR=80)
    market.halt("ASH", MONDAY, MONDAY)
    market.price("BAY", "2024-02-07", 32)
    market.price("ELM", "2024-02-09", 60 * 1.14)
    market.price("FIR", "2024-02-09", 80 * 1.13)
    market.rules("checks: {unusual_move: 50%, stale_price_sessions: 1}", index="narrow")
    market.decide("BAY", "2024-01-02", "exclude", index="narrow")
    market.rules("checks: {level_move_limit: 6%}", index="strict")
    market.rulebooks["geared"] = derived("of: {plain.price: 200%}")
    market.rules()
    return market


@pytest.mark.exhaustive
def test_day_by_day_gives_the_findings_of_one_run(doubtful):
    whole = doubtful.run()
    for day in ("2024-02-02", MONDAY, TUESDAY, "2024-02-07", "2024-02-09"):
        daily = doubtful.run(end=day, store="daily")
    found = open_findings(whole.store)
    assert {row["security_id"] for row in found.values()} == {"ASH", "BAY"}
    assert found.keys() == open_findings(daily.store).keys()


@pytest.mark.parametrize(
    ("index", "about"),
    [("plain", {"ASH", "BAY"}), ("narrow", {"ASH"}), ("strict", {"ASH", "BAY", None})],
)
@pytest.mark.exhaustive
def test_an_index_has_the_same_findings_alone_and_in_a_family(doubtful, index, about):
    data, family = doubtful.write(), ["strict", "geared", "narrow", "plain"]
    together = doubtful.folder / "together"
    command("run", "--data", data, "--store", together, *(f"--index={x}" for x in family), ok=False)
    assert doubtful.errors(index) == (["level_move"] if index == "strict" else [])

    def facts(rows):
        keys = ("name", "severity", "security_id", "message", "impact_bp")
        return {tuple(row[key] for key in keys) for row in rows if row["index_id"] == index}

    alone = facts(open_findings(doubtful.store, index).values())
    assert {security_id for _, _, security_id, *_ in alone} == about
    assert alone == facts(open_findings(together, index).values())

    check = ["check", "--data", data]
    assert alone == facts(as_json(*check, "--index", index, ok=index != "strict"))
    assert alone == facts(as_json(*check, *(f"--index={x}" for x in family), ok=False))
