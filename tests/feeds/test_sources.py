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


@pytest.mark.parametrize(
    ("table", "header", "good", "bad"),
    [
        ("prices", PRICES, "A,100,1e6", "A,9O,1e6"),
        ("fx", "date,currency,usd_per_unit", "EUR,1.1", "EUR,1.2.1"),
    ],
)
def test_a_lesser_source_does_not_excuse_a_bad_row(pair, drop, table, header, good, bad):
    pair.stock("C", currency="EUR")
    pair.fx("EUR", 1.1)
    drop(f"{table}/fix.csv", header, f"{DAY},{bad}")
    drop(f"{table}/vendor.csv", header, f"{DAY},{good}")
    drop("settings.yaml", f"sources: {{{table}: [fix.csv, '*']}}")
    assert pair.errors() == ["bad_number"]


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


def test_master_data_decisions_and_tax_are_compared_too(pair, drop, told):
    pair.stock("C")
    pair.action("B", DAY, "dividend", amount=5)
    drop("securities/other.csv", "security_id,country_incorporation,name", "A,GB,Another name")
    for number, (action, rate) in enumerate([("exclude", 0.1), ("include", 0.3)]):
        decisions = [f"2024-01-02,{index},C,{action}" for index in ("plain", "other")]
        drop(f"decisions/{number}.csv", "date,index_id,security_id,action", *decisions)
        drop(f"withholding/{number}.csv", "country,rate", f"US,{rate}", f"FR,{rate}")
    pair.run()
    found = {row["column"]: row for row in told("sources_disagree")}
    assert found.keys() == {"country_incorporation", "action", "US"}
    assert (found["country_incorporation"]["security_id"], found["US"]["date"]) == ("A", None)
    # The rates are a fifth of a dividend of 10% apart, on a third of the index.
    assert found["US"]["impact_bp"] == pytest.approx(0.2 * 0.1 / 3 * 1e4, rel=0.03)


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
    drop("overrides.csv", OVERRIDES, "2024-02-02,A,72,Halted,2024-02-09,,")
    result = pair.run()
    assert result.level("2024-02-09") == exactly(36 + 50)
    assert not result.warnings


def test_an_override_far_from_the_last_price_needs_a_second_look(pair, drop):
    pair.action("B", DAY, "split", ratio=5)
    pair.price("B", DAY, 10)
    drop("overrides.csv", OVERRIDES, f"{DAY},A,1000,A slip,,,", f"{DAY},B,10.1,After the split,,,")
    pair.span("2024-01-29", DAY)
    assert pair.errors() == ["large_move"]
    command("accept", "--store", pair.store, f"large_move:A:{DAY}:override", "--reason", "Meant")
    assert pair.run().level(DAY) == exactly(1000 / 2 + 10.1 * 5)


def test_an_override_for_a_sunday_is_told(pair, drop):
    drop("overrides.csv", OVERRIDES, "2024-02-04,A,92,Halted,,,")
    assert pair.run().warnings == {"price_on_closed_day"}


def test_a_correction_that_loses_by_its_name_is_told(pair, drop):
    pair.run(end=DAY)
    drop("prices/1.csv", PRICES, f"{DAY},A,100,1e6")
    pair.run(end=DAY)
    drop("prices/0_fix.csv", PRICES, f"{DAY},A,90,1e6")
    said = command("run", "--data", pair.data, "--store", pair.store).stderr
    assert "prices/0_fix.csv, row 2: differs in 1 row from prices/1.csv" in said


@pytest.mark.parametrize("index_id", ["", ",index_id"])
def test_an_override_for_every_index_that_loses_by_its_name_is_told(pair, drop, index_id):
    for name, close in [("2", 99), ("1", 98)]:
        row = f"{DAY},A,{close},Halted{index_id[:1]}"
        drop(f"overrides/{name}.csv", f"date,security_id,close,reason{index_id}", row)
        said = command("run", "--data", pair.write(), "--store", pair.store).stderr
    assert "differs in 1 row from overrides/2.csv" in said


def test_a_close_in_offshore_yuan_is_in_a_yuan_listings_currency(pair, drop):
    pair.stock("C", 10, currency="CNY")
    pair.fx("CNY", 0.14)
    drop("prices/other.csv", f"{PRICES},Currency", f"{DAY},C,10,1e6,CNH")
    assert pair.errors() == []


def test_a_close_that_names_another_currency_stops(pair, drop):
    header = f"{PRICES},Currency"
    drop("prices/other.csv", header, f"{DAY},A,92,1e6,EUR", f"{DAY},B,50,1e6,usd")
    assert pair.errors() == ["currency_mismatch"]
    drop("prices/other.csv", header, f"{DAY},A,100,1e6,", f"{DAY},B,50,1e6,usd")
    assert not pair.run().warnings


@pytest.mark.parametrize("day", ["2024-02-06", "2024-02-07"])
def test_an_override_hides_no_split_that_is_lost_during_it_or_just_after(pair, drop, day):
    pair.price("A", day, 10)
    drop("overrides.csv", OVERRIDES, "2024-02-05,A,99,In doubt,2024-02-06,,")
    assert pair.errors()
