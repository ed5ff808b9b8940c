"""A run that has no new day still takes in a changed rulebook."""

import pytest

from tests.support.commands import as_json, command, csv_rows, fingerprint
from tests.support.tiny_market import exactly

TODAY, TOMORROW = "2024-02-06", "2024-02-07"


@pytest.fixture
def published(market):
    market.span("2024-01-29", TODAY).stocks(ASH=20, BAY=40)
    market.action("BAY", TOMORROW, "special_dividend", amount=10)
    market.run()
    return market


def daily_file(market, name):
    out = market.folder / "out"
    command("export", "--store", market.store, "--date", TODAY, "--out", out)
    rows = csv_rows(max(out.glob(f"plain/{TODAY}/v*/{name}.csv")).read_text())
    return [row for row in rows if row["variant"] == "price"]


@pytest.mark.exhaustive
def test_an_amendment_from_tomorrow_reaches_the_opening_file(published):
    published.rules(
        f"amendments: [{{from: {TOMORROW}, actions: {{special_dividend: keep_shares}}}}]"
    )
    result = published.run()
    assert not result.warnings
    opening = daily_file(published, "opening_constituents")
    shares = {row["security_id"]: float(row["index_shares"]) for row in opening}
    assert shares == exactly(result.held(TODAY, "index_shares"))

    published.span("2024-01-29", TOMORROW).price("BAY", TOMORROW, 33)
    level = 100 * (50 + 50 * 33 / 40) / (50 + 50 * 30 / 40)
    assert published.run().level(TOMORROW) == exactly(level)
    value = shares["ASH"] * 20 + shares["BAY"] * 33
    assert value / float(opening[0]["divisor"]) == exactly(level)
    command("verify", "--store", published.store)


def test_an_index_can_be_ended_on_its_last_published_day(published):
    command("status", "--store", published.store, "--check", ok=False)
    published.rules(f"end_date: {TODAY}")
    assert not published.run().warnings
    [status] = as_json("status", "--store", published.store, "--check")
    assert status["overdue_days"] == 0
    assert [row["end_date"] for row in daily_file(published, "levels")] == [TODAY]
    assert daily_file(published, "opening_constituents") == []


def test_changed_rules_are_taken_in_once(published):
    published.rules("name: Renamed")
    before = fingerprint(published.store)
    published.run()
    after = fingerprint(published.store)
    assert after != before
    published.run()
    assert fingerprint(published.store) == after


def test_rules_that_would_change_published_days_leave_them_and_say_so(market):
    market.stocks(ASH=20, BAY=40)
    market.action("BAY", "2024-02-02", "special_dividend", amount=4)
    market.price("BAY", "2024-02-02", 36)
    market.price("BAY", "2024-02-05", 39.6)
    market.run()
    market.rules("actions: {special_dividend: keep_shares}")
    result = market.run()
    assert result.warnings == {"restatement_due"}
    assert result.level("2024-02-09") == exactly(50 + 50 * 39.6 / 36)
    command("verify", "--store", market.store)
