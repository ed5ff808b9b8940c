"""Members that a review holds without choosing them: those with no price, and spun-off children."""

import pytest

from tests.support.commands import command
from tests.support.tiny_market import exactly

slow = pytest.mark.exhaustive
SELECTED_EARLIER = "selection: {from: effective, sessions_before: 2}"
FIXED_EARLIER = f"{SELECTED_EARLIER}, fixing: {{from: effective, sessions_before: 2}}"


def with_extra_review(market, extra, actions="", on="2024-02-05"):
    market.rules(f"""
        reviews:
          regular: {{months: [1], effective: {{day: last session}}}}
          extra: {{dates: [{on}], {extra}}}
        screens: {{large: {{require: price > 30}}}}
        actions: {{spin_off: add_child, {actions}}}
    """)


def child_without_a_close(market, listed="2024-02-07", amount=10, when_issued=False):
    """Of 100, A has 50 and B 50, which become 40 and 10 in K. Then A rises to 60."""
    market.stocks(A=100, B=50)
    market.stock("K", 20, listing_date=listed)
    market.halt("K", "2000-01-01", "2024-02-06")
    if when_issued:
        market.add("prices", date="2024-02-02", security_id="K", close=19, volume=1)
    market.action("B", "2024-02-02", "spin_off", ratio=1, amount=amount, other="K")
    market.price("B", "2024-02-02", 40)
    market.price("A", "2024-02-05", 120)
    market.price("A", "2024-02-08", 132)


@pytest.mark.parametrize(
    ("child", "extra"),
    [
        ({}, "members: keep"),
        pytest.param({"listed": "2024-02-02"}, "members: keep", marks=slow),
        pytest.param({"when_issued": True}, "members: keep", marks=slow),
        pytest.param({"amount": None}, "members: keep", marks=slow),
        pytest.param({}, "members: add", marks=slow),
    ],
    ids=["not listed", "no close", "when issued", "at zero", "add"],
)
def test_a_member_with_no_price_keeps_its_weight(market, child, extra):
    child_without_a_close(market, **child)
    with_extra_review(market, extra)
    result = market.run()
    assert result.weights("2024-02-05") == exactly({"A": 0.5, "B": 0.5})
    # A and B share their 100 equally. K's one share opens at 20, and then A gains a tenth.
    assert result.level("2024-02-07") == exactly(50 + 50 + 20)
    assert result.level("2024-02-08") == exactly(55 + 50 + 20)


@slow
@pytest.mark.parametrize(
    "extra", [FIXED_EARLIER, "phase: {sessions: 2}", "phase: {sessions: 2, by: weights}"]
)
@pytest.mark.parametrize("amount", [10, None])
def test_it_does_so_day_by_day_and_in_a_restatement(market, extra, amount):
    child_without_a_close(market, amount=amount)
    market.price("A", "2024-02-02", 120)
    on = "2024-02-06" if extra == FIXED_EARLIER else "2024-02-05"
    with_extra_review(market, f"members: keep, {extra}", on=on)
    for day in (1, 2, 5, 6, 7, 8):
        result = market.run(end=f"2024-02-0{day}")
    assert result.level("2024-02-08") == exactly(55 + 50 + 20)
    command("verify", "--store", market.store)
    market.price("K", "2024-02-07", 21)
    command("restate", "--data", market.write(), "--store", market.store, "--reason", "a test")
    assert market.run().level("2024-02-08") == exactly(55 + 50 + 21)


@slow
@pytest.mark.parametrize(("decision", "newcomer"), [("remove", None), ("replace", "N")])
def test_a_decision_reaches_a_member_that_is_not_weighted(market, decision, newcomer):
    child_without_a_close(market)
    market.stock("N", 5)
    market.decide("K", "2024-02-05", decision, newcomer)
    with_extra_review(market, f"members: keep, {FIXED_EARLIER}", on="2024-02-06")
    # A has gained a fifth on B since the fixing. N has the 10 of 110 that K had.
    rest = 100 / 110 if newcomer else 1
    expected = {"A": rest * 6 / 11, "B": rest * 5 / 11} | ({"N": 10 / 110} if newcomer else {})
    assert market.run().held("2024-02-07") == exactly(expected)


@slow
def test_a_review_that_keeps_the_weights_keeps_a_member_that_is_not_listed(market):
    child_without_a_close(market)
    with_extra_review(market, "members: add, weights: keep")
    assert market.run().level("2024-02-08") == exactly(66 + 40 + 20)


@slow
@pytest.mark.parametrize(
    ("extra", "a_and_b"), [("members: keep", 55 + 50), ("members: add, weights: keep", 66 + 40)]
)
def test_a_child_that_comes_after_the_selection_is_not_sold_before_it_trades(
    market, extra, a_and_b
):
    child_without_a_close(market, amount=None)
    with_extra_review(market, f"{extra}, {SELECTED_EARLIER}")
    assert market.run().level("2024-02-08") == exactly(a_and_b + 20)


def child_that_trades(market, price=10):
    market.stocks(A=100, B=100)
    market.stock("K", price, listing_date="2024-02-01")
    market.action("B", "2024-02-01", "spin_off", ratio=1, other="K")
    market.price("B", "2024-02-01", 100 - price)


@pytest.mark.parametrize(
    "extra",
    [
        f"members: keep, {SELECTED_EARLIER}",
        pytest.param(f"members: keep, {FIXED_EARLIER}", marks=slow),
        pytest.param(f"members: add, {SELECTED_EARLIER}", marks=slow),
        pytest.param(f"members: add, weights: keep, {SELECTED_EARLIER}", marks=slow),
    ],
)
def test_a_child_whose_time_ends_while_a_review_is_pending_is_not_bought_back(market, extra):
    child_that_trades(market)
    with_extra_review(market, extra, "child_sessions: 2")
    assert market.run().members("2024-02-06") == {"A", "B"}


@slow
@pytest.mark.parametrize("weights", ["reset", "keep"])
@pytest.mark.parametrize(("price", "members"), [(10, "AB"), (40, "ABK")])
def test_a_review_that_adds_lets_a_child_stay_only_by_choosing_it(market, weights, price, members):
    child_that_trades(market, price)
    with_extra_review(market, f"members: add, weights: {weights}", "child_sessions: 5")
    result = market.run()
    assert (result.members("2024-02-07"), result.members("2024-02-08")) == ({*"ABK"}, {*members})


@slow
@pytest.mark.parametrize("is_readmitted", [False, True])
def test_a_member_whose_removal_is_in_force_does_not_leave_in_silence(market, is_readmitted):
    market.stocks(A=100, B=100, N=5)
    market.decide("B", "2024-02-01", "replace", "N")
    market.decide("N", "2024-02-02", "replace", "B")
    if is_readmitted:
        market.decide("B", "2024-02-05", "readmit")
    with_extra_review(market, "members: keep")
    result = market.run()
    assert ("B" in result.members("2024-02-06")) == is_readmitted
    assert ("decision_without_effect" in result.warnings) != is_readmitted


def child_listed_after_the_fixing(market, rules=""):
    """K takes half of B's value on the 2nd. The review of the 8th fixes on the 5th, without it."""
    market.stock("K", 25, listing_date="2024-02-06")
    market.action("B", "2024-02-02", "spin_off", ratio=1, amount=25, other="K")
    market.price("B", "2024-02-02", 25)
    days = FIXED_EARLIER.replace("2}", "3}")
    with_extra_review(market, f"members: keep, {days}", "child_sessions: 30", on="2024-02-08")
    market.rulebooks["plain"] += rules


def test_a_member_without_a_price_keeps_the_place_that_it_takes_from_another(market):
    market.stocks(A=100, B=50, C=100)
    child_listed_after_the_fixing(market)
    market.decide("C", "2024-02-07", "replace", "K")
    # K has a sixth of its own and C's third. A and B share the other half equally.
    assert market.run().held("2024-02-09") == exactly({"A": 0.25, "B": 0.25, "K": 0.5})


def test_the_successor_of_a_member_without_a_price_is_still_resized_after_the_review(market):
    market.span("2024-01-29", "2024-02-14").stocks(A=100, B=50, N=10)
    resizing = "between_reviews: {resize_on: {shares_outstanding: 0.05}}"
    child_listed_after_the_fixing(market, resizing)
    market.rulebooks["plain"] = market.rulebooks["plain"].replace("by: equal", "by: market_cap")
    market.decide("K", "2024-02-07", "replace", "N")
    market.report("N", "2024-02-13", 20e6)  # twice its 10 million
    assert market.run().factor("N", "2024-02-13") == exactly(2)


@pytest.mark.parametrize(
    ("extra", "is_bought_back"),
    [
        ("members: keep", True),
        pytest.param("members: add, weights: keep", True, marks=slow),
        pytest.param("members: keep, fixing: {from: selection}", False, marks=slow),
    ],
)
def test_a_member_that_is_removed_and_readmitted_before_the_fixing(market, extra, is_bought_back):
    market.stocks(A=100, B=50)
    selection = "selection: {from: effective, sessions_before: 4}"
    with_extra_review(market, f"{selection}, {extra}", on="2024-02-08")
    market.decide("B", "2024-02-05", "remove")
    market.decide("B", "2024-02-06", "readmit")
    result = market.run()
    assert result.members("2024-02-08") == {"A"}
    assert result.members("2024-02-09") == ({"A", "B"} if is_bought_back else {"A"})
    assert result.warnings == ({"bought_back"} if is_bought_back else set())


@slow
def test_the_child_of_a_parent_that_enters_on_its_ex_date_is_followed_from_the_next_day(market):
    market.stock("A", 100, saas=1)
    market.stock("B", 100, saas=1)
    market.stock("P", 100, saas=0)
    market.stock("K", 20, listing_date="2024-02-05", saas=1)
    market.classify("B", "2024-02-05", saas=0)
    market.classify("P", "2024-02-05", saas=1)
    market.action("P", "2024-02-05", "spin_off", ratio=1, other="K")
    market.price("P", "2024-02-05", 80)
    market.rules("""
        screens: {listed: {require: saas}}
        between_reviews: {follow: saas, entry: leavers_value}
        actions: {spin_off: add_child, child_sessions: 3}
    """)
    # P takes B's half, and a fifth of that is K. Being in the list, K outstays its three sessions.
    assert market.run().held("2024-02-09") == exactly({"A": 0.5, "P": 0.4, "K": 0.1})


@slow
def test_a_flag_does_not_take_a_member_out_ahead_of_its_exit_at_an_amount(market):
    market.stock("A", 100, saas=1)
    market.stock("B", 100, saas=1)
    market.action("B", "2024-02-05", "acquisition", amount=120)
    market.classify("B", "2024-02-05", saas=0, pending_deal=1)
    market.rules("""
        screens: {listed: {require: saas}}
        reviews:
          months: monthly
          effective: {day: last session}
          on_change_of: saas
          drop_at_fixing: [pending_deal]
    """)
    assert market.run().level("2024-02-05") == exactly(50 + 60)
