"""Events that meet on one day or in one security."""

import pytest

from tests.support.tiny_market import exactly

FOLLOW = "inputs: {member: flag}\nscreens: {m: {require: member}}\n"


def add(market, name, day, weight):
    market.decide(name, day, "add")
    market.tables["decisions"][-1]["weight"] = weight


def hold(market, day, **shares):
    for name, count in shares.items():
        market.add("constituents", date=day, index_id="plain", security_id=name, index_shares=count)


def given(market, text=""):
    market.rulebooks["plain"] = (
        "name: G\ncurrency: USD\ncalendar: weekdays\nvariants: {price: {base_value: 100}}\n"
        "holdings: given\n" + text
    )


def late_child(market, ex="2024-02-02", first_close="2024-02-08", amount=None):
    market.stocks(A=100, P=100)
    market.stock("KID", 20, listing_date=first_close)
    market.action("P", ex, "spin_off", ratio=1, other="KID", amount=amount)
    market.price("P", ex, 80)


def test_equal_weight_newcomer_that_splits_on_its_entry_day(market):
    market.rules(FOLLOW + "between_reviews: {follow: member}")
    market.stock("A", member=True)
    market.stock("N", member=False)
    market.classify("N", "2024-02-05", member=True)
    market.action("N", "2024-02-05", "split", ratio=2)
    market.price("N", "2024-02-05", 50)
    assert market.run().held("2024-02-05") == exactly({"A": 0.5, "N": 0.5})


@pytest.mark.parametrize("how", ["replace", "leavers_value"])
def test_a_successor_is_resized_like_any_member(market, how):
    market.rules("""
        inputs: {member: flag, factor: number}
        screens: {m: {require: member}}
        columns: {adjusted: {product: [price, factor]}}
        weighting: {by: adjusted}
        actions: {split: keep_shares}
        between_reviews: {follow: member, entry: leavers_value, resize_on: {factor: 0}}
    """)
    market.stock("A", 100, member=True, factor=1)
    market.stock("OLD", 300, member=True, factor=1)
    market.stock("NEW", 300, member=False, factor=1)
    if how == "replace":
        market.decide("OLD", "2024-02-02", "replace", "NEW")
    else:
        market.classify("OLD", "2024-02-02", member=False)
        market.classify("NEW", "2024-02-02", member=True)
    market.action("NEW", "2024-02-06", "split", ratio=3)
    market.classify("NEW", "2024-02-06", factor=3)
    market.price("NEW", "2024-02-06", 110)
    assert market.run().level("2024-02-06") == exactly(100 * (330 + 100) / 400)


def test_two_replacements_after_exits_on_one_day(market):
    market.rules(FOLLOW)
    for name in "ABCDXY":
        market.stock(name, member=name in "ABCD")
    for leaver, newcomer in ("CX", "DY"):
        market.action(leaver, "2024-02-02", "delisting")
        market.decide(leaver, "2024-02-06", "replace", newcomer)
    assert market.run().held("2024-02-06") == exactly(dict.fromkeys("ABXY", 0.25))


def test_two_adds_on_one_day(market):
    market.rules(FOLLOW)
    for name in "AXY":
        market.stock(name, member=name == "A")
    add(market, "X", "2024-02-06", 0.2)
    add(market, "Y", "2024-02-06", 0.2)
    assert market.run().held("2024-02-06") == exactly({"A": 0.6, "X": 0.2, "Y": 0.2})


@pytest.mark.parametrize("newcomer", ["A", "Z"])
def test_add_and_remove_on_one_day_whatever_the_ids(market, newcomer):
    market.rules(FOLLOW)
    for name in "MN" + newcomer:
        market.stock(name, member=name in "MN")
    add(market, newcomer, "2024-02-06", 0.2)
    market.decide("N", "2024-02-06", "remove")
    assert market.run().held("2024-02-06")[newcomer] == exactly(0.2)


def test_add_survives_a_followed_change_on_the_day_after_a_review(market):
    market.rules(FOLLOW + "between_reviews: {follow: member}")
    for name in "ABNX":
        market.stock(name, member=name in "AB")
    market.classify("B", "2024-02-01", member=False)
    market.classify("N", "2024-02-01", member=True)
    add(market, "X", "2024-02-01", 0.1)
    assert market.run().held("2024-02-01")["X"] == exactly(0.1)


def test_weekend_holdings_do_not_undo_mondays_remove(market):
    given(market)
    market.stocks(A=100, B=100)
    hold(market, "2024-01-31", A=10, B=10)
    hold(market, "2024-02-03", A=10, B=10)
    market.decide("B", "2024-02-05", "remove")
    assert market.run().members("2024-02-05") == {"A"}


def test_weekend_holdings_do_not_undo_mondays_merger(market):
    given(market, "actions: {merger: to_acquirer}")
    market.stocks(A=100, B=100, T=100)
    hold(market, "2024-01-31", A=10, B=10, T=10)
    hold(market, "2024-02-03", A=10, B=10, T=10)
    market.action("T", "2024-02-05", "merger", ratio=1, other="A")
    assert market.run().held("2024-02-05", "index_shares") == exactly({"A": 20, "B": 10})


def test_holiday_holdings_already_have_that_days_split(market):
    given(market)
    market.rulebooks["plain"] = market.rulebooks["plain"].replace("weekdays", "XNYS")
    market.span("2024-02-12", "2024-02-23")
    market.stock("A")
    market.stock("L", exchange="XLON")
    hold(market, "2024-02-14", A=10, L=10)
    market.action("L", "2024-02-19", "split", ratio=2)  # New York is closed
    market.price("L", "2024-02-19", 50)
    hold(market, "2024-02-19", A=10, L=20)
    assert market.run().held("2024-02-20", "index_shares") == exactly({"A": 10, "L": 20})


def test_split_on_a_holiday_then_an_exit_at_a_price(market):
    market.span("2024-01-29", "2024-02-23").rules("calendar: XNYS")
    market.stock("A")
    market.stock("L", exchange="XLON")
    market.action("L", "2024-02-19", "split", ratio=2)
    market.price("L", "2024-02-19", 50)
    market.action("L", "2024-02-20", "acquisition", amount=50)
    assert market.run().level("2024-02-20") == exactly(100)


def test_add_of_a_child_that_is_valued_at_zero(market):
    market.rules("actions: {spin_off: add_child}")
    late_child(market)
    add(market, "KID", "2024-02-06", 0.1)
    assert market.errors() == ["cannot_size"]


def test_replace_by_a_child_that_is_valued_at_zero(market):
    market.rules("actions: {spin_off: add_child}")
    late_child(market)
    market.decide("A", "2024-02-06", "replace", "KID")
    assert market.errors() == ["cannot_size"]


def test_replace_of_a_child_that_is_valued_at_zero(market):
    market.rules(FOLLOW + "actions: {spin_off: add_child}")
    late_child(market)
    for name in "AP":
        market.classify(name, "2024-01-02", member=True)
    market.stock("N", member=False)
    market.decide("KID", "2024-02-06", "replace", "N")
    assert market.errors() == ["cannot_size"]


def test_a_review_does_not_write_off_a_child_that_is_valued_at_zero(market):
    market.span("2024-01-29", "2024-03-08").rules("actions: {spin_off: add_child}")
    late_child(market, ex="2024-02-28", first_close="2024-03-04")
    assert market.errors() == ["unpriced_spin_off"]


@pytest.mark.parametrize("amount", [None, 20])
def test_a_top_up_does_not_trade_a_child_that_has_not_traded(market, amount):
    market.rules("""
        picks: {top: {by: market_cap, count: 4, reserve: true}}
        reviews: {months: monthly, effective: {day: last session}, top_up_to: 4}
        actions: {spin_off: add_child}
    """)
    late_child(market, amount=amount)
    market.stocks(B=100, C=100, R=10)
    for name in "BC":
        market.action(name, "2024-02-06", "delisting")
    # Of 50, A has 25, P 20 and the child 5. A, P and R share the other nine tenths.
    assert market.run().held("2024-02-08") == exactly({"A": 0.3, "P": 0.3, "R": 0.3, "KID": 0.1})


def test_reweighting_after_a_review_carries_an_acquirer_that_first_trades_that_day(market):
    market.rules(FOLLOW + "between_reviews: {follow: member}\nactions: {merger: to_acquirer}")
    for name in "ATN":
        market.stock(name, member=name in "AT")
    market.stock("NEWCO", 50, listing_date="2024-02-01")
    market.action("T", "2024-02-01", "merger", ratio=2, other="NEWCO")
    market.classify("N", "2024-02-01", member=True)
    assert market.run().held("2024-02-01") == exactly({"A": 0.25, "N": 0.25, "NEWCO": 0.5})


def test_given_holdings_list_a_child_that_has_not_traded(market):
    given(market, "actions: {spin_off: add_child}")
    late_child(market, amount=20)
    hold(market, "2024-01-31", A=10, P=10)
    hold(market, "2024-02-05", A=10, P=10, KID=10)
    assert market.run().level("2024-02-09") == exactly(100)


def test_a_child_that_joins_the_followed_list_on_its_ex_date(market):
    market.rules(
        FOLLOW
        + "between_reviews: {follow: member}\nactions: {spin_off: add_child, child_sessions: 2}"
    )
    late_child(market, first_close="2024-02-02")
    for name in "AP":
        market.classify(name, "2024-01-02", member=True)
    market.classify("KID", "2024-02-02", member=True)
    assert market.run().members("2024-02-09") == {"A", "P", "KID"}


def test_a_child_that_joins_the_followed_list_stays(market):
    market.rules(
        FOLLOW
        + "between_reviews: {follow: member}\nactions: {spin_off: add_child, child_sessions: 2}"
    )
    late_child(market, first_close="2024-02-02")
    for name in "AP":
        market.classify(name, "2024-01-02", member=True)
    market.classify("KID", "2024-02-05", member=True)
    assert market.run().members("2024-02-09") == {"A", "P", "KID"}


def test_a_split_of_a_child_before_its_first_close(market):
    market.rules("actions: {spin_off: add_child}")
    late_child(market)
    market.action("KID", "2024-02-06", "split", ratio=2)
    market.price("KID", "2024-02-06", 10)
    assert market.run().level("2024-02-09") == exactly(100)


def test_a_reverse_split_does_not_push_a_member_under_a_followed_size(market):
    market.rules(
        "screens: {m: {require: market_cap >= 500M}}\nbetween_reviews: {follow: market_cap >= 500M}"
    )
    market.stocks(A=100, B=100)  # 1bn each
    market.action("B", "2024-02-05", "split", ratio=0.1)
    market.price("B", "2024-02-05", 1000)
    assert market.run().members("2024-02-05") == {"A", "B"}


def test_an_acquirer_that_joined_is_resized(market):
    market.rules(
        FOLLOW
        + """weighting: {by: market_cap}
actions: {merger: to_acquirer}
between_reviews: {resize_on: {shares_outstanding: 5%}}
"""
    )
    for name in "ATN":
        market.stock(name, member=name in "AT")
    market.action("T", "2024-02-02", "merger", ratio=1, other="N")
    market.report("N", "2024-02-06", 20e6)
    assert market.run().factor("N", "2024-02-06") == exactly(2)


def test_refill_after_an_exit_at_zero(market):
    market.rules("""
        picks: {top: {by: market_cap, count: 2, reserve: true}}
        between_reviews: {refill: {to: 2}, entry: leavers_value}
    """)
    market.stocks(A=100, B=100, R=10)
    market.action("B", "2024-02-02", "acquisition", amount=0)
    result = market.run()
    assert result.members("2024-02-06") == {"A", "R"}


def test_follow_with_a_top_up_on_one_day(market):
    market.rules("""
        inputs: {member: flag}
        picks: {top: {by: market_cap, count: 3, reserve: true}}
        reviews: {months: monthly, effective: {day: last session}, top_up_to: 3}
        between_reviews: {follow: member}
    """)
    market.stocks(A=100, B=100, C=100, R=10, N=5)
    market.action("C", "2024-02-06", "delisting")
    market.classify("N", "2024-02-06", member=True)
    assert market.run().members("2024-02-06") == {"A", "B", "R", "N"}


def test_weekend_newcomer_bought_on_monday(market):
    given(market, "actions: {spin_off: add_child}")
    market.stocks(A=100, B=100, C=100)
    hold(market, "2024-01-31", A=10, B=10)
    hold(market, "2024-02-03", A=10, C=10)
    market.action("C", "2024-02-05", "acquisition", amount=130)
    assert market.run().level("2024-02-05") == exactly(115)


def test_a_parent_that_is_resized_on_the_day_of_its_spin_off(market):
    market.rules("""
        weighting: {by: market_cap}
        actions: {spin_off: add_child}
        between_reviews: {resize_on: {shares_outstanding: 5%}}
    """)
    late_child(market, first_close="2024-02-02")
    market.report("P", "2024-02-02", 12e6)
    assert market.run().level("2024-02-02") == exactly(100)  # 80 + 20: no price has moved
