"""Changes between reviews touch only the securities concerned."""

import pytest

import index_pipeline
from tests.support.commands import command
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

EVE, DAY, NEXT = "2024-02-05", "2024-02-06", "2024-02-07"
THREE_FRIDAYS = """
reviews:
  months: monthly
  selection: {day: first friday}
  fixing: {day: second friday}
  effective: {day: third friday}
"""


def following(market, more="", by="market_cap", reviews=""):
    market.rules(f"""{reviews}
inputs: {{listed: flag}}
screens: {{member: {{require: listed}}}}
weighting: {{by: {by}}}
between_reviews: {{follow: listed, {more}}}
""")
    for name in "ABC":
        market.stock(name, 100, shares=1000, volume=100, listed=True)
    return market


def swap(market, day, leaver="C", entrant="D"):
    market.classify(leaver, day, listed=False)
    market.classify(entrant, day, listed=True)


@pytest.mark.exhaustive
def test_a_newcomer_enters_at_its_own_size_and_the_divisor_moves(market):
    following(market).stock("D", 50, shares=3000, volume=100)
    market.price("A", "2024-02-02", 120)
    swap(market, DAY)
    result = market.run()

    assert result.divisor(DAY) / result.divisor(EVE) * 300 == exactly(300 * 370_000 / 320_000)
    assert result.factor("A", DAY) == 1
    assert not result.warnings
    assert_repeatable(market, result)


def test_or_at_the_leavers_value(market):
    following(market, "entry: leavers_value").stock("D", 50, shares=3000)
    swap(market, DAY)
    result = market.run()
    assert result.held(DAY, "index_shares")["D"] == exactly(
        2 * result.held(EVE, "index_shares")["C"]
    )
    assert result.divisor(DAY) == result.divisor(EVE)


def test_the_others_share_counts_wait_for_a_review(market):
    following(market).stock("D", 100, shares=1000)
    market.price("A", "2024-02-02", 120)
    market.report("A", "2024-02-02", 1040)
    swap(market, DAY)
    market.price("A", NEXT, 132)
    assert market.run().level(NEXT) == exactly(332 / 3)


def test_several_are_paired_by_size_and_one_left_over_waits(market):
    following(market, "entry: leavers_value")
    market.price("B", "2024-02-02", 130)
    for name, shares in {"SMALL": 10, "MIDDLE": 20, "LARGE": 30}.items():
        market.stock(name, 10, shares=shares)
        market.classify(name, DAY, listed=True)
    for name in "BC":
        market.classify(name, DAY, listed=False)
    result = market.run()
    assert result.held(DAY) == exactly({"A": 100 / 330, "LARGE": 130 / 330, "MIDDLE": 100 / 330})
    assert "entrant_waits" in result.warnings


@pytest.mark.parametrize("ex_date", ["2024-02-02", DAY])
def test_the_leaver_may_have_exited(market, ex_date):
    following(market, "entry: leavers_value").stock("D", 50)
    market.action("C", ex_date, "delisting")
    swap(market, DAY)
    assert market.run().held(DAY) == exactly(dict.fromkeys("ABD", 1 / 3))


def test_a_newcomer_that_splits_on_its_first_day_counts_the_split_once(market):
    following(market).stock("D", 100, shares=1000)
    market.action("D", DAY, "split", ratio=2)
    market.price("D", DAY, 50)
    market.classify("D", DAY, listed=True)
    result = market.run()
    assert result.held(DAY) == exactly(dict.fromkeys("ABCD", 0.25))
    assert result.level(DAY) == exactly(100)


@pytest.mark.exhaustive
def test_a_change_on_the_day_after_a_review_belongs_to_it(market):
    market.span("2024-01-29", "2024-03-04")
    following(market, "entry: leavers_value", by="equal").stock("D", 50)
    market.stock("E", 50)
    swap(market, "2024-03-01")
    market.classify("E", "2024-03-01", listed=True)  # with no leaver, but it need not wait
    market.price("D", "2024-03-01", 60)
    result = market.run()
    assert result.level("2024-02-29") == exactly(100)
    assert result.level("2024-03-01") == exactly(75 + 25 * 60 / 50)
    assert not result.warnings
    assert_repeatable(market, result)


@pytest.mark.parametrize("day", ["2024-02-06", "2024-02-13"])
@pytest.mark.parametrize(("entry", "value"), [("own_size", 150), ("leavers_value", 100)])
def test_a_pending_review_gets_the_same_change(market, day, entry, value):
    market.span("2024-01-02", "2024-02-21")
    following(market, f"entry: {entry}", reviews=THREE_FRIDAYS).stock("D", 50, shares=3000)
    swap(market, day)
    value = 150 if day < "2024-02-09" else value  # before the fixing, the review weights it
    expected = {"A": 100, "B": 100, "D": value}
    result = market.run()
    assert result.held("2024-02-20") == exactly({k: v / (200 + value) for k, v in expected.items()})


@pytest.mark.exhaustive
def test_a_price_factor_that_changes_with_a_split_replaces_it(market):
    market.rules("""
        inputs: {factor: number}
        columns: {size: {product: [price, factor]}}
        weighting: {by: size}
        between_reviews: {resize_on: {factor: 0}}
        actions: {split: keep_shares}
    """)
    market.stock("A", 300, factor=1)
    market.stock("B", 100, factor=1)
    market.action("A", DAY, "split", ratio=3)
    market.classify("A", DAY, factor=3)
    market.price("A", DAY, 110)
    result = market.run()
    assert result.level(DAY) == exactly(100 * (330 + 100) / 400)
    assert_repeatable(market, result)


def test_share_counts_are_compared_on_one_basis_of_splits(market):
    following(market, "resize_on: {shares_outstanding: 5%}")
    for name, count in {"A": 2080, "B": 2200}.items():  # 4% and 10% more, after 2 for 1
        market.action(name, "2024-02-02", "split", ratio=2)
        market.price(name, "2024-02-02", 50)
        market.report(name, DAY, count)
    result = market.run()
    assert result.held(DAY) == exactly({"A": 100 / 310, "B": 110 / 310, "C": 100 / 310})
    assert result.level(DAY) == exactly(100)


@pytest.mark.exhaustive
def test_the_best_of_the_reserve_on_recent_data_refills(market):
    market.rules("""
        picks: {largest: {by: market_cap, count: 2, reserve: true}}
        weighting: {by: market_cap}
        between_reviews: {refill: {to: 2, by: market_cap, sessions_before: 2}}
    """)
    market.stocks(A=100, B=90, FIRST=80, RISING=70, LATE=60)
    market.price("RISING", "2024-02-02", 85)  # two sessions before
    market.price("LATE", EVE, 82)
    market.price("FIRST", EVE, 88)  # too late to count
    market.action("B", DAY, "delisting")
    result = market.run()
    assert result.held(DAY) == exactly({"A": 100 / 185, "RISING": 85 / 185})
    assert_repeatable(market, result)


def test_a_member_that_loses_its_flag_warns_if_nothing_follows_it(market):
    market.rules("{inputs: {listed: flag}, screens: {member: {require: listed}}}")
    market.stock("A", listed=True)
    market.stock("B", listed=True)
    market.classify("B", DAY, listed=False)
    result = market.run()
    assert result.members(NEXT) == {"A", "B"}
    assert result.warnings == {"member_lost_flag"}


@pytest.mark.parametrize(
    "rules",
    [
        "reviews: {effective: {day: last session}, a: {months: [7]},"
        " b: {months: [1], weighting: {by: equal}}}\nweighting: {by: market_cap}",
        "weighting: {by: equal}\namendments: [{from: 2024-02-02, weighting: {by: market_cap}}]",
    ],
    ids=["another kind", "an amendment"],
)
@pytest.mark.parametrize("day", ["2024-02-01", DAY])
@pytest.mark.exhaustive
def test_a_newcomer_is_sized_as_the_last_review_sized_the_members(market, rules, day):
    following(market).stock("D", 50, shares=3000)
    market.rules(f"""{rules}
inputs: {{listed: flag}}
screens: {{member: {{require: listed}}}}
between_reviews: {{follow: listed}}
""")
    market.classify("D", day, listed=True)
    result = market.run()
    assert result.held(DAY) == exactly(dict.fromkeys("ABCD", 0.25))
    assert_repeatable(market, result)


def test_a_kept_review_sizes_newcomers_on_the_scale_of_an_edited_weighting(market):
    following(market, by="equal").stock("D", 50, shares=3000)
    market.classify("D", DAY, listed=True)
    result = market.run()
    market.rulebooks["plain"] = market.rulebooks["plain"].replace("equal", "market_cap")
    data = market.write()
    command("restate", "--data", data, "--store", market.store, "--index", "plain", "--reason", "x")
    assert result.held(DAY)["D"] == exactly(150 / 450)


@pytest.mark.parametrize("scales", [False, True])
def test_a_python_step_sizes_a_newcomer_unless_it_scales_to_a_total(market, scales):
    @index_pipeline.register_step(f"scales_{scales}")
    def step(rows):
        return rows["market_cap"] / (rows["market_cap"].sum() if scales else 1)

    by = f"null, python: scales_{scales}, needs: [market_cap]"
    following(market, by=by).stock("D", 50, shares=3000)
    market.classify("D", DAY, listed=True)
    if scales:
        assert market.errors() == ["cannot_size"]
    else:
        assert market.run().held(DAY)["D"] == exactly(150 / 450)


def test_a_days_own_trading_cannot_bring_a_security_in_before_its_open(market):
    market.span("2023-12-01", "2024-02-09").rules("""
        reviews: {months: [1], effective: {day: last session}}
        screens: {liquid: {require: adtv_1m >= 1M}}
        between_reviews: {follow: adtv_1m >= 1M}
    """)
    market.stock("A")
    market.stock("THIN", volume=10)
    market.price("THIN", DAY, 110, volume=1e6)
    result = market.run()
    assert (result.members(DAY), result.members(NEXT)) == ({"A"}, {"A", "THIN"})
    assert result.level(NEXT) == exactly(100)


def refilled(market, entry, day):
    """February's review picks A and RISING, which were first and third in January."""
    market.span("2024-01-02", "2024-02-21").rules(f"""{THREE_FRIDAYS}
picks: {{largest: {{by: market_cap, count: 2, reserve: true}}}}
between_reviews: {{refill: {{to: 2}}, entry: {entry}}}
""")
    market.stocks(A=100, B=90, RISING=80, LAST=70)
    market.price("RISING", "2024-01-25", 95)
    market.action("A", day, "delisting")
    return market


@pytest.mark.parametrize("day", ["2024-02-06", "2024-02-13"])
@pytest.mark.exhaustive
def test_a_refill_that_is_already_picked_does_not_get_a_second_place(market, day):
    result = refilled(market, "leavers_value", day).run()
    assert result.members(day) == {"B", "RISING"}
    assert result.held("2024-02-20") == exactly({"B": 0.5, "RISING": 0.5})
    assert_repeatable(market, result)


@pytest.mark.exhaustive
def test_a_successor_from_the_reviews_own_reserve_survives_a_restatement(market):
    refilled(market, "leavers_value", "2024-02-13")
    market.price("LAST", "2024-01-25", 85)
    market.price("LAST", "2024-02-01", 92)  # so it heads February's reserve
    result = market.run()
    assert result.members("2024-02-20") == {"RISING", "LAST"}
    assert_repeatable(market, result)


def test_a_refill_that_makes_a_pending_review_too_large_warns(market):
    refilled(market, "own_size", "2024-02-29").action("B", DAY, "delisting")
    market.price("LAST", "2024-01-25", 85)
    market.price("LAST", "2024-02-01", 98)  # so February picks A and LAST
    result = market.run()
    assert result.members("2024-02-20") == {"A", "LAST", "RISING"}
    assert "review_overfilled" in result.warnings


def test_a_refill_keeps_the_class_of_the_pick_that_had_it_in_reserve(market):
    market.span("2024-01-02", "2024-02-21").rules(f"""{THREE_FRIDAYS}
picks:
  big: {{by: market_cap, count: 2}}
  small: {{by: market_cap, count: 1, reserve: true}}
weighting: {{by: market_cap, class_caps: {{low: {{pick: small, cap: 5%}}}}}}
between_reviews: {{refill: {{to: 3}}}}
""")
    market.stocks(A=100, B=100, SMALL=80, WAITING=70)
    market.action("SMALL", DAY, "delisting")
    assert market.run().weights("2024-02-16") == exactly({"A": 0.475, "B": 0.475, "WAITING": 0.05})


def test_an_amendment_that_cannot_resize_yet_says_so(market):
    market.rules(
        "amendments: [{from: 2024-02-03, between_reviews: {resize_on: {shares_outstanding: 5%}}}]"
    )
    market.stocks(A=100, B=100)
    assert market.run().warnings == {"amendment_waits"}


def test_a_top_up_of_an_excluded_security_warns(market):
    market.rules("""
        reviews: {months: monthly, effective: {day: last session}, top_up_to: 2}
        picks: {largest: {by: market_cap, count: 2, reserve: true}}
    """)
    market.stocks(A=100, B=90, C=80)
    market.decide("C", "2024-02-02", "exclude")
    market.action("B", DAY, "delisting")
    market.halt("B", DAY)
    result = market.run()
    assert (result.members(DAY), result.warnings) == ({"A", "C"}, {"decision_without_effect"})


@pytest.mark.exhaustive
def test_a_refill_after_a_reweighting_survives_a_restatement(market):
    market.rules("""
        inputs: {listed: flag}
        screens: {member: {require: listed}}
        picks: {largest: {by: market_cap, count: 2, reserve: true}}
        between_reviews: {follow: listed, refill: {to: 2}}
    """)
    for name, price in {"A": 100, "B": 90, "C": 80}.items():
        market.stock(name, price, listed=True)
    market.classify("B", "2024-02-01", listed=False)
    market.price("C", "2024-02-01", 88)
    result = market.run()
    assert result.members(DAY) == {"A", "C"}
    assert_repeatable(market, result)


def test_a_reweighting_reaches_the_next_review_too(market):
    early = "{day: second friday, months_before: 1}"
    reviews = f"reviews: {{months: monthly, effective: {{day: third friday}}, selection: {early}}}"
    following(market.span("2023-12-01", "2024-02-21"), reviews=reviews).stock("D", 50)
    swap(market, "2024-01-22")
    assert market.run().members("2024-02-20") == {"A", "B", "D"}


def test_a_vacancy_that_no_value_can_fill_warns(market):
    market.rules("""
        picks: {largest: {by: market_cap, count: 2, reserve: true}}
        between_reviews: {refill: {to: 2}, entry: leavers_value}
        actions: {merger: to_acquirer}
    """)
    market.stocks(A=100, B=100, C=80)
    market.action("B", DAY, "merger", ratio=1, other="A")
    market.halt("B", DAY)
    assert market.run().warnings == {"entrant_waits"}
