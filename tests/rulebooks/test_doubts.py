"""Warnings of what a rulebook's files probably do not mean."""

import pytest

from index_pipeline.rulebooks.loader import load

AMENDED = (
    "weighting: {by: market_cap, cap: 90%}\namendments: [{from: 2020-03-02, weighting: {cap: 80%}}]"
)


def doubts(market, index):
    return [finding.name for finding in load(index, market.write()).warnings]


def test_a_run_warns_that_an_inherited_amendment_replaces_a_key_of_its_own(market):
    market.stocks(A=100, B=10)
    market.rules(AMENDED)
    market.rules("{extends: plain, weighting: {cap: 60%, floor: 1%}}", "child")
    assert doubts(market, "child") == ["own_key_amended:child:2020-03-02:weighting.cap"]
    assert "own_key_amended" in market.run().warnings


@pytest.mark.parametrize(
    "own",
    [
        "weighting: {floor: 1%}",
        "weighting: {cap: 80%}",
        "weighting: {cap: 60%}\namendments: [{from: 2020-03-02, weighting: {cap: 60%}}]",
    ],
)
def test_keys_that_hold_give_no_warning(market, own):
    market.rules(AMENDED)
    market.rules(f"extends: plain\n{own}", "child")
    assert doubts(market, "plain") == doubts(market, "child") == []


@pytest.mark.parametrize(
    ("variant", "parent", "expected"),
    [("net", "price", ["parents_lack_dividends:d"]), ("price", "price", []), ("net", "gross", [])],
)
def test_a_total_return_index_of_price_parents(market, variant, parent, expected):
    market.rulebooks["d"] = (
        f"name: D\ncurrency: USD\ncalendar: weekdays\nof: {{plain.{parent}: 100%}}\n"
        f"variants: {{{variant}: {{base_value: 100}}}}"
    )
    assert doubts(market, "d") == expected
