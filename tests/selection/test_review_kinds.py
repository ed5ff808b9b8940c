"""Several kinds of review in one rulebook."""

import pytest

import index_pipeline
from index_pipeline import RulebookError
from tests.support.commands import command
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

JANUARY, FEBRUARY, MARCH = "2024-01-31", "2024-02-29", "2024-03-29"


def test_a_member_at_rank_50_of_40_stays_in_the_fast_review_and_leaves_in_the_regular(market):
    market.span("2024-01-29", "2024-04-01").rules("""
        reviews:
          effective: {day: last session}
          regular: {months: [1, 3], picks: {largest: {buffer: {enter: 33, stay: 47}}}}
          fast: {months: [2, 3], picks: {largest: {buffer: {enter: 33, stay: 60}}}}
        picks: {largest: {by: market_cap, count: 40}}
    """)
    for rank in range(1, 61):
        market.stock(f"S{rank:02}", 200 - rank)
    market.price("S40", "2024-02-10", 149.5)  # between the 50th and the 51st, which makes it 50th
    result = market.run()
    assert "S40" in result.picks(FEBRUARY)
    assert result.picks(MARCH) == result.picks(JANUARY) - {"S40"} | {"S41"}


def two_kinds(market, february, last="2024-03-04"):
    market.span("2024-01-29", last).rules(f"""
        reviews:
          effective: {{day: last session}}
          yearly: {{months: [1]}}
          interim: {{months: [2], {february}}}
        screens: {{size: {{require: price >= 100}}}}
        weighting: {{by: market_cap}}
    """)
    market.stocks(STAYS=100, FALLS=100, RISES=50)
    market.price("FALLS", "2024-02-10", 80)
    market.price("RISES", "2024-02-10", 150)
    return market


@pytest.mark.parametrize(
    ("members", "picks"),
    [
        ("select", {"STAYS", "RISES"}),
        ("keep", {"STAYS", "FALLS"}),
        ("add", {"STAYS", "FALLS", "RISES"}),
        ("drop", {"STAYS"}),
    ],
)
def test_what_happens_to_the_members(market, members, picks):
    result = two_kinds(market, f"members: {members}").run()
    assert result.picks(FEBRUARY) == picks
    recorded = result.table("selections").query("review == '2024-02' and status == 'picked'")
    assert set(recorded["security_id"]) == picks


@pytest.mark.parametrize(("members", "picks"), [("keep", {"STAYS"}), ("add", {"STAYS", "RISES"})])
def test_an_excluded_member_is_not_kept(market, members, picks):
    two_kinds(market, f"members: {members}").decide("FALLS", "2024-02-12", "exclude")
    assert market.run().picks(FEBRUARY) == picks


def test_a_flagged_pick_drops_out_of_a_review_that_keeps_the_weights(market):
    two_kinds(market, "weights: keep, drop_at_fixing: [pending_deal]")
    market.classify("RISES", "2024-02-20", pending_deal=True)
    assert market.run().members("2024-03-01") == {"STAYS"}


def test_one_that_a_dropping_review_turns_away_is_the_first_to_refill(market):
    market.span("2024-01-29", "2024-03-04").rules("""
        reviews:
          effective: {day: last session}
          yearly: {months: [1]}
          interim: {months: [2], members: drop}
        picks: {largest: {by: market_cap, count: 2, reserve: true}}
        between_reviews: {refill: {to: 2}}
    """)
    market.stocks(STAYS=100, FALLS=90, SECOND=85, THIRD=82)
    market.price("FALLS", "2024-02-10", 80)
    assert market.run().members("2024-03-01") == {"STAYS", "SECOND"}


def test_kept_members_can_be_weighted_by_a_statistic_after_a_screen(market):
    market.span("2024-01-29", "2024-03-04").rules("""
        reviews:
          effective: {day: last session}
          yearly: {months: [1]}
          interim: {months: [2], members: keep}
        screens: {size: {require: price >= 100}}
        columns: {place: {rank: market_cap, after: size}}
        weighting: {by: place}
    """)
    market.stocks(A=110, B=105, SMALL=50)
    market.price("B", "2024-02-10", 115)
    assert market.run().weights(FEBRUARY) == exactly({"A": 2 / 3, "B": 1 / 3})


def test_keeping_members_that_are_about_to_change_warns(market):
    market.span("2023-12-01", "2024-03-04").rules("""
        reviews:
          effective: {day: last session}
          regular: {months: [12, 1], selection: {day: first friday}}
          interim: {months: [2], members: keep, selection: {day: last friday, months_before: 1}}
        screens: {size: {require: price >= 100}}
    """)
    market.stocks(STAYS=100, RISES=95)
    market.price("RISES", "2024-01-03", 100)
    assert market.run().warnings == {"reviews_overlap", "joined_after_selection"}


def test_a_spun_off_company_that_is_picked_stays_though_the_weights_are_kept(market):
    two_kinds(market, "weights: keep", last="2024-03-08").stock("CHILD", 100)
    market.rulebooks["plain"] += "actions: {spin_off: add_child, child_sessions: 5}\n"
    market.halt("CHILD", "2024-01-01", "2024-02-26")
    market.action("STAYS", "2024-02-27", "spin_off", ratio=0.01, other="CHILD")
    assert "CHILD" in market.run().members("2024-03-08")


def test_an_acquirer_that_a_keeping_review_never_saw_leaves_with_a_warning(market):
    two_kinds(market, "members: keep, selection: {day: first friday}")
    market.rulebooks["plain"] += "actions: {merger: to_acquirer}\n"
    market.stock("NEW", 50)
    market.action("FALLS", "2024-02-06", "merger", ratio=2, other="NEW")
    assert "joined_after_selection" in market.run().warnings


def test_a_replacement_keeps_the_class_cap_of_the_member_that_it_replaced(market):
    two_kinds(market, "members: keep, weighting: {class_caps: {low: {pick: small, cap: 5%}}}")
    picks = "{big: {by: price, count: 1}, small: {by: price, count: 1}}"
    market.rulebooks["plain"] += f"picks: {picks}\n"
    market.stock("NEW", 50)
    market.decide("STAYS", "2024-02-06", "replace", "NEW")  # the tie went to FALLS
    assert market.run().weights(FEBRUARY) == exactly({"FALLS": 0.95, "NEW": 0.05})


def test_a_kind_can_change_the_weighting(market):
    result = two_kinds(market, "members: keep, weighting: {by: equal}").run()
    assert result.weights(FEBRUARY) == exactly({"STAYS": 0.5, "FALLS": 0.5})


@pytest.mark.exhaustive
def test_keeping_the_weights_leaves_those_that_stay_alone(market, tmp_path):
    two_kinds(market, "weights: keep").report("STAYS", "2024-02-10", 20e6)  # not taken up
    result = market.run()
    assert result.held("2024-03-01") == exactly({"STAYS": 100 / 250, "RISES": 150 / 250})
    assert result.factor("STAYS", "2024-03-01") == 1
    assert result.level("2024-03-01") == exactly(90)
    assert_repeatable(market, result)
    command("report", "--store", result.store, "--out", tmp_path / "report")
    for day in (FEBRUARY, "2024-03-01"):
        command("export", "--store", result.store, "--date", day, "--out", tmp_path / "files")
        said = command("explain", "--store", result.store, "--index", "plain", "--date", day).stdout
    assert "the review of 2024-02 picked it" in said


def test_an_index_begins_at_a_review_that_selects(market):
    result = two_kinds(market, "members: drop").run(start="2024-03-01")
    assert [dates[3] for dates in result.dates] == [JANUARY, FEBRUARY]
    assert result.members("2024-03-01") == {"STAYS"}


@pytest.mark.parametrize(
    ("rule", "day"),
    [
        ("{day: 12th session}", "02-16"),
        ("{day: second last session}", "02-28"),
        ("{day: second-to-last friday}", "02-16"),
        ("{day: first friday, sessions_after: 3}", "02-07"),
    ],
)
def test_day_rules(market, rule, day):
    market.rules(f"reviews: {{months: [2], effective: {rule}}}")
    [effective] = index_pipeline.calendar("plain", 2024, data=market.write())["effective_date"]
    assert f"{effective:%m-%d}" == day


@pytest.mark.parametrize(
    ("reviews", "said"),
    [
        ("a: {months: [1], members: keep}", "selects and weights afresh"),
        ("months: [1], members: add", "selects and weights afresh"),
        ("a: {months: [1], top_up_to: 3}", "directly under `reviews`"),
        ("a: {months: [1], screens: {nothing: null}}", "reviews.a.screens.nothing"),
        ("a: {months: [1], wieghting: {by: equal}}", "wieghting"),
        ("a: {months: [1], weights: keep, weighting: {cap: 50%}}", "weighting: it has no effect"),
        ("a: {months: [1], members: keep, picks: {p: null}}", "picks: it has no effect"),
        ("months: [1], a: {months: [2]}", "each has its own months"),
        ("months: [1], skip: {months: [2], while_pick: p, found_at_least: 1}", "has no review"),
    ],
)
def test_refusals(market, reviews, said):
    picks = "picks: {p: {require: price > 0}}"
    market.rules(f"{{reviews: {{effective: {{day: last session}}, {reviews}}}, {picks}}}")
    with pytest.raises(RulebookError, match=said):
        index_pipeline.calendar("plain", 2024, data=market.write())
