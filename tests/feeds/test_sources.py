"""Rival files, and prices that are set by judgement."""

import pytest

from tests.derived.levels_only import derived
from tests.support.commands import as_json, command, csv_rows
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import Result, exactly

PRICES = "date,security_id,close,volume"
OVERRIDES = "date,security_id,close,reason,until,index_id,approver"
DAY = "2024-02-06"


def restate(market):
    return as_json("restate", "--data", market.data, "--store", market.store, "--reason", "a test")


def test_a_row_that_is_not_used_and_differs_is_a_priced_finding(pair, drop, told):
    pair.stock("C", reit=1)
    pair.rules("screens: {no_reits: {require: not reit}}")
    drop("prices/other.csv", PRICES, f"{DAY},A,108,1e6", f"{DAY},B,50.0001,1", f"{DAY},C,95,1e6")
    assert pair.run().level(DAY) == pytest.approx(108 / 2 + 50, abs=0.001)
    [finding] = told("sources_disagree")
    assert (finding["security_id"], finding["file"]) == ("A", "prices/other.csv")
    assert "prices.csv, row" in finding["message"]
    assert finding["impact_bp"] == pytest.approx((104 / 100 - 1) * 1e4, abs=0.01)


def test_a_lesser_source_only_fills_gaps(pair, drop, told):
    pair.halt("B", DAY, DAY)
    drop("prices/other/today.csv", PRICES, f"{DAY},A,108,1e6", f"{DAY},B,51,1e6")
    drop("settings.yaml", "sources: {prices: [prices.csv, other]}")
    assert pair.run().level(DAY) == exactly(100 / 2 + 51)
    assert len(told("sources_disagree")) == 1

    drop("settings.yaml", "sources: {prices: [other, prices.csv]}")
    assert restate(pair)[0]["new_level"] == exactly(108 / 2 + 51)


def test_a_file_that_no_source_names_is_told(pair, drop):
    drop("prices/fix.csv", PRICES, f"{DAY},A,108,1e6")
    drop("settings.yaml", "sources: {prices: [prices.csv]}")
    result = pair.run()
    assert result.level(DAY) == exactly(100)
    assert "unranked_file" in result.warnings


def test_files_with_other_columns_are_ranked_too(pair, drop):
    pair.rules("weighting: {by: market_cap}")
    drop("fundamentals/other.csv", "date,security_id,shares_outstanding", "2000-01-03,A,12e6")
    assert pair.run().weights()["A"] == exactly(1200 / 1700)
    drop("settings.yaml", "sources: {fundamentals: [fundamentals.csv, other.csv]}")
    assert pair.run(store="ranked").weights()["A"] == exactly(1000 / 1500)


def test_rates_share_counts_and_parents_are_compared_too(pair, drop, told):
    pair.stock("C", currency="EUR")
    pair.fx("EUR", 1.1)
    pair.rules("weighting: {by: market_cap}")
    pair.rulebooks["twice"] = derived("of: {outside: 200%}")
    drop("fx/other.csv", "date,currency,usd_per_unit", f"{DAY},EUR,1.12")
    columns = "date,security_id,shares_outstanding,free_float"
    drop("fundamentals/other.csv", columns, "2000-01-03,A,11e6,0.5")
    drop("series/1.csv", "date,name,value", "2024-02-05,outside,100", f"{DAY},outside,100")
    drop("series/2.csv", "date,name,value", f"{DAY},outside,101")
    pair.run()
    pair.run("twice")
    found = {row["column"]: row["impact_bp"] for row in told("sources_disagree")}
    assert found.keys() == {"EUR", "shares_outstanding", "outside"}  # the float is not read
    assert found["outside"] == exactly(2 * 100)


def test_a_plain_correction_of_a_published_day_is_no_disagreement(pair, drop, told):
    pair.run(end=DAY)
    drop("prices/fix.csv", PRICES, f"{DAY},A,102,1e6")
    assert pair.run().warnings == {"restatement_due"}
    restate(pair)
    assert told("sources_disagree") == []


@pytest.mark.parametrize("has_closes", [True, False])
@pytest.mark.exhaustive
def test_an_override_goes_before_every_file_until_its_end(pair, drop, has_closes):
    if not has_closes:
        pair.halt("A", DAY, "2024-02-08")
    drop("overrides.csv", OVERRIDES, f"{DAY},A,92,Halted,2024-02-08,,The committee")
    result = pair.run()
    assert list(result.series().values())[-5:] == exactly([100, 96, 96, 96, 100])
    assert not result.warnings
    assert_repeatable(pair, result)

    words = "--store", pair.store, "--date", "2024-02-07"
    reason = "Halted (until 2024-02-08, approved by The committee)"
    assert as_json("explain", *words, "--index", "plain")["overrides"] == {"A": reason}
    assert reason in command("explain", *words, "--index", "plain", "--security", "A").stdout
    command("export", *words, "--out", pair.folder / "out")
    [file] = (pair.folder / "out").rglob("closing_constituents*.csv")
    marks = {row["security_id"]: row["override"] for row in csv_rows(file.read_text())}
    assert marks == {"A": reason, "B": ""}


def test_an_override_for_one_index_leaves_the_others_alone(pair, drop):
    pair.rules()
    pair.rules(index="twin")
    drop("overrides.csv", OVERRIDES, f"{DAY},A,92,Ours,,twin,", f"{DAY},B,51,Anyone's,,,")
    command("run", "--data", pair.write(), "--store", pair.store)
    levels = [Result(pair.store, index, set()).level(DAY) for index in ("plain", "twin")]
    assert levels == exactly([50 + 51, 46 + 51])
    command("verify", "--store", pair.store)


def test_an_override_is_carried_like_any_close_however_the_days_are_run(market, drop):
    market.span("2024-01-29", "2024-02-27").stocks(A=100, B=50, C=25)
    market.halt("A", "2024-02-02")
    drop("overrides.csv", OVERRIDES, "2024-02-02,A,94,Halted,,,")
    market.run(end="2024-02-26")
    result = market.run()
    assert result.level("2024-02-27") == exactly((94 + 100 + 100) / 3)
    assert result.table("findings")["date"][0] == "2024-02-02"


def test_an_override_lifts_the_stop_for_the_close_that_it_replaces(pair, drop):
    pair.price("A", DAY, 10_000)
    pair.price("A", "2024-02-07", 100)
    assert pair.errors()
    drop("overrides.csv", OVERRIDES, f"{DAY},A,101,The vendor's close is in cents,,,")
    assert pair.run().level(DAY) == exactly(101 / 2 + 50)


def test_an_override_must_not_go_through_a_split(pair, drop):
    pair.action("A", "2024-02-07", "split", ratio=2)
    pair.price("A", "2024-02-07", 50)
    drop("overrides.csv", OVERRIDES, f"{DAY},A,99,Halted,2024-02-08,,")
    assert "override_spans_action" in pair.errors()


@pytest.mark.parametrize(
    "row", [f"{DAY},A,92,,,,", f"{DAY},A,92,Why,2024-02-05,,", f"{DAY},A,92,Why,,PLAIN,"]
)
def test_an_override_without_a_reason_an_end_or_its_index_stops(pair, drop, row):
    drop("overrides.csv", OVERRIDES, row)
    assert pair.errors() in (["missing_value"], ["bad_value"], ["misspelt_index"])


def test_an_override_of_a_halted_stock_is_neither_stale_nor_a_doubtful_move(pair, drop):
    pair.price("A", "2024-02-02", volume=0)
    drop("overrides.csv", OVERRIDES, "2024-02-02,A,50,Halted,2024-02-09,,")
    result = pair.run()
    assert result.level("2024-02-09") == exactly(25 + 50)
    assert not result.warnings


@pytest.mark.parametrize("day", ["2024-02-06", "2024-02-07"])
def test_an_override_hides_no_split_that_is_lost_during_it_or_just_after(pair, drop, day):
    pair.price("A", day, 10)
    drop("overrides.csv", OVERRIDES, "2024-02-05,A,99,In doubt,2024-02-06,,")
    assert pair.errors()
