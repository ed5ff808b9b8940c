"""Dividends, inputs per share, shares traded, beta, powers. The review selects on 2024-01-31."""

import math

import pytest

from index_pipeline import RulebookError
from index_pipeline.rulebooks.loader import load
from tests.support.tiny_market import exactly, sessions

DAY = "2024-01-31"
YIELD = "columns: {paid: {dividends: {months: 12}}, x: {ratio: [paid, price]}}\n"
PER_SHARE = "inputs: {dps: per_share}\ncolumns: {x: {ratio: [dps, price]}}\n"


def seen(market, text, start=DAY):
    """What a screen on the column x saw of each security."""
    market.rules(f"{text}\nscreens: {{seen: {{require: {{any: [x > 0, price > 0]}}}}}}")
    rows = market.run(start=start).table("screens").query("rule == 'x > 0'").dropna(subset="value")
    return dict(zip(rows["security_id"], rows["value"], strict=True))


def split(market, name, day, ratio, close):
    market.action(name, day, "split", ratio=ratio)
    market.price(name, day, close)


def test_dividends_are_divided_by_the_splits_since(market):
    market.span("2023-01-25", DAY).stocks(A=100, NONE=100)
    paid = {"2023-01-31": 9, "2023-02-01": 1, "2023-05-01": 1, "2023-09-01": 0.26, DAY: 0.26}
    for day, amount in (paid | {"2024-02-01": 9}).items():
        market.action("A", day, "dividend", amount=amount)
    market.action("A", "2023-10-02", "special_dividend", amount=0.1)
    split(market, "A", "2023-05-01", 4, 25)  # that day's dividend is paid on the old shares
    assert seen(market, YIELD) == exactly({"A": 0.0408, "NONE": 0})


def test_skipped_months_have_no_dividends_but_their_bonus_issues_count(market):
    market.span("2023-10-25", DAY).stock("A")
    for day, amount in {"2023-10-31": 9, "2023-11-01": 1, "2024-01-02": 9}.items():
        market.action("A", day, "dividend", amount=amount)
    market.action("A", "2024-01-10", "bonus", ratio=0.25)
    assert seen(market, "columns: {x: {dividends: {months: 2, skip: 1}}}") == exactly({"A": 0.8})


def test_dividends_are_converted_at_the_days_rate_and_an_estimate_stands_until_confirmed(market):
    market.span("2023-12-20", DAY).stock("PENCE", 500, currency="GBX")
    market.stocks(EUROS=100, CONFIRMED=100, ESTIMATED=100)
    market.fx("GBP", 1.2)
    market.fx("GBP", 1.25, since=DAY)
    market.fx("EUR", 1.1)
    market.action("PENCE", "2024-01-10", "dividend", amount=8)
    market.action("EUROS", "2024-01-10", "dividend", amount=2, currency="EUR")
    for name, day in (("CONFIRMED", DAY), ("ESTIMATED", "2024-02-01")):
        market.action(name, "2024-01-10", "dividend", amount=2)
        market.tables["corporate_actions"][-1] |= {"estimate": 1.5, "confirmed_on": day}
    expected = {"PENCE": 0.1, "EUROS": 2.2, "CONFIRMED": 2, "ESTIMATED": 1.5}
    assert seen(market, "columns: {x: {dividends: {months: 1}}}") == exactly(expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("first", "paid_on"), [("2024-01-29", DAY), ("2023-01-25", "2024-02-01")])
def test_dividends_that_begin_late_or_are_not_there_are_told(market, first, paid_on):
    market.span(first, DAY).stock("A")
    market.action("A", paid_on, "dividend", amount=1)
    market.rules(YIELD)
    assert market.run(start=DAY).warnings == {"short_history"}


def test_a_dividend_without_a_rate_stops_the_review(market):
    market.stocks(A=100, B=100)
    market.action("A", "2024-01-10", "dividend", amount=2, currency="EUR")
    market.rules(YIELD)
    assert market.errors(start=DAY) == ["no_rate"]


@pytest.mark.exhaustive
@pytest.mark.parametrize("columns", [YIELD, PER_SHARE])
@pytest.mark.parametrize("day", ["2024-01-29", "2024-01-30", DAY])
def test_a_split_before_the_fixing_leaves_a_yield_as_it_was(market, columns, day):
    market.span("2024-01-24", DAY).stocks(A=100, B=100)
    for name in "AB":
        market.action(name, "2024-01-10", "dividend", amount=4)
        market.report(name, "2024-01-26", 1e7, dps=4)
    split(market, "A", day, 4, 25)
    days = "effective: {day: last session}, selection: {from: effective, sessions_before: 2}"
    market.rules(f"{columns}weighting: {{by: x}}\nreviews: {{months: [1], {days}}}")
    assert market.run(start=DAY).weights() == exactly({"A": 0.5, "B": 0.5})


def test_a_figure_per_share_follows_the_splits_after_its_own_row(market):
    market.stocks(BEFORE=100, SAME_DAY=100)
    for name, day, dps in (("BEFORE", "2024-01-29", 4), ("SAME_DAY", "2024-01-30", 1)):
        split(market, name, "2024-01-30", 4, 25)
        market.add("fundamentals/payouts", date=day, security_id=name, dps=dps)
        market.report(name, DAY, 4e7)  # another vendor's later row does not date the figure
    market.tables["fundamentals/counts"] = market.tables.pop("fundamentals")
    (market.data / "fundamentals").mkdir(parents=True)
    assert seen(market, PER_SHARE) == exactly({"BEFORE": 0.04, "SAME_DAY": 0.04})


def test_a_figure_per_share_without_a_date_cannot_follow_a_split(market):
    market.stocks(A=100, B=100)
    for row in market.tables["securities"]:
        row["dps"] = 4
    split(market, "A", "2024-01-30", 4, 25)
    market.rules(f"{PER_SHARE}screens: {{pays: {{require: x > 0}}}}")
    assert market.errors() == ["cannot_measure"]


def test_shares_traded_are_those_of_today(market):
    market.span("2023-10-25", DAY).stock("SPLIT", volume=1000)
    split(market, "SPLIT", "2023-12-15", 2, 50)
    market.price("SPLIT", "2023-12-15", volume=2000)
    market.stock("HALTED", volume=1000)
    market.halt("HALTED", "2023-12-01", "2023-12-31")
    market.stock("NEW", volume=1000, listing_date="2023-12-15")
    market.stock("NEWEST", volume=1000, listing_date="2024-01-16")
    market.rules(
        "screens: {a: {require: volume_3m > 0}, b: {require: least_monthly_volume_3m > 0}}"
    )
    result = market.run(start=DAY)
    november, december, january = 21, 20, 21
    assert len(sessions("XNYS", "2023-11-01", DAY)) == november + december + january
    assert result.measured("volume_3m", DAY) == exactly(
        {"SPLIT": 2000, "HALTED": 1000 * 42 / 62, "NEW": 1000, "NEWEST": 1000}
    )
    least = result.measured("least_monthly_volume_3m", DAY)
    assert math.isnan(least.pop("NEWEST"))  # it has had no whole month
    assert least == exactly({"SPLIT": 2000 * december, "HALTED": 0, "NEW": 1000 * january})


def test_days_before_the_data_are_not_days_without_trades(market):
    market.stock("A", volume=500_000)
    market.stock("B", volume=1000)
    market.rules("screens: {traded: {require: volume_3m >= 250K}}")
    result = market.run(start=DAY)
    assert result.measured("volume_3m", DAY) == {"A": 500_000, "B": 1000}
    assert (result.picks(), result.warnings) == ({"A"}, {"short_history"})


def test_in_mid_month_the_months_end_on_that_day(market):
    market.span("2023-11-10", "2024-01-19").stock("A", volume=1000)
    market.price("A", "2023-12-20", volume=10)
    market.rules("""
        reviews: {months: [1], effective: {day: third friday}}
        screens: {traded: {require: least_monthly_volume_2m > 0}}
    """)
    quiet = len(sessions("XNYS", "2023-12-20", "2024-01-19"))
    assert market.run().measured("least_monthly_volume_2m", "2024-01-19") == {"A": 10 * quiet}


@pytest.mark.parametrize(
    "own", ["inputs: {volume_3m: number}", "inputs: {v: number}\ncolumns: {volume_3m: {sum: [v]}}"]
)
def test_a_rulebooks_own_column_of_that_name_keeps_its_meaning(market, own):
    market.stock("A", volume_3m=1, v=1)
    market.stock("B", volume_3m=3, v=3)
    market.rules(f"{own}\nweighting: {{by: volume_3m}}")
    assert market.run().weights() == exactly({"A": 0.25, "B": 0.75})


@pytest.mark.parametrize("inputs", ["", "inputs: {volume: number}\n"])
def test_a_rule_on_the_days_volume_is_told_what_to_use(market, inputs):
    market.rules(f"{inputs}screens: {{traded: {{require: volume >= 250K}}}}")
    with pytest.raises(RulebookError, match="such as volume_3m"):
        load("plain", market.write())


def with_market(market, moves):
    level = 100.0
    for day, move in zip(sessions("XNYS", "2024-01-25", DAY), [0, *moves], strict=False):
        level *= 1 + move / 100
        market.add("series", date=day, name="market", value=level)


def test_beta_is_the_covariance_over_the_series_variance(market):
    market.span("2024-01-25", DAY).stock("A")
    market.stock("NEW", listing_date="2024-01-29")
    close = 100.0
    for day, move in zip(sessions("XNYS", "2024-01-26", DAY), [0.5, -1, 2, 0.5], strict=True):
        close *= 1 + move / 100
        market.price("A", day, close)
        market.price("NEW", day, close)
    with_market(market, [1, -2, 3, 0])
    betas = seen(market, "columns: {x: {beta: {sessions: 4, at_least: 2, against: market}}}")
    assert betas == pytest.approx({"A": 7.5 / 13, "NEW": (2 - 0.5) / (3 - 0)})
    assert betas["A"] == pytest.approx(0.5769, abs=5e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("day", ["2024-01-02", "2024-01-25", "2024-01-29"])
def test_a_series_that_is_stale_flat_or_late_gives_no_beta(market, day):
    market.span("2024-01-25", DAY).stock("A")
    market.add("series", date=day, name="market", value=100)
    market.rules("columns: {x: {beta: {sessions: 4, against: market}}}")
    assert market.errors(start=DAY) == ["cannot_measure"]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("{power: [v, 0.5]}", {"FOUR": 2, "ZERO": 0}),
        ("{power: [v, -1]}", {"FOUR": 0.25, "NEGATIVE": -0.25}),
        ("{power: [v, 0]}", {"FOUR": 1, "ZERO": 1, "NEGATIVE": 1}),
        ("{log: v}", {"FOUR": math.log(4)}),
    ],
)
def test_a_power_or_a_logarithm_that_is_no_number_is_blank(market, formula, expected):
    for name, value in {"FOUR": 4, "ZERO": 0, "NEGATIVE": -4, "BLANK": None}.items():
        market.stock(name, v=value)
    assert seen(market, f"inputs: {{v: number}}\ncolumns: {{x: {formula}}}") == exactly(expected)
