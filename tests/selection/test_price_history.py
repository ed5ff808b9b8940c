"""Returns and volatility. The review selects on 2024-01-31, the last session of its month."""

import datetime as dt
import math
import statistics

import pytest

from index_pipeline import DataError, RulebookError
from index_pipeline.rulebooks.loader import load
from tests.support.commands import command
from tests.support.tiny_market import Market, exactly

DAY = "2024-01-31"


@pytest.fixture
def market(market: Market) -> Market:
    return market.span("2023-09-25", "2024-02-01")


def measured(market, formula, text=""):
    market.rules(f"columns: {{x: {formula}}}\n{text}")
    rows = market.run(start=DAY).table("screens").query("step == 'columns'")
    return dict(zip(rows["security_id"], rows["value"], strict=True))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("{return: {sessions: 3}}", 0.04), ("{volatility: {sessions: 3}}", 0.481579)],
)
def test_returns_through_a_split(market, formula, expected):
    market.stock("A", 90)
    for day, close in {"26": 100, "29": 102, "30": 50, "31": 52}.items():
        market.price("A", f"2024-01-{day}", close)
    market.action("A", "2024-01-30", "split", ratio=2)
    market.price("A", "2024-02-01", 60)  # after the selection day
    assert measured(market, formula)["A"] == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize("dividends", [True, False])
def test_each_action_takes_the_close_before_to_its_theoretical_price(market, dividends):
    actions = {
        "dividend": {"amount": 4},
        "special_dividend": {"amount": 10},
        "rights": {"ratio": 0.25, "amount": 50},
        "bonus": {"ratio": 0.25},
        "spin_off": {"ratio": 0.5, "amount": 10},
    }
    for name, terms in actions.items():
        market.stock(name)
        market.action(name, "2024-01-17", name, **terms)
        market.price(name, "2024-01-17", 90)
    before = {"dividend": 96 if dividends else 100, "special_dividend": 90, "bonus": 80}
    before |= {"rights": (100 + 0.25 * 50) / 1.25, "spin_off": 95}
    formula = f"{{return: {{months: 1, dividends: {dividends}}}}}"
    assert measured(market, formula) == exactly({name: 90 / p - 1 for name, p in before.items()})


def test_a_missing_close_is_no_return_and_its_action_waits_for_the_next(market):
    for name, last in (("RESUMED", "2024-01-30"), ("HALTED", DAY)):
        market.stock(name)
        market.halt(name, "2024-01-29", last)
        market.action(name, "2024-01-29", "split", ratio=2)
        market.price(name, "2024-01-29", 55)
    market.stock("OTHER")
    expected = {"RESUMED": statistics.stdev([0, 0, 0.1]) * math.sqrt(252), "HALTED": 0, "OTHER": 0}
    assert measured(market, "{volatility: {sessions: 3}}") == exactly(expected)


def test_sessions_are_those_of_the_securitys_own_exchange(market):
    market.holiday("XLON", "2024-01-30")
    for exchange in ("XLON", "XNYS"):
        market.stock(exchange, exchange=exchange)
        market.price(exchange, "2024-01-29", 110)
    assert measured(market, "{return: {sessions: 2}}") == exactly({"XLON": 0.1, "XNYS": 0})


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("last session", 121 / 105 - 1),  # 02-29 ends its month: from 12-31 to 01-31
        ("last wednesday", 110 / 100 - 1),  # 02-28: from 12-28 to 01-28
    ],
)
def test_a_skipped_month_and_month_ends(market, day, expected):
    market.span("2023-12-01", "2024-02-29")
    market.stock("A")
    closes = {"2023-12-29": 105, "2024-01-26": 110, "2024-01-31": 121, "2024-02-01": 130}
    for since, close in closes.items():
        market.price("A", since, close)
    market.rules(f"""
        columns: {{x: {{return: {{months: 1, skip: 1}}}}}}
        reviews: {{months: monthly, effective: {{day: {day}}}}}
    """)
    result = market.run()  # the first review whose window the prices cover
    assert [dates[-1][:7] for dates in result.dates] == ["2024-02"]
    assert list(result.table("screens")["value"]) == exactly([expected])


def test_weekly_returns_run_from_friday_to_friday(market):
    market.stock("A")
    # The Fridays in the window are 01-05, 01-12, 01-19 and 01-26.
    for day, close in {"03": 80, "05": 100, "09": 120, "11": 110, "19": 99, "29": 120}.items():
        market.price("A", f"2024-01-{day}", close)
    expected = statistics.stdev([0.1, -0.1, 0]) * math.sqrt(52)
    assert measured(market, "{volatility: {months: 1, every: week}}") == exactly({"A": expected})


@pytest.mark.parametrize(("at_least", "known"), [(4, {"OLD"}), (2, {"OLD", "NEW"})])
def test_a_short_history_is_blank(market, at_least, known):
    for name, listed in {"OLD": "25", "NEW": "29", "NEWEST": "30"}.items():
        market.stock(name, listing_date=f"2024-01-{listed}")
        market.price(name, DAY, 110)
    returns = {"OLD": [0, 0, 0, 0.1], "NEW": [0, 0.1]}
    expected = {name: statistics.stdev(returns[name]) * math.sqrt(252) for name in known}
    formula = f"{{volatility: {{sessions: 4, at_least: {at_least}}}}}"
    assert measured(market, formula) == exactly(expected)


def test_the_run_stops_if_no_security_has_the_history(market):
    market.stocks(A=1, B=2)
    with pytest.raises(DataError, match="no security has prices from 2023-01-31"):
        measured(market, "{return: {months: 12}}", "picks: {top: {by: x, count: 1}}")


@pytest.mark.parametrize(
    ("currency", "expected"), [("quote", 0.1), ("index", 1.1 * 1.2 / 1.25 - 1)]
)
def test_currency(market, currency, expected):
    market.stock("A", currency="GBP")
    market.price("A", "2024-01-10", 110)
    market.relist("A", "2024-01-17", currency="GBX")
    market.price("A", "2024-01-17", 11_000)
    market.fx("GBP", 1.25)
    market.fx("GBP", 1.2, "2024-01-22")
    formula = f"{{return: {{months: 1, currency: {currency}}}}}"
    assert measured(market, formula) == exactly({"A": expected})


def test_a_rate_is_taken_off(market):
    market.stock("A")
    market.price("A", "2024-01-10", 110)
    market.add("series", date="2024-02-01", name="sofr", value=0.09)
    with pytest.raises(DataError, match="no rate 'sofr' from 2023-12-31 to 2024-01-31"):
        measured(market, "{return: {months: 1, less_rate: sofr}}")
    market.add("series", date="2024-01-30", name="sofr", value=0.04)
    assert measured(market, "{return: {months: 1, less_rate: sofr}}") == exactly({"A": 0.06})


@pytest.mark.exhaustive
def test_a_rate_in_percent_is_not_taken_off(market):
    market.stock("A")
    market.add("series", date="2024-01-30", name="sofr", value=5.3)
    with pytest.raises(DataError, match="530% a year"):
        measured(market, "{return: {months: 1, less_rate: sofr}}")


@pytest.mark.parametrize(("reit", "errors"), [(1, []), (0, ["unpriced_spin_off"])])
def test_an_action_that_cannot_be_valued_stops_the_run_unless_it_is_out_anyway(
    market, reit, errors
):
    market.stock("A")
    market.stock("FAULTY", reit=reit)
    market.stock("UNTRADED", listing_date="2024-06-03")
    market.action("FAULTY", "2024-01-10", "spin_off", ratio=1, other="UNTRADED")
    market.rules("""
        columns: {x: {return: {months: 1}}}
        screens: {steady: {require: x >= 0}, no_reits: {require: not reit}}
    """)
    assert market.errors(start=DAY) == errors


def test_the_weighting_reads_no_price_after_the_selection_day_in_any_run(market):
    market.span("2023-12-01", "2024-03-01")
    market.rules("""
        columns: {x: {return: {months: 1}}, size: {sum: [1, x]}}
        reviews:
          months: monthly
          selection: {day: third friday}
          effective: {day: last session}
        weighting: {by: size}
    """)
    market.stocks(A=100, B=100)
    market.price("A", "2024-02-16", 120)
    market.price("B", "2024-02-20", 130)
    for day in (DAY, "2024-02-16", "2024-02-28", "2024-03-01"):
        stepwise = market.run(end=day)
    assert stepwise.weights("2024-02-29") == exactly({"A": 1.2 / 2.2, "B": 1 / 2.2})
    assert stepwise.levels.equals(market.run(store="one run").levels)
    command("verify", "--store", market.store)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("{return: {}}", "exactly one of months, sessions"),
        ("{return: {sessions: 20, skip: 1}}", "'skip' counts months"),
        ("{volatility: {sessions: 20, every: week}}", "in 'months'"),
        ("{volatility: {months: 12, at_least: 200}}", "in the unit of the window"),
        ("{volatility: {sessions: 1}}", "at least 2"),
    ],
)
def test_refusals(market, formula, advice):
    market.rules(f"columns: {{x: {formula}}}")
    with pytest.raises(RulebookError, match=advice):
        load("plain", market.write())


@pytest.mark.parametrize(
    ("formula", "start"),
    [
        ("{return: {months: 12, skip: 1}}", "2023-01-31"),
        ("{volatility: {sessions: 252, at_least: 5}}", "2024-02-22"),
        ("{sum: [price, 1]}", "2024-02-29"),
    ],
)
def test_history_start(market, formula, start):
    market.rules(f"columns: {{x: {formula}}}")
    [version] = load("plain", market.write()).versions
    assert str(version.history_start(dt.date(2024, 2, 29))) == start
