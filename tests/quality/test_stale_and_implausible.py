"""Closes and rates that are old, counts and rates that cannot be, and calendars that run out."""

import datetime as dt

import pytest
from pytest import approx

import index_pipeline
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command

BY_CAP = "weighting: {by: market_cap}\n"


def found(market):
    return list(index_pipeline.check(market.write(), market.index).itertuples())


def names(market):
    return [row["name"] for row in as_json("findings", "--store", market.store)]


@pytest.mark.parametrize(
    ("percent", "last", "checks", "told"),
    [
        (4, "2024-02-06", "", False),
        (6, "2024-02-05", "", True),
        (4, "2024-02-07", "", True),
        (4, "2024-02-05", "stale_price_sessions: 1", True),
        (4, "2024-02-05", "stop_on: [stale_price]", True),
        (4, "2024-02-05", "stop_above_bp: 30", True),  # 4% × 10% = 40 bp
    ],
)
def test_a_gap_is_a_finding_where_it_matters(market, percent, last, checks, told):
    market.stock("A", shares=percent * 1e8)
    market.stock("B", shares=(100 - percent) * 1e8)
    market.halt("A", "2024-02-05", last)
    market.rules(BY_CAP + f"checks: {{{checks}}}")
    assert [row.code for row in found(market)] == ["stale_price"] * told
    if not told:
        held = market.run().table("holdings").query("security_id == 'A' and date == @last")
        assert list(held.price_date) == ["2024-02-02"]


@pytest.mark.parametrize(
    ("checks", "days"), [("stale_rate_days: 5", ["02-02"]), ("", ["01-31", "02-02"])]
)
def test_even_a_light_currencys_carried_rate_is_told(market, checks, days):
    market.stock("E", currency="EUR", shares=1e7)  # 1% × 0.5% is half a basis point
    market.stock("B", shares=99e7)
    for day in ("01-31", "02-02"):
        market.add("fx", date=f"2024-{day}", currency="EUR", usd_per_unit=1)
    market.rules(BY_CAP + f"checks: {{{checks}}}")
    assert sorted(f"{row.date:%m-%d}" for row in found(market)) == days


def test_a_close_repeated_without_trading_is_one_stale_price_however_runs_are_cut(market):
    market.span("2024-01-29", "2024-04-05").stocks(A=100, B=50, C=20)
    market.price("A", "2024-02-05", volume=0)
    for end in ("2024-02-05", "2024-04-04", None):
        market.run(end=end)
    assert names(market) == ["stale_price:A:2024-02-02"]
    [row] = found(market)
    assert (row.name, row.impact_bp) == ("stale_price:A:2024-02-02", approx(1 / 3 * 0.1 * 1e4))


@pytest.mark.parametrize(("shares", "split", "told"), [(3, 1, True), (600, 2, False)])
def test_a_share_count_below_a_days_volume(market, shares, split, told):
    market.stock("A", shares=shares, volume=1000)
    market.stock("B")
    market.action("A", "2023-06-01", "split", ratio=split)  # 600 shares have become 1,200
    market.rules(BY_CAP)
    assert [row.name for row in found(market)] == ["count_below_volume:A:3"] * told


@pytest.mark.parametrize(("rate", "told"), [(0.7, True), (143, True), (0.007, False)])
def test_a_rate_far_from_any_that_its_currency_has_had(market, rate, told):
    market.stock("J", currency="JPY")
    market.fx("JPY", rate)
    market.fx("KRW", 1300)  # nobody uses it
    market.run(end="2024-02-02")
    market.run()
    assert names(market) == ["implausible_rate:plain:JPY"] * told


@pytest.fixture
def last_year(market, monkeypatch):
    """No calendar reaches beyond 2045."""
    monkeypatch.setattr(
        "index_pipeline.pipeline.calculate_index.today_in", lambda _: dt.date(2047, 1, 1)
    )
    market.span("2045-09-28", "2046-01-03").stocks(A=100, B=100, C=100, D=100, E=100)
    return market


def test_a_calendar_warns_two_months_ahead_until_it_is_extended(last_year):
    assert not last_year.run(end="2045-10-27").warnings
    for day, name in enumerate("ABCD", start=1):  # these outrank it
        last_year.halt(name, f"2045-11-1{day + 2}", f"2045-11-1{day + 2}")
    assert last_year.run(end="2045-11-01").warnings == {"calendar_ending"}
    last_year.run(end="2045-11-20")
    assert "calendar ends on 2045-12-31" in command("status", "--store", last_year.store).stdout
    last_year.holiday("XNYS", "2046-01-01")
    last_year.run(end="2045-11-20")
    assert "calendar" not in command("status", "--store", last_year.store).stdout


def test_a_derived_index_warns_of_its_calendar(last_year):
    last_year.rulebooks["geared"] = derived("of: {plain.price: 200%}\ncalendar: XNYS")
    last_year.run(end="2045-11-01")
    last_year.run("geared", end="2045-11-01")
    assert "calendar_ending:geared:XNYS:2045-12-31" in names(last_year)


def test_a_stop_after_a_calendars_end_names_it(last_year):
    for name in "ABCDE":
        last_year.halt(name, "2046-01-01", "2046-01-01")
    [stop] = [row for row in found(last_year) if row.severity == "error"]
    assert stop.code == "prices_missing"
    assert "the XNYS holiday calendar ended on 2045-12-31" in stop.message


def test_a_light_members_blank_close_is_told_if_it_has_traded(market):
    market.stock("LIGHT", shares=1e7)
    market.stock("B", shares=99e7)
    market.rules(BY_CAP)
    market.halt("LIGHT", "2024-02-05", "2024-02-05")
    market.add("prices", date="2024-02-05", security_id="LIGHT", close=None, volume=500)
    market.run()
    assert names(market) == ["traded_without_close:LIGHT:2024-02-05"]
