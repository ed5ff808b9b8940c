"""Changes between reviews that meet an exit, a split, a takeover or a review."""

import pytest

import index_pipeline
from tests.support.tiny_market import exactly

ON_LIST = """
inputs: {on_list: flag, merit: number, factor: number}
screens: {on_list: {require: on_list}}
"""
BY_FACTOR = "columns: {scaled: {product: [price, factor]}}\nweighting: {by: scaled}\n"
# February's review selects on the 2nd, and is fixed and takes effect on the 7th.
PENDING = """
reviews:
  first: {months: [1], effective: {day: last session}}
  second:
    months: [2]
    selection: {from: effective, sessions_before: 3}
    effective: {day: first wednesday}
"""


def with_second_review(settings):
    """January's review is a full one. February's is on the 6th."""
    return f"""
reviews:
  first: {{months: [1], effective: {{day: last session}}}}
  second: {{months: [2], effective: {{day: first tuesday}}, {settings}}}
"""


def list_of(market, **closes):
    for name, close in closes.items():
        market.stock(name, close, on_list=True, merit=close, factor=1)


def swap(market, day, leaver, newcomer):
    market.classify(leaver, day, on_list=False)
    market.classify(newcomer, day, on_list=True)


@pytest.mark.parametrize(("exit_type", "amount"), [("bankruptcy", 0), ("acquisition", 92)])
def test_a_member_that_leaves_the_list_on_its_ex_date_gets_the_amount(market, exit_type, amount):
    market.rules(ON_LIST + "between_reviews: {follow: on_list}")
    list_of(market, ASH=20, BAY=40, ELM=60, FIR=80)
    market.halt("FIR", "2024-02-05")
    market.action("FIR", "2024-02-05", exit_type, amount=amount)
    market.classify("FIR", "2024-02-05", on_list=False)
    result = market.run()
    assert result.level("2024-02-05") == exactly(75 + 25 * amount / 80)
    assert result.level("2024-02-09") == exactly(75 + 25 * amount / 80)
    assert result.members("2024-02-06") == {"ASH", "BAY", "ELM"}


@pytest.mark.parametrize("weights", ["keep", "reset"])
def test_no_review_drops_a_spun_off_company_at_zero(market, weights):
    market.rules(with_second_review(f"weights: {weights}") + "actions: {spin_off: add_child}")
    market.stocks(ASH=60, BAY=40)
    market.stock("TWIG", 18, listing_date="2024-02-08")
    market.action("ASH", "2024-02-06", "spin_off", ratio=0.5, other="TWIG")
    market.price("ASH", "2024-02-06", 60 - 0.5 * 18)
    assert market.errors() == ["unpriced_spin_off"]


@pytest.mark.parametrize("day", ["2024-02-01", "2024-02-02"], ids=["after a review", "later"])
def test_a_member_that_leaves_the_list_is_refilled(market, day):
    market.rules(
        ON_LIST + "picks: {best: {by: merit, count: 2, reserve: true}}\n"
        "between_reviews: {follow: on_list, refill: {to: 2}, entry: leavers_value}"
    )
    list_of(market, ASH=80, BAY=60, ELM=40, FIR=20)
    market.classify("BAY", day, on_list=False)
    market.price("ELM", "2024-02-07", 46)
    result = market.run()
    assert result.members(day) == {"ASH", "ELM"}
    assert result.level("2024-02-07") == exactly(50 + 50 * 46 / 40)


@pytest.mark.parametrize("entry", ["leavers_value", "own_size"])
def test_a_pending_review_keeps_an_acquirer_that_has_joined_the_list(market, entry):
    market.rules(
        f"{ON_LIST}{PENDING}actions: {{merger: to_acquirer}}\n"
        f"between_reviews: {{follow: on_list, entry: {entry}}}"
    )
    list_of(market, ASH=20, BAY=40, ELM=60, FIR=80)
    market.stock("YEW", 40, on_list=False)
    market.halt("FIR", "2024-02-06")
    market.action("FIR", "2024-02-06", "merger", ratio=2, other="YEW")
    swap(market, "2024-02-06", "FIR", "YEW")
    market.price("YEW", "2024-02-09", 46)
    result = market.run()
    assert result.picks("2024-02-07") == {"ASH", "BAY", "ELM", "YEW"}
    assert result.level("2024-02-09") == exactly(75 + 25 * 46 / 40)


def split_with_its_factor(market, day):
    """ASH splits 4 for 1, so price × factor stays 240. It gains 5% on 9 February."""
    market.action("ASH", day, "split", ratio=4)
    market.classify("ASH", day, factor=4)
    market.price("ASH", day, 60)
    market.price("ASH", "2024-02-09", 63)


def test_a_resize_between_selection_and_fixing_outlasts_the_review(market):
    market.rules(ON_LIST + BY_FACTOR + PENDING + "between_reviews: {resize_on: {factor: 0}}")
    list_of(market, ASH=240, BAY=160)
    split_with_its_factor(market, "2024-02-05")
    assert market.run().level("2024-02-09") == exactly(100 * (63 * 4 + 160) / (240 + 160))


def test_a_reweighting_after_a_review_counts_that_days_split_once(market):
    market.rules(ON_LIST + BY_FACTOR + "between_reviews: {follow: on_list, resize_on: {factor: 0}}")
    list_of(market, ASH=240, BAY=160, ELM=70)
    market.stock("YEW", 200, on_list=False, factor=1)
    split_with_its_factor(market, "2024-02-01")
    swap(market, "2024-02-01", "ELM", "YEW")
    assert market.run().level("2024-02-09") == exactly(100 * (63 * 4 + 360) / (240 + 360))


def test_a_review_selects_on_its_day_though_an_earlier_one_selects_later(market):
    market.span("2024-01-16", "2024-03-05").rules(
        ON_LIST
        + """
reviews:
  first: {months: [1], effective: {day: third friday}}
  second: {months: [2], effective: {day: first tuesday}, members: keep}
  third:
    months: [3]
    selection: {day: last session, months_before: 2}
    effective: {day: first friday}
"""
    )
    list_of(market, ASH=20, BAY=40)
    market.stock("YEW", 50, on_list=False)
    market.classify("YEW", "2024-02-02", on_list=True)
    market.price("YEW", "2024-03-04", 56)
    market.price("ASH", "2024-03-04", 21)
    result = market.run()
    assert result.dates[-1] == ("scheduled", "2024-01-31", "2024-03-01", "2024-03-01")
    assert result.level("2024-03-05") == exactly(50 * 21 / 20 + 50)


def test_one_holding_without_a_share_count_leaves_the_others_resized(market):
    market.rules(
        "reviews: {months: [9], effective: {day: last session}}\nweighting: {by: market_cap}\n"
        "between_reviews: {resize_on: {shares_outstanding: 10%}}"
    )
    for name, close, shares in (("ASH", 20, 5e6), ("BAY", 40, 5e6), ("ELM", 60, None)):
        market.stock(name, close, shares=shares)
        row = {"index_id": "plain", "security_id": name, "index_shares": 500}
        market.add("constituents", date="2024-02-01", **row)
    market.report("ELM", "2024-02-05", 5e6)
    market.report("BAY", "2024-02-05", 6.5e6)
    market.price("BAY", "2024-02-06", 44)
    result = market.run(start="2024-02-01")
    others = 500 * (20 + 60)
    assert result.level("2024-02-06") == exactly(100 * (650 * 44 + others) / (650 * 40 + others))
    assert "takeover_lacks_history" in result.warnings


def test_a_review_that_keeps_the_members_keeps_those_that_come_in_on_its_selection_day(market):
    market.span("2023-12-28", "2024-04-01").rules(
        ON_LIST
        + """
reviews:
  selection: {day: last session, months_before: 1}
  effective: {day: last session}
  choosing: {months: [1, 2]}
  weighing: {months: [3], members: keep}
"""
    )
    list_of(market, ASH=20, BAY=40, ELM=60)
    market.stock("YEW", 50, on_list=False)
    swap(market, "2024-01-22", "ELM", "YEW")
    market.price("YEW", "2024-04-01", 56)
    result = market.run()
    assert result.picks("2024-01-31") == {"ASH", "BAY", "ELM"}
    assert result.picks("2024-02-29") == result.picks("2024-03-29") == {"ASH", "BAY", "YEW"}
    assert result.level("2024-04-01") == exactly(100 * (2 + 56 / 50) / 3)
    assert "reviews_overlap" not in result.warnings


def test_a_kept_member_that_would_fail_a_screen_keeps_its_rank(market):
    market.rules(
        ON_LIST
        + with_second_review("members: keep")
        + "columns: {order: {rank: market_cap}, limit: {if: order <= 1, then: 45%, else: 25%}}\n"
        "weighting: {by: market_cap, cap: limit}"
    )
    list_of(market, ASH=110, BAY=60, ELM=20, FIR=10)
    market.classify("ASH", "2024-02-02", on_list=False)
    weights = {"ASH": 0.45, "BAY": 0.25, "ELM": 0.3 * 20 / 30, "FIR": 0.3 * 10 / 30}
    assert market.run().weights("2024-02-06") == exactly(weights)


@pytest.mark.filterwarnings("ignore:index-pipeline found")
def test_a_correction_of_the_picks_of_a_review_that_keeps_weights_is_reported(market):
    market.rules(ON_LIST + with_second_review("weights: keep"))
    list_of(market, ASH=20, BAY=40, ELM=60)
    market.stock("YEW", 50, on_list=False)
    market.price("YEW", "2024-02-09", 56)
    market.run(end="2024-02-08")
    market.classify("YEW", "2024-02-02", on_list=True)
    result = market.run()
    assert "review_affected" in result.warnings
    assert result.level("2024-02-09") == exactly(100)
    index_pipeline.restate(market.data, market.store, "a late row", redo_reviews=True)
    assert market.run().level("2024-02-09") == exactly(75 + 25 * 56 / 50)


def test_a_newcomer_is_sized_like_the_members_that_no_cap_held(market):
    """Most are capped. FIR and YEW share the other 25%, so 50 of size is a weight of 25%."""
    market.rules(
        ON_LIST + "weighting: {by: market_cap, cap: 25%}\nbetween_reviews: {follow: on_list}"
    )
    list_of(market, ASH=500, BAY=400, ELM=300, FIR=30, YEW=20)
    market.stock("OAK", 40, on_list=False)
    market.classify("OAK", "2024-02-05", on_list=True)
    market.price("OAK", "2024-02-07", 44)
    result, value = market.run(), 0.25 * 40 / 50
    assert result.held("2024-02-05")["OAK"] == exactly(value / (1 + value))
    assert result.level("2024-02-07") == exactly(100 * (1 + value * 44 / 40) / (1 + value))


@pytest.mark.parametrize(
    ("setting", "new_per_old"),
    [
        ("", 2),
        ("actions: {exit_terms_follow_splits: false}", 1),
        ("edition: 1", 1),
        ("{edition: 1, actions: {exit_terms_follow_splits: true}}", 2),
    ],
)
def test_an_exits_amount_after_a_split_on_a_closed_day(market, setting, new_per_old):
    """BAY splits on Saturday, and is bought on Monday for 22 a share."""
    market.rules(setting)
    market.stocks(ASH=20, BAY=40)
    market.halt("BAY", "2024-02-03")
    market.action("BAY", "2024-02-03", "split", ratio=2)
    market.action("BAY", "2024-02-05", "acquisition", amount=22)
    assert market.run().level("2024-02-06") == exactly(50 + 50 * new_per_old * 22 / 40)


@pytest.mark.parametrize("day", ["2024-02-01", "2024-02-05"], ids=["after a review", "later"])
@pytest.mark.parametrize(
    "rule",
    [
        "reviews: {months: monthly, effective: {day: last session}, top_up_to: 3}",
        "between_reviews: {refill: {to: 3}}",
        "between_reviews: {refill: {to: 3}, entry: leavers_value}",
    ],
)
def test_a_top_up_and_a_refill_take_the_same_newcomer(market, rule, day):
    """While prices stand still, weighting afresh changes nothing. OAK has gone before its turn."""
    market.rules(ON_LIST + "picks: {best: {by: merit, count: 3, reserve: true}}\n" + rule)
    list_of(market, ASH=90, BAY=80, ELM=70, OAK=60, YEW=50, FIR=40)
    for name in ("BAY", "OAK"):
        market.halt(name, day)
        market.action(name, day, "delisting")
    market.price("YEW", day, 56)
    result = market.run()
    assert result.members(day) == {"ASH", "ELM", "YEW"}
    assert result.level(day) == result.level("2024-02-09") == exactly(100 * (2 + 56 / 50) / 3)


@pytest.mark.parametrize("day", ["2024-02-01", "2024-02-04", "2024-02-05"])
@pytest.mark.parametrize(
    "rule",
    [
        "reviews: {months: monthly, effective: {day: last session}, on_change_of: on_list}",
        "between_reviews: {follow: on_list}",
    ],
)
def test_a_review_for_a_flag_and_following_it_agree(market, rule, day):
    """By market cap, weighting afresh changes nobody's shares. The 4th is a Sunday."""
    market.rules(ON_LIST + "weighting: {by: market_cap}\n" + rule)
    list_of(market, ASH=20, BAY=40, ELM=60)
    market.stock("YEW", 90, on_list=False)
    swap(market, day, "ELM", "YEW")
    market.price("ELM", day, 57)
    market.price("YEW", day, 99)
    market.price("ASH", "2024-02-08", 22)
    result = market.run()
    assert result.level("2024-02-05") == exactly(100 * (20 + 40 + 99) / (20 + 40 + 90))
    assert result.level("2024-02-08") == exactly(100 * (22 + 40 + 99) / (20 + 40 + 90))
