"""A rebalance that is spread over several closes."""

import pytest

import index_pipeline
from index_pipeline import RulebookError
from index_pipeline.analysis.turnover import trades_of
from index_pipeline.rulebooks.loader import load
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

# The three steps, and the day after.
FIRST, SECOND, THIRD, AFTER = "2024-02-05", "2024-02-06", "2024-02-07", "2024-02-08"


def from_a_to_b(market, by="shares", sessions=3, more=""):
    """The review of 31 January picks A, and that of 5 February B."""
    market.rules(f"""
        variants: {{price: {{base_value: 1000}}, gross: {{base_value: 1000}}}}
        inputs: {{wanted: flag}}
        screens: {{wanted: {{require: wanted}}}}
        reviews: {{dates: [2024-01-31, {FIRST}], phase: {{sessions: {sessions}, by: {by}}}}}
        {more}
    """)
    market.stock("A", wanted=True)
    market.stock("B", wanted=False)
    market.classify("A", "2024-02-02", wanted=False)
    market.classify("B", "2024-02-02", wanted=True)
    return market


def with_moves(market):
    market.price("A", SECOND, 110)
    market.price("A", AFTER, 120)
    market.price("B", THIRD, 90)
    return market


@pytest.mark.exhaustive
def test_shares_move_in_three_equal_steps(market):
    result = with_moves(from_a_to_b(market)).run()
    second = 20 / 3 * 110 + 10 / 3 * 100
    third = second * (10 / 3 * 110 + 20 / 3 * 90) / (10 / 3 * 110 + 20 / 3 * 100)
    assert (round(second, 4), round(third, 4)) == (1066.6667, 997.8495)
    assert [result.level(day) for day in (SECOND, THIRD, AFTER)] == exactly([second, third, third])
    assert result.members(AFTER) == {"B"}
    _, review = trades_of(StoredIndex.latest(Store(result.store), "plain"))
    assert (review.added, review.deleted) == (["B"], ["A"])
    sold = 1 / 3, 2200 / 3200 - 1100 / 3100, 1100 / 2900  # A's weight before and after each step
    assert review.turnover == exactly(sum(sold))
    assert_repeatable(market, result)


def test_one_step_is_an_ordinary_rebalance(market):
    assert with_moves(from_a_to_b(market, sessions=1)).run().level(AFTER) == exactly(900)


@pytest.mark.exhaustive
def test_weights_move_in_three_equal_steps_whatever_prices_do(market):
    result = with_moves(from_a_to_b(market, "weights")).run()
    second = 1000 * (2 / 3 * 1.1 + 1 / 3)
    third = second * (1 / 3 + 2 / 3 * 0.9)
    assert [result.level(day) for day in (SECOND, THIRD, AFTER)] == exactly([second, third, third])
    assert_repeatable(market, result)


@pytest.mark.parametrize("by", ["shares", "weights"])
def test_both_ends_follow_a_split(market, by):
    from_a_to_b(market, by).action("B", SECOND, "split", ratio=2)
    market.price("B", SECOND, 50)
    assert market.run().held(THIRD) == exactly({"A": 1 / 3, "B": 2 / 3})


@pytest.mark.exhaustive
@pytest.mark.parametrize("by", ["shares", "weights"])
@pytest.mark.parametrize(("parent", "last"), [("A", {"B": 1}), ("B", {"B": 0.8, "C": 0.2})])
def test_a_spun_off_company_goes_the_way_of_its_parent(market, by, parent, last):
    from_a_to_b(market, by, more="actions: {spin_off: add_child}")
    market.stock("C", 20, listing_date=SECOND)
    market.action(parent, SECOND, "spin_off", ratio=1, other="C")
    market.price(parent, SECOND, 80)
    result = market.run()
    assert result.held(THIRD)["C"] == exactly(0.2 * (1 / 3 if parent == "A" else 2 / 3))
    assert result.held(AFTER) == exactly(last)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("leaver", "last"), [("A", {"B"}), ("B", {"C"})])
def test_a_replacement_goes_the_way_of_the_member_that_it_replaces(market, leaver, last):
    from_a_to_b(market).stock("C")
    market.decide(leaver, SECOND, "replace", "C")
    assert market.run().members(AFTER) == last


def test_an_index_whose_only_pick_exits_stops_with_the_last_step(market):
    from_a_to_b(market).action("B", SECOND, "delisting")
    assert market.errors() == ["no_members"]


def test_the_next_review_goes_on_from_what_is_held(market):
    from_a_to_b(market, sessions=4)
    market.rulebooks["plain"] = market.rulebooks["plain"].replace(
        f"- {FIRST}", f"- {FIRST}\n  - {SECOND}"
    )
    # Two steps leave half in A. The next review's first step, at the same close, sells a quarter.
    result = market.run()
    assert result.held(THIRD)["A"] == exactly(1 / 2 * 3 / 4)
    incumbents = result.table("selections").query("incumbent and selection_date == @SECOND")
    assert list(incumbents["security_id"]) == ["B"]


def test_a_takeover_between_two_steps_is_refused(market):
    from_a_to_b(market).add(
        "constituents", date=SECOND, index_id="plain", security_id="A", weight=1
    )
    with pytest.raises(index_pipeline.DataError, match="only partly in effect"):
        market.run(start=SECOND)


def test_rules_that_size_members_between_reviews_are_refused_beside_a_phase(market):
    from_a_to_b(market, more="between_reviews: {follow: wanted}")
    with pytest.raises(RulebookError, match="cannot have both it and 'follow'"):
        load("plain", market.write())


def test_a_rebalance_on_a_variants_base_date_has_its_change_of_divisor_on_record(market):
    from_a_to_b(market, sessions=1)
    market.rulebooks["plain"] = market.rulebooks["plain"].replace(
        "gross:\n", f"gross:\n    base_date: {FIRST}\n"
    )
    market.price("A", "2024-02-02", 110)
    changes = market.run().table("divisor_changes").query("variant == 'gross'")
    assert list(changes["new_divisor"] / changes["old_divisor"]) == exactly([1 / 1.1])
