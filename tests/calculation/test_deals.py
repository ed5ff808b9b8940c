"""Mergers in cash and shares, companies that have not traded yet, and several spin-offs at once."""

import pytest

from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

EVE, EX, NEXT = "2024-02-01", "2024-02-02", "2024-02-05"


def cash_and_shares(market, rules, cash=75):
    market.rules(rules)
    market.stocks(BUYER=100, OTHER=100, TARGET=100)
    market.action("TARGET", EX, "merger", ratio=0.25, amount=cash, other="BUYER")
    market.halt("TARGET", EX)
    market.price("BUYER", NEXT, 110)
    return market.run()


@pytest.mark.parametrize("treatment", ["to_acquirer", "to_member_acquirer"])
def test_the_acquirer_gets_the_shares_and_the_divisor_spreads_the_cash(market, treatment):
    result = cash_and_shares(market, f"actions: {{merger: {treatment}}}")
    assert result.level(EX) == exactly(100)
    assert result.level(NEXT) == exactly(100 * (1.25 * 1.1 + 1) / 2.25)
    assert not result.warnings


def test_where_the_target_only_leaves_it_does_so_at_its_last_price(market):
    result = cash_and_shares(market, "actions: {merger: target_leaves}")
    assert (result.level(EX), result.level(NEXT)) == exactly((100, 100 * 2.1 / 2))


@pytest.mark.parametrize("setting", ["actions: {merger_amount: whole_value}", "edition: 1"])
def test_the_amount_can_be_the_whole_value(market, setting):
    assert cash_and_shares(market, setting).level(EX) == exactly(275 / 3)


def test_terms_far_from_the_targets_price_warn(market):
    # 0.25 × 100 + 100 = 125, as when the total is given as the cash.
    assert "odd_merger_terms" in cash_and_shares(market, "", cash=100).warnings


@pytest.mark.parametrize(("cash", "stand_in"), [(None, 50), (20, 40)])
@pytest.mark.exhaustive
def test_a_new_acquirer_is_worth_what_the_deal_implies_until_it_trades(market, cash, stand_in):
    market.rules("actions: {merger: to_acquirer}")
    market.stocks(A=100, B=100)
    market.stock("NEW", stand_in * 1.1, listing_date="2024-02-06")
    market.action("A", EX, "merger", ratio=2, amount=cash, other="NEW")
    market.halt("A", EX)
    result = market.run()

    held = 2 * stand_in  # for each share of A, beside B's 100
    assert result.held(NEXT, "price")["NEW"] == exactly(stand_in)
    assert result.level(NEXT) == exactly(100)
    assert result.level("2024-02-06") == exactly(100 * (held * 1.1 + 100) / (held + 100))
    assert "not_traded_yet" in result.warnings
    assert_repeatable(market, result)


@pytest.mark.parametrize(("amount", "meanwhile"), [(None, 90), (18, 99)])
@pytest.mark.exhaustive
def test_a_child_that_trades_late_counts_its_sessions_from_its_first_close(
    market, amount, meanwhile
):
    market.rules("actions: {spin_off: add_child, child_sessions: 2}")
    market.stocks(A=100, PARENT=100)
    market.stock("CHILD", 20, listing_date="2024-02-06")
    market.action("PARENT", EX, "spin_off", ratio=1, amount=amount, other="CHILD")
    market.price("PARENT", EX, 80)
    result = market.run()

    assert result.level(EX) == result.level(NEXT) == exactly(meanwhile)
    assert result.level("2024-02-06") == exactly(100)
    assert "CHILD" in result.members("2024-02-07")
    assert "CHILD" not in result.members("2024-02-08")
    assert "not_traded_yet" in result.warnings
    assert_repeatable(market, result)


def test_a_parent_cannot_keep_its_weight_if_the_child_has_no_price_of_any_kind(market):
    market.stocks(A=100, PARENT=100)
    market.stock("CHILD", 20, listing_date="2024-02-06")
    market.action("PARENT", EX, "spin_off", ratio=1, other="CHILD")
    market.price("PARENT", EX, 80)
    assert market.errors() == ["unpriced_spin_off"]


@pytest.mark.parametrize("treatment", ["keep_weight", "add_child", "add_unpriced_child"])
def test_each_of_a_days_spin_offs_is_per_old_share(market, treatment):
    market.rules(f"actions: {{spin_off: {treatment}}}")
    market.stocks(A=100, PARENT=100)
    market.stock("FIRST", 25, listing_date=EX)
    market.stock("SECOND", 30, listing_date=EX)
    market.action("PARENT", EX, "spin_off", ratio=1, amount=25, other="FIRST")
    market.action("PARENT", EX, "spin_off", ratio=0.5, other="SECOND")
    market.price("PARENT", EX, 60)
    result = market.run()

    assert result.level(EX) == exactly(100)  # 60 + 25 + 0.5 × 30
    if treatment != "keep_weight":
        old_shares = result.held(EVE, "index_shares")["PARENT"]
        assert result.held(EX, "index_shares")["SECOND"] == exactly(old_shares / 2)


def test_a_receipts_market_cap_counts_receipts(market):
    market.rules("weighting: {by: market_cap}")
    market.stock("ORDINARY", 20, shares=5e9)
    market.stock("RECEIPT", 100, shares=None, security_type="adr")
    market.report("RECEIPT", "2000-01-03", 5e9, shares_per_receipt=5)
    assert market.run().weights() == exactly({"ORDINARY": 0.5, "RECEIPT": 0.5})
