"""New days never go out on holdings that a correction has shown to be wrong."""

import pytest
from pytest import approx

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.pipeline.kinds.kind import Kind
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.support.commands import as_json, command, csv_rows, fingerprint
from tests.support.tiny_market import Result

MONTHLY = (
    "reviews: {months: monthly, selection: {day: first session}, "
    "fixing: {from: selection}, effective: {day: third friday}}"
)


def restate(market, *options, **keywords):
    words = ["restate", "--data", market.write(), "--store", market.store, "--reason", "late news"]
    return as_json(*words, *options, **keywords)


def accept(market, name="restatement_due*"):
    command("accept", name, "--store", market.store, "--reason", "History stands")


def now(market):
    return Result(market.store, "plain", set())


def due(market):
    found = as_json("findings", "--store", market.store)
    [finding] = [each for each in found if each["code"] == "restatement_due"]
    return finding


def verified(market):
    """Replicates the store, and leads from each close to the next by its records alone."""
    command("verify", "--store", market.store)
    stored_index = StoredIndex.latest(Store(market.store), "plain")
    history = ConstituentHistory(stored_index, stored_index.first_day, stored_index.last_day)
    for day, following in zip(history.days, history.days[1:], strict=False):
        opening, closing = history.opening(day, "price"), history.closing(following, "price")
        shares = {key: position.shares for key, position in opening.positions.items()}
        assert shares == approx({key: each.shares for key, each in closing.positions.items()})
        assert opening.divisor == approx(closing.divisor)
    return True


@pytest.fixture
def late_bonus(market):
    """A and B at 50% each. A's 1-for-4 bonus issue of 02-05 is known only after 02-06.

    So 02-05 and 02-06 stand at 50 x 80/100 + 50 = 90, and should be 100. A gains 10% on 02-08.
    """
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-05", 80)
    market.price("A", "2024-02-08", 88)
    market.run(end="2024-02-06")
    market.action("A", "2024-02-05", "split", ratio=1.25)
    return market


def test_a_late_split_stops_the_new_days(late_bonus):
    assert late_bonus.errors() == ["restatement_due"]
    assert max(now(late_bonus).series()) == "2024-02-06"
    assert due(late_bonus)["impact_bp"] == approx((105 / 94 - 1) * 1e4)  # 94 = 50 x 0.88 + 50
    before = fingerprint(late_bonus.store)
    assert late_bonus.errors() == ["restatement_due"]
    assert late_bonus.run(end="2024-02-06").warnings == {"restatement_due"}
    assert fingerprint(late_bonus.store) == before
    assert as_json("status", "--store", late_bonus.store)[0]["state"] == "stopped"


@pytest.mark.parametrize(
    ("since", "levels"),
    [
        ("2024-02-07", [90, 90, 100, 105, 105]),
        ("2024-02-06", [90, 100, 100, 105, 105]),
        ("2024-02-03", [100, 100, 100, 105, 105]),  # a Saturday
        ("2020-01-01", [100, 100, 100, 105, 105]),
    ],
)
def test_restate_from_a_day_leaves_the_days_before(late_bonus, since, levels):
    restate(late_bonus, "--from", since)
    result = late_bonus.run()
    assert not result.warnings
    assert list(result.series().values())[3:] == approx(levels)
    assert verified(late_bonus)
    before = fingerprint(late_bonus.store)
    assert restate(late_bonus, "--from", since) == []
    assert fingerprint(late_bonus.store) == before


def test_restate_from_the_first_new_day_publishes_it_and_records_the_step(late_bonus):
    rows = restate(late_bonus, "--from", "2024-02-07")
    prices = [(row["old_level"], row["new_level"]) for row in rows if row["variant"] == "price"]
    assert prices == [(None, approx(100)), (None, approx(105)), (None, approx(105))]
    assert now(late_bonus).factor("A", "2024-02-07") == approx(1.25)
    changes = now(late_bonus).table("divisor_changes").query("variant == 'price'")
    [step] = changes.query("cause == 'restatement'").to_dict("records")
    assert step["new_value"] / step["new_divisor"] == approx(100)
    assert step["old_value"] / step["old_divisor"] == approx(90)
    [notice] = (late_bonus.store / "files/plain/notices").iterdir()
    row = csv_rows(notice.read_text())[0]
    assert row["restated_from"] == "2024-02-07"
    assert float(row["step_bp"]) == approx((100 / 90 - 1) * 1e4)


@pytest.mark.exhaustive
def test_the_seam_can_be_set_before_its_prices_are_in_and_be_undone(late_bonus):
    late_bonus.span("2024-01-29", "2024-02-06")
    assert restate(late_bonus, "--from", "2024-02-07") == []
    assert verified(late_bonus)
    late_bonus.span("2024-01-29", "2024-02-09")
    assert late_bonus.run().level("2024-02-08") == approx(105)
    assert verified(late_bonus)

    assert {row["date"] for row in restate(late_bonus)} == {"2024-02-05", "2024-02-06"}
    assert "restatement" not in set(now(late_bonus).table("share_changes")["cause"])
    assert verified(late_bonus)


@pytest.mark.exhaustive
def test_days_left_by_a_seam_are_told_of_only_when_they_change_again(late_bonus):
    restate(late_bonus, "--from", "2024-02-07")
    late_bonus.price("B", "2024-02-01", volume=5)  # a correction that moves no level
    assert not late_bonus.run().warnings
    late_bonus.price("B", "2024-02-01", 51)
    late_bonus.price("B", "2024-02-02", 50)
    assert late_bonus.run().warnings == {"restatement_due"}
    assert "the published day 2024-02-01 is affected" in due(late_bonus)["message"]


@pytest.mark.exhaustive
def test_a_seam_after_a_rebalance_links_other_members(market):
    market.span("2024-01-29", "2024-03-05").stocks(A=100, B=50, C=20)
    market.price("B", "2024-03-04", 60)
    market.run(end="2024-02-29")
    market.action("A", "2024-02-20", "delisting")
    restate(market, "--from", "2024-03-01")
    assert now(market).members("2024-02-29") == {"A", "B", "C"}
    assert now(market).level("2024-03-05") == approx(50 * 60 / 50 + 50)
    assert verified(market)


def test_a_seam_cannot_skip_a_day_or_join_two_currencies(late_bonus):
    words = ["restate", "--data", late_bonus.write(), "--store", late_bonus.store, "--reason", "x"]
    assert "--from 2024-02-07" in command(*words, "--from", "2024-02-08", ok=False).stderr
    late_bonus.fx("EUR", 1.25)
    late_bonus.rules("currency: EUR")
    late_bonus.write()
    assert "no published day can stay" in command(*words, "--from", "2024-02-07", ok=False).stderr


@pytest.mark.exhaustive
def test_an_acceptance_lasts_from_day_to_day(late_bonus):
    assert late_bonus.errors(end="2024-02-07")
    accept(late_bonus)
    assert late_bonus.run(end="2024-02-07").level("2024-02-07") == approx(90)
    late_bonus.price("B", "2024-02-01", volume=5)
    result = late_bonus.run()
    assert "restatement_due" not in result.warnings
    assert result.level("2024-02-09") == approx(94)
    assert verified(late_bonus)


@pytest.mark.exhaustive
def test_an_acceptance_does_not_cover_a_gap_that_has_doubled(late_bonus):
    assert late_bonus.errors(end="2024-02-07")  # 100 / 90 is 1,111 bp
    accept(late_bonus)
    late_bonus.run(end="2024-02-07")
    for day, close in (("2024-02-08", 14), ("2024-02-09", 4)):
        late_bonus.price("B", day, close, volume=1e8)
    assert "restatement_due" in late_bonus.errors()  # (55 + 4) / (44 + 4) is 2,292 bp


@pytest.mark.parametrize("published_between", ["2024-02-06", "2024-02-07"])
@pytest.mark.exhaustive
def test_an_accepted_correction_does_not_hide_the_next(market, published_between):
    market.stocks(A=100, B=50)
    market.run(end="2024-02-06")
    market.price("A", "2024-02-01", 100.01)
    market.price("A", "2024-02-02", 100)
    assert market.run(end=published_between).warnings == {"restatement_due"}
    accept(market, "restatement_due:plain:2024-02-01")
    assert not market.run(end=published_between).warnings

    market.action("B", "2024-02-02", "split", ratio=1.1)
    assert market.errors() == ["restatement_due"]
    assert due(market)["impact_bp"] == approx(500)  # 50 + 50 x 1.1


@pytest.mark.exhaustive
def test_an_exit_that_is_still_pending_stops_the_new_days(market):
    market.stocks(A=100, B=50, C=20)
    market.halt("A", "2024-02-02")
    market.price("B", "2024-02-07", 60)
    market.run(end="2024-02-02")
    market.action("A", "2024-02-02", "acquisition", amount=100)
    assert "restatement_due" in market.run(end="2024-02-02").warnings
    assert market.errors(end="2024-02-05") == ["restatement_due"]  # though no price has moved
    assert restate(market) == []
    assert market.run().level("2024-02-07") == approx(100 * (1.2 + 1) / 2)


@pytest.mark.exhaustive
def test_a_late_split_of_a_halted_member_stops_before_it_trades_again(market):
    market.stocks(A=100, B=50)
    market.halt("A", "2024-02-02", "2024-02-08")
    market.price("A", "2024-02-09", 50)
    market.run(end="2024-02-06")
    market.action("A", "2024-02-05", "split", ratio=2)
    assert market.errors(end="2024-02-07") == ["restatement_due"]
    restate(market)
    assert market.run().level("2024-02-09") == approx(100)


def test_wrong_frozen_shares_stop_the_index_before_they_take_effect(market):
    market.span("2023-12-28", "2024-02-20").stocks(A=100, B=50)
    market.rules(f"{MONTHLY}\nweighting: {{by: market_cap}}")
    market.run(end="2024-02-06")
    market.report("B", "2024-01-25", 15e6)
    assert market.errors(end="2024-02-07") == ["restatement_due"]
    assert due(market)["impact_bp"] == approx((750 / 1750 - 500 / 1500) * 500)


@pytest.mark.exhaustive
def test_a_small_correction_goes_on_until_its_gap_passes_the_limit(market):
    market.stocks(A=100, B=50)
    market.run(end="2024-02-06")
    market.action("A", "2024-02-05", "split", ratio=1.0009)  # 50 x 0.0009 is 4.5 bp
    market.price("A", "2024-02-08", 130)  # 65 x 0.0009 / 115 is 5.09 bp
    assert "restatement_due" in market.run(end="2024-02-07").warnings
    assert market.errors() == ["restatement_due"]


def test_the_limit_is_a_setting(late_bonus):
    late_bonus.rules("checks: {correction_limit_bp: 2000}")
    assert late_bonus.run().level("2024-02-09") == approx(94)


def test_a_rulebook_change_that_is_undone_clears_the_stop(market):
    market.stocks(A=100, B=50)
    market.run(end="2024-02-06")
    market.rules("variants: {price: {base_value: 9}, gross: {base_value: 9}, net: {base_value: 9}}")
    assert market.errors() == ["restatement_due"]
    market.rules()
    assert not market.run().warnings


def test_nothing_is_recalculated_without_a_correction_that_can_grow(market, monkeypatch):
    market.stocks(A=100, B=50)
    market.run(end="2024-02-02")
    market.price("A", "2024-02-01", 101)
    market.price("A", "2024-02-02", 100)
    market.run(end="2024-02-05")
    monkeypatch.delattr(Kind, "restated")
    assert market.run().level("2024-02-09") == approx(100)


def test_a_restatement_issues_a_notice_that_verify_watches(late_bonus):
    restate(late_bonus, "--dry-run")
    assert not (late_bonus.store / "files").exists()
    restate(late_bonus)
    [notice] = (late_bonus.store / "files/plain/notices").iterdir()
    rows = [row for row in csv_rows(notice.read_text()) if row["variant"] == "price"]
    assert [row["date"] for row in rows] == ["2024-02-05", "2024-02-06"]
    assert [float(rows[0][column]) for column in ("old_level", "new_level")] == approx([90, 100])
    assert rows[0]["reason"] == "late news"
    assert rows[0]["time"] <= as_json("log", "--store", late_bonus.store)[-1]["time"]

    issued = notice.read_text()
    notice.write_text(issued.replace("late news", "nothing"))
    assert notice.name in command("verify", "--store", late_bonus.store, ok=False).stderr
    notice.unlink()
    restate(late_bonus)
    assert notice.read_text() == issued


@pytest.mark.parametrize(("start", "level"), [("2024-01-31", 110), ("2024-02-06", 100)])
@pytest.mark.exhaustive
def test_a_start_can_be_moved_on_the_record(market, start, level):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-01", 120)
    market.run(start="2024-02-02", end="2024-02-07")
    restate(market, "--start", start)
    result = market.run(start=start)
    assert not result.warnings - {"no_incumbents"}
    assert min(result.series()) == start
    assert result.level("2024-02-09") == approx(level)
    assert [row["start"] for row in as_json("log", "--store", market.store) if row["start"]] == [
        start
    ]
    assert verified(market)


def test_a_dry_run_tells_of_holdings_that_change_after_the_last_day(market):
    market.span("2023-12-28", "2024-02-09").stocks(A=100, B=50)
    market.rules(f"{MONTHLY}\nweighting: {{by: market_cap}}")
    market.run()
    market.report("A", "2024-01-30", 12e6)  # after January's review, and before February's
    words = ["restate", "--data", market.write(), "--store", market.store, "--reason", "late"]
    told = command(*words, "--dry-run").stderr
    assert "no published day would change" in told
    assert "the holdings after 2024-02-09 would change" in told
