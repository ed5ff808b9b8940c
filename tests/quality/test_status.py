"""`status` tells an operator what needs doing, and a bad row that nobody uses stops nothing."""

import datetime as dt
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from index_pipeline.pipeline.status import index_statuses
from index_pipeline.store.store import Store
from tests.support.commands import as_json, command


@pytest.fixture
def pair(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-09", 110)
    return market


def overdue(market, moment):
    local = dt.datetime.fromisoformat(moment).replace(tzinfo=ZoneInfo("America/New_York"))
    [row] = index_statuses(Store(market.store).latest(), local)
    return row.overdue_days


def test_status_has_the_last_level_and_its_move(pair):
    pair.run()
    [row] = as_json("status", "--store", pair.store)
    assert (row["last_level"], row["last_return"]) == approx((50 * 1.1 + 50, 0.05))
    assert "5.00%" in command("status", "--store", pair.store).stdout
    assert "days overdue" in command("status", "--store", pair.store, "--check", ok=False).stderr


def test_a_day_is_overdue_from_the_time_of_publication_in_force(pair):
    pair.rules("amendments: [{from: 2030-01-01, publish_at: '06:00'}]")
    pair.run()  # to Friday the 9th
    moments = ["2024-02-11 20:00", "2024-02-12 17:59", "2024-02-12 18:00", "2024-02-14 09:00"]
    assert [overdue(pair, moment) for moment in moments] == [0, 0, 1, 2]


def test_an_index_that_has_ended_is_not_overdue(pair):
    pair.rules("end_date: 2024-02-07")
    pair.run()
    command("status", "--store", pair.store, "--check")


@pytest.mark.parametrize("has_history", [True, False])
def test_a_refused_load_shows_until_one_succeeds(pair, has_history):
    pair.rules("end_date: 2024-02-07")
    if has_history:
        pair.run()
    pair.action("A", "2024-02-12", "spilt", ratio=2)
    assert pair.errors() == ["unknown_type"]
    assert "The last load was refused" in command("status", "--store", pair.store).stdout
    assert "refused" in command("status", "--store", pair.store, "--check", ok=False).stderr
    assert [row["code"] for row in as_json("findings", "--store", pair.store)] == ["unknown_type"]

    pair.tables["corporate_actions"].clear()
    pair.run()
    assert "refused" not in command("status", "--store", pair.store, "--check").output


@pytest.mark.parametrize("rates", [[0], [0.01, 0.02]], ids=["zero", "two rates"])
@pytest.mark.parametrize(
    ("holder", "stops"), [(None, False), ("etf", False), ("common", True)], ids=str
)
def test_a_bad_rate_stops_only_an_index_that_can_use_its_currency(pair, rates, holder, stops):
    pair.rules("screens: {equity: {require: security_type in equity}}")
    pair.stock("E", currency="EUR")
    pair.fx("EUR", 1.1)
    pair.add("fx", date="2024-01-29", currency="ARS", usd_per_unit=0.01)
    for rate in rates:
        pair.add("fx", date="2024-02-02", currency="ARS", usd_per_unit=rate)
    if holder:
        pair.stock("P", currency="ARS", security_type=holder)
    assert bool(pair.errors()) == stops
