import pytest
from pytest import approx

from tests.support.commands import as_json, command


def explain(market, day, *options, words=False):
    call = ["explain", "--store", market.store, "--index", "plain", "--date", day, *options]
    return command(*call).stdout if words else as_json(*call)


@pytest.mark.parametrize(
    ("dividend", "price_points"),
    # A's 0.5 shares go from 100 to 99, or 0.5 × 100 / 98 shares do.
    [("across_index", 0.5 * (99 - 100)), ("into_payer", 0.5 * 100 / 98 * 99 - 50 - 1)],
)
def test_a_move_is_split_into_price_fx_and_dividend(market, dividend, price_points):
    market.stock("A", 100)
    market.stock("E", 40, currency="EUR")  # 50 in USD: one share per point
    market.fx("EUR", 1.25)
    market.fx("EUR", 1.30, "2024-02-06")
    market.price("E", "2024-02-06", 42)
    market.price("A", "2024-02-06", 99)
    market.action("A", "2024-02-06", "dividend", amount=2)
    market.rules(f"actions: {{dividend: {dividend}}}")
    market.run()
    story = explain(market, "2024-02-06", "--variant", "gross")

    parts = {
        r["security_id"]: [r[f"{p}_points"] for p in ("price", "fx", "dividend")]
        for r in story["contributions"]
    }
    assert parts["A"] == approx([price_points, 0, 0.5 * 2])
    assert parts["E"] == approx([(42 - 40) * 1.25, 42 * (1.30 - 1.25), 0])
    assert story["move_points"] == approx(sum(parts["A"]) + sum(parts["E"]))


def test_changes_of_shares_and_divisor_come_with_their_arithmetic(market):
    market.stocks(A=100, B=50)
    market.action("A", "2024-02-06", "split", ratio=4)
    market.price("A", "2024-02-06", 25)
    market.action("B", "2024-02-06", "delisting")
    market.run()
    words = explain(market, "2024-02-06", words=True)

    # Half of the notional 1,000,000,000 buys 5,000,000 A, and the level of 100 sets the divisor.
    assert "shares 5,000,000.0000 × 4 = 20,000,000.0000; price 100 to 25" in words
    assert "B, delisting" in words
    assert (
        "10,000,000.000000 × value after 500,000,000.00 / value before 1,000,000,000.00 "
        "= 5,000,000.000000" in words
    )
    assert "first day" in explain(market, "2024-01-31", words=True)


@pytest.fixture
def ranked(market):
    market.stocks(A=700, B=200, C=100, D=90, E=10)  # ten million shares each
    market.rules(
        "screens: {size: {require: market_cap >= 500M}}\n"
        "picks: {top: {by: market_cap, count: 3}}\n"
        "weighting: {by: market_cap, cap: 50%}"
    )
    market.action("C", "2024-02-05", "acquisition")
    market.run()
    return market


def test_a_members_path_from_raw_to_final_weight(ranked):
    story = explain(ranked, "2024-02-02", "--security", "A")
    [review] = story["reviews"]
    assert story["member"]
    assert [
        (r["step"], r["value"], r["threshold"], r["outcome"], r["rank"]) for r in review["rules"]
    ] == [
        ("size", 7e9, 5e8, "passed", None),
        ("top", 7e9, None, "taken", 1),
    ]
    assert [step["weight"] for step in review["weight_steps"]] == approx([0.7, 0.5])
    assert "held by the cap of 50%" in explain(ranked, "2024-02-02", "--security", "A", words=True)


@pytest.mark.parametrize(
    ("security", "reason"),
    [
        ("E", "put out at size, failing 'market_cap >= 500M'"),
        ("D", "left out at top, at rank 4: no place left"),
        ("C", "acquisition (ex 2024-02-05; leaves at its last price)"),
    ],
)
def test_why_a_security_is_out(ranked, security, reason):
    words = explain(ranked, "2024-02-06", "--security", security, words=True)
    assert "is not a member" in words
    assert reason in words


def test_an_unknown_security_is_refused(ranked):
    words = ["explain", "--store", ranked.store, "--index", "plain", "--date", "2024-02-06"]
    assert "Did you mean 'A'" in command(*words, "--security", "a", ok=False).stderr


def test_a_days_decisions_are_named_also_those_that_changed_nothing(market):
    market.stocks(A=100, B=50)
    market.stock("NEW", listing_date="2024-02-01")
    market.stock("OUT", listing_date="2024-02-01")
    market.decide("OUT", "2024-02-03", "remove")  # a Saturday
    market.decide("B", "2024-02-05", "exclude")
    market.add(
        "decisions", date="2024-02-05", index_id=None, security_id="NEW", action="add", weight=0.2
    )
    market.run()
    decisions = {each["security_id"]: each for each in explain(market, "2024-02-05")["decisions"]}
    assert {name: each["changed_shares"] for name, each in decisions.items()} == {
        "OUT": False,
        "B": False,
        "NEW": True,
    }
    assert "neither a member nor a pick" in decisions["OUT"]["outcome"]
    assert "reviews that are selected from then on" in decisions["B"]["outcome"]
    assert "add NEW at 20%" in explain(market, "2024-02-07", "--security", "NEW", words=True)
    assert not explain(market, "2024-02-06")["decisions"]


def test_a_child_that_has_not_traded_is_said_to_count_at_zero(market):
    market.stocks(A=100)
    market.stock("CHILD", 20, listing_date="2024-02-07")
    market.action("A", "2024-02-06", "spin_off", ratio=1, other="CHILD")
    market.price("A", "2024-02-06", 80)
    market.rules("actions: {spin_off: add_child}")
    market.run()
    assert "CHILD has not traded yet" in explain(market, "2024-02-06", words=True)
    assert explain(market, "2024-02-06", "--security", "CHILD")["not_yet_traded"]
    first = explain(market, "2024-02-07")["contributions"][0]
    assert (first["security_id"], first["total_points"]) == ("CHILD", approx(20))


def test_given_holdings_are_explained_without_a_selection(market):
    market.stocks(A=100, B=50, C=10)
    for day, other in ("2024-02-01", "B"), ("2024-02-06", "C"):
        for name, weight in ("A", 0.75), (other, 0.25):
            market.add("constituents", date=day, index_id="plain", security_id=name, weight=weight)
    market.rulebooks["plain"] = (
        "{name: Shadow, currency: USD, calendar: weekdays, variants: {price: {base_value: 100}},"
        " holdings: given}"
    )
    market.run()

    def reviews(day):
        story = explain(market, day, "--security", "B")
        return [(each["review"], each["status"], each["in_effect"]) for each in story["reviews"]]

    first = ("given 2024-02-01", "picked", True)
    assert reviews("2024-02-01") == [first]
    assert reviews("2024-02-06") == [first, ("given 2024-02-06", "out", False)]
    assert reviews("2024-02-07") == [("given 2024-02-06", "out", True)]
    assert "a weight of 25.0000%" in explain(market, "2024-02-05", "--security", "B", words=True)
    assert "The given holdings of 2024-02-06 set" in explain(market, "2024-02-06", words=True)


def test_a_move_over_a_closure_of_weeks_is_explained(market):
    market.span("2024-01-29", "2024-03-01").stocks(A=100, B=50)
    market.rules("calendar: XNYS")
    for day in range(9, 30):
        market.holiday("XNYS", f"2024-02-{day:02}")
    market.price("A", "2024-03-01", 104)
    market.run()
    story = explain(market, "2024-03-01")
    assert (story["previous_date"], story["move_points"]) == ("2024-02-08", approx(2))
