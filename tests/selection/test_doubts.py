"""Gaps in the data or the rules that change the members, and must not do so in silence."""

import pytest

slow = pytest.mark.exhaustive


def warned_of(result, code):
    rows = result.table("findings").query("code == @code")
    return sorted(rows["security_id"].fillna(""))


@pytest.mark.parametrize(("count", "by_id"), [(3, ["A", "B"]), (1, []), (4, [])])
@slow
def test_a_place_that_only_the_ids_decide(market, count, by_id):
    for name in "ABCD":
        market.stock(name, score=1 if name == "D" else None)
    market.rules(f"inputs: {{score: number}}\npicks: {{p: {{by: score, count: {count}}}}}")
    assert warned_of(market.run(), "picked_on_a_blank") == by_id


@slow
def test_a_pick_that_does_not_meet_what_the_index_follows(market):
    for name in "ABC":
        market.stock(name, listed=name != "C")
    market.rules("inputs: {listed: flag}\nbetween_reviews: {follow: listed}")
    assert warned_of(market.run(), "pick_not_followed") == ["C"]


def test_a_security_that_is_out_only_for_its_share_count(market):
    market.stocks(A=100, B=100)
    market.stock("C", shares=None)
    market.stock("FUND", shares=None, security_type="etf")
    market.stock("CHEAP", 1, shares=None)
    market.rules("screens: {s: {require: [market_cap >= 1M, price > 5, security_type == common]}}")
    assert warned_of(market.run(), "out_for_a_blank") == ["C"]


@slow
def test_a_security_that_has_closes_and_no_volume(market):
    market.span("2023-12-28", "2024-02-01").stocks(A=100)
    market.stock("B", volume=None)
    market.stock("THIN", volume=1)
    market.stock("HALTED")
    market.halt("HALTED", "2023-12-29")
    market.rules("screens: {s: {require: adtv_1m >= 1M}}")
    assert warned_of(market.run(), "out_for_a_blank") == ["B"]


def given(market, later):
    """A splits 4 for 1 on the 6th. The first holdings are 100 shares each of A to D."""
    market.stocks(A=100, B=100, C=100, D=100)
    market.action("A", "2024-02-06", "split", ratio=4)
    market.price("A", "2024-02-06", 25)
    market.rules("{holdings: given, reviews: null, weighting: null}")
    for day, holdings in {"2024-01-31": dict.fromkeys("ABCD", 100), **later}.items():
        for name, shares in holdings.items():
            market.add(
                "constituents", date=day, index_id="plain", security_id=name, index_shares=shares
            )
    return market


@slow
@pytest.mark.parametrize(
    ("day", "shares_of_a", "doubted"),
    [(5, 800, ["A"]), (5, 200, []), (6, 800, []), (6, 200, ["A"])],
)
def test_given_shares_on_the_wrong_side_of_a_split(market, day, shares_of_a, doubted):
    given(market, {f"2024-02-0{day}": dict.fromkeys("BCD", 200) | {"A": shares_of_a}})
    market.run(end="2024-02-02")
    assert warned_of(market.run(), "odd_holdings") == doubted


@slow
def test_given_holdings_that_may_be_only_the_changes(market):
    assert warned_of(given(market, {"2024-02-02": {"B": 120}}).run(), "odd_holdings") == [""]


@slow
def test_a_python_step_that_fails_on_a_blank_share_count_does_not_stop_the_index(market):
    market.stocks(A=100)
    market.stock("C", shares=None)
    market.rules("screens: {s: {python: 'steps.py:whole', needs: [market_cap]}}")
    step = "def whole(rows):\n    return rows['market_cap'].astype(int) > 0\n"
    (market.write() / "rulebooks" / "steps.py").write_text(step)
    assert warned_of(market.run(), "out_for_a_blank") == ["C"]


def told(result, code):
    """Each finding's day, and its security or else its column."""
    rows = result.table("findings").query("code == @code")
    return sorted(zip(rows["date"], rows["security_id"].fillna(rows["column"]), strict=True))


@pytest.mark.parametrize(
    ("places", "days"),
    [("count", ["2024-01-31", "2024-03-29"]), pytest.param("fill_to", ["2024-03-29"], marks=slow)],
)
def test_a_pick_that_finds_far_too_few_is_told_until_that_is_usual(market, places, days):
    market.span("2024-01-29", "2024-04-30")
    for name in "ABCDE":
        market.stock(name, score=1)
    for name in "DE":
        market.classify(name, "2024-03-01", score=0)
    pick = f"{{require: score > 0, by: score, {places}: 11}}"
    market.rules(f"inputs: {{score: number}}\npicks: {{best: {pick}}}")
    rows = market.run().table("findings").query("code == 'few_picks'")
    # It finds 5, 5, 3 and 3. Five is under half of 11, and three under two thirds of 5.
    assert list(rows["date"]) == days


@slow
def test_a_pick_that_a_later_one_fills_up_is_not_short(market):
    market.span("2024-01-29", "2024-02-29")
    for name in "ABCD":
        market.stock(name, saas=True)
    for name in "BCD":
        market.classify(name, "2024-02-15", saas=False)
    market.rules("picks: {a: {where: saas, by: price, fill_to: 4}, b: {by: price, fill_to: 4}}")
    assert not market.run().warnings


@pytest.mark.parametrize(
    "rules",
    [
        "screens: {s: {require: score > 0}}",
        *(
            pytest.param(rules, marks=slow)
            for rules in [
                "screens: {s: {require: score is not blank}}",
                "screens: {s: {require: price > score}}",
                "columns: {twice: {product: [score, 2]}}\nscreens: {s: {require: twice > 0}}",
                "picks: {p: {by: score, count: 3}}",
            ]
        ),
    ],
)
def test_a_member_that_is_out_for_a_blank_of_ones_own(market, rules):
    market.span("2024-01-29", "2024-02-29")
    for name in "ABC":
        market.stock(name, score=2)
    market.stock("D", score=1)
    market.classify("B", "2024-02-15", score=None)
    market.rules(f"inputs: {{score: number}}\n{rules}")
    assert told(market.run(), "out_for_a_blank") == [("2024-02-29", "B")]


@slow
@pytest.mark.parametrize(
    ("blank", "condition", "is_told"),
    [
        ("AB", "score > 0", True),
        ("ABC", "score > 0", False),  # most have no value, so that is an answer
        ("AB", "[score is not blank, score > 0]", False),
        ("AB", "[score > 0, price > 50]", False),
    ],
)
def test_others_that_are_out_for_a_blank_share_one_warning(market, blank, condition, is_told):
    for name in "ABCDE":
        market.stock(name, 10 if name in blank else 100, score=None if name in blank else 1)
    market.rules(f"inputs: {{score: number}}\nscreens: {{s: {{require: {condition}}}}}")
    assert told(market.run(), "out_for_a_blank") == [("2024-01-31", "score")] * is_told


@slow
def test_a_member_that_stops_meeting_what_the_index_follows_for_a_blank(market):
    for name in "ABC":
        market.stock(name, score=2)
    market.classify("B", "2024-02-05", score=None)
    market.classify("C", "2024-02-05", score=0)
    market.rules("inputs: {score: number}\nbetween_reviews: {follow: score > 1}")
    assert told(market.run(), "out_for_a_blank") == [("2024-02-05", "B")]


@pytest.mark.parametrize(
    ("blank", "ends"),
    [(None, [None]), pytest.param("N/A", ["2024-02-02", "2024-02-05", None], marks=slow)],
)
def test_a_member_whose_new_row_lacks_a_value_that_the_rules_read(market, blank, ends):
    market.stock("A", score=2, unread=1)
    market.stock("B", score=2)
    market.stock("NEVER")
    market.stock("OUT", 1, score=2)
    for name in ("B", "NEVER", "OUT"):
        market.classify(name, "2024-02-03", score=blank)
        market.classify(name, "2024-02-06", score=blank)
    market.classify("A", "2024-02-05", unread=None)
    market.rules("""
        inputs: {score: number, unread: number}
        columns: {size: {first_of: [score, 1]}}
        screens: {s: {require: price > 5}}
        weighting: {by: size}
    """)
    for end in ends:
        result = market.run(end=end)
    assert told(result, "value_lost") == [("2024-02-03", "B")]
