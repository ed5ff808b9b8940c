"""A rule that names a text which no row has does nothing, and must say so."""

import pytest

import index_pipeline
from tests.support.commands import as_json, command

SECTOR = "inputs: {sector: text}\n"
MISSPELT = SECTOR + "screens: {clean: {require: sector != Tobaco}}"


@pytest.fixture
def market(market):
    for name, sector in {"A": "Tobacco", "B": "Banks", "C": "Energy"}.items():
        market.stock(name, sector=sector)
    return market


def told(market):
    rows = as_json("findings", "--store", market.store)
    return [row["message"] for row in rows if row["code"] == "unmatched_value"]


@pytest.mark.parametrize(
    "rule",
    [
        "screens: {clean: {require: {any: [sector == energy, sector == Banking]}}}",
        "lists: {out: [Tobacco, Banking]}\nscreens: {clean: {require: sector not in out}}",
        """screens: {clean: {require: 'sector in ["*", not Banking]'}}""",
        "weighting: {by: equal, groups: {banks: {where: sector == Banking, limit: 20%}}}",
        "columns: {kind: {first_of: [sector, sector]}}\npicks: {all: {where: kind != Banking}}",
        "amendments: [{from: 2024-02-05, between_reviews: {follow: sector != Banking}}]",
    ],
)
def test_it_is_told_wherever_the_condition_stands(market, rule):
    market.rules(SECTOR + rule)
    assert "unmatched_value" in market.run().warnings
    [message] = told(market)
    assert message.startswith("no row has the sector 'Banking' (nearest: 'Banks'")


@pytest.mark.exhaustive
def test_check_run_and_backtest_agree_and_it_ends_with_the_correction(market):
    market.rules(MISSPELT)
    words = "'Tobaco' (nearest: 'Tobacco'"
    checked = command("check", "--data", market.write(), "--index", "plain")
    assert words in " ".join((checked.stdout + checked.stderr).split())
    with pytest.warns(UserWarning, match="unmatched_value"):
        index_pipeline.backtest("plain", market.data)
    market.run(end="2024-02-02")
    market.run(end="2024-02-05")
    assert len(told(market)) == 1

    market.rules(MISSPELT.replace("Tobaco", "Tobacco"))
    command("restate", "--data", market.write(), "--store", market.store, "--reason", "a typo")
    assert "unmatched_value" not in market.run().warnings
    assert told(market) == []


def test_a_rulebook_can_stop_on_it(market):
    market.rules(MISSPELT + "\nchecks: {stop_on: [unmatched_value]}")
    assert market.errors() == ["unmatched_value"]


def test_a_column_of_the_prices_counts_too(market):
    market.price("A", "2024-02-05", board="Main")
    market.rules(
        "inputs: {board: text}\ncolumns: {x: {if: 'board in [Main, Mane]', then: 1, else: 0}}"
    )
    market.run()
    assert told(market) == ["no row has the board 'Mane' (nearest: 'Main'), which the rules name"]


def test_a_code_that_no_security_has_is_no_fault(market):
    market.rules("screens: {listed: {require: 'exchange in [XNYS, XLON]'}}")
    assert not market.run().warnings


@pytest.mark.parametrize(("industry", "warns"), [("Restaurants", False), ("Semiconductor", True)])
def test_a_built_in_list_warns_only_where_the_data_spell_it_otherwise(market, industry, warns):
    market.classify("A", "2024-01-02", factset_industry="Packaged Software")
    market.classify("B", "2024-01-02", factset_industry=industry)
    screen = "screens: {industry: {require: factset_industry in industries}}"
    market.borrow("indxx_cloud", "lists", text=screen)
    assert ("unmatched_value" in market.run().warnings) == warns


def test_each_variation_and_a_preview_say_which_value_is_unmatched(market):
    market.rules(MISSPELT)
    simulate = ["simulate", "--data", market.write(), "--index", "plain", "--set", "name=Other"]
    assert command(*simulate).stderr.count("no row has the sector 'Tobaco'") == 2
    assert "no row has the sector 'Tobaco'" in command(*simulate, "--next-review").stderr
