"""Kinds of review and columns, where they meet amendments, spin-offs and changes of currency."""

import pytest

from index_pipeline import RulebookError
from index_pipeline.analysis.settings import with_settings
from index_pipeline.rulebooks.loader import load
from tests.support.tiny_market import exactly

REGULAR = "regular: {months: [1, 7], effective: {day: last session}}"


def test_an_extra_review_that_is_amended_in_after_its_selection_day_is_refused(market):
    market.stocks(A=100, B=50)
    market.rules(
        f"reviews: {{{REGULAR}, selection: {{from: effective, sessions_before: 2}}}}\n"
        "amendments: [{from: 2024-02-08, reviews: {extra: {dates: [2024-02-09]}}}]"
    )
    assert market.errors() == ["bad_rulebook"]


def test_a_review_that_keeps_the_members_leaves_a_child_its_last_day(market):
    market.stocks(A=100, B=50)
    market.stock("K", 10, listing_date="2024-02-02")
    market.action("B", "2024-02-02", "spin_off", ratio=1, other="K")
    market.price("B", "2024-02-02", 40)
    market.rules(
        f"reviews: {{{REGULAR}, extra: {{dates: [2024-02-05], members: keep}}}}\n"
        "actions: {spin_off: add_child, child_sessions: 4}"
    )
    result = market.run()
    assert (result.members("2024-02-07"), result.members("2024-02-08")) == ({*"ABK"}, {*"AB"})


def test_a_figure_per_share_is_in_the_currency_of_its_own_day(market):
    market.fx("GBP", 1.25)
    for name in "PQ":
        market.stock(name, 500, currency="GBX", exchange="XLON")
        market.report(name, "2023-09-01", 1e7, eps=20)
    market.relist("P", "2024-01-30", currency="GBP")
    market.price("P", "2024-01-30", 5)
    market.rules(
        "inputs: {eps: per_share}\ncolumns: {ey: {ratio: [eps, price]}}\nweighting: {by: ey}"
    )
    assert market.run().weights() == exactly({"P": 0.5, "Q": 0.5})  # each 20 pence in 500


def test_a_setting_leaves_the_rest_of_a_formula_and_of_a_day_rule(market):
    market.rules(
        "columns: {paid: {dividends: {months: 6, skip: 1}}}\nweighting: {by: paid}\n"
        f"reviews: {{{REGULAR}, selection: {{from: effective, sessions_before: 2}}}}"
    )
    settings = ["columns.paid.dividends.months=3", "reviews.selection.sessions_before=5"]
    varied = with_settings(load("plain", market.write()), settings).document
    assert varied["columns"]["paid"] == {"dividends": {"months": 3, "skip": 1}}
    assert varied["reviews"]["selection"] == {"from": "effective", "sessions_before": 5}


def test_a_hedges_resets_cannot_be_amended(market):
    market.rulebooks["hedged"] = (
        "name: H\ncalendar: weekdays\ncurrency: USD\nvariants: {gross: {base_value: 1000}}\n"
        "of: {plain.gross: 100%}\nhedge: {ratio: 100%}\n"
        "reviews: {months: monthly, effective: {day: last session}}\n"
        "amendments: [{from: 2024-02-12, reviews: {effective: {day: third friday}}}]"
    )
    with pytest.raises(RulebookError, match="reviews: cannot be amended"):
        load("hedged", market.write())
