"""Reviews on given dates, several kinds in a month, and day rules that clash."""

import datetime as dt

import numpy as np
import pytest

import index_pipeline
from index_pipeline import RulebookError
from index_pipeline.rulebooks.loader import load
from index_pipeline.rulebooks.review_days import _Weekdays
from tests.support.commands import command
from tests.support.tiny_market import exactly

TWO_A_MONTH = """
    reviews:
      late: {months: [1, 2], effective: {day: last friday}}
      early: {months: [1, 2], effective: {day: first friday}}
"""


def effective_days(result):
    return [days[-1] for days in result.dates]


def test_an_extra_review_is_one_line(market):
    market.rules("""
        reviews:
          months: monthly
          effective: {day: last session}
          fixing: {from: effective, sessions_before: 1}
          selection: {from: effective, sessions_before: 1}
          extra: {dates: [2024-02-06]}
    """)
    market.stocks(A=100, B=100)
    market.price("A", "2024-02-02", 120)
    market.price("A", "2024-02-08", 100)
    result = market.run()
    assert result.dates[1] == ("scheduled", "2024-02-05", "2024-02-05", "2024-02-06")
    assert result.level("2024-02-08") == exactly(55 / 1.2 + 55)  # 100 without the review


def test_an_index_may_have_dates_alone_and_a_closed_one_moves_back(market):
    market.rules("reviews: {dates: [2024-01-30, 2024-02-04]}")
    market.stocks(A=100, B=100)
    assert effective_days(market.run()) == ["2024-01-30", "2024-02-02"]


@pytest.mark.exhaustive
def test_both_kinds_of_a_month_are_held(market):
    market.span("2024-01-02", "2024-02-26").rules(TWO_A_MONTH)
    market.stocks(A=100, B=100)
    days = ["2024-01-05", "2024-01-26", "2024-02-02", "2024-02-23"]
    assert effective_days(market.run()) == days
    calendar = index_pipeline.calendar("plain", 2024, data=market.data)
    assert list(calendar["name"]) == ["early", "late", "early", "late"]
    assert effective_days(market.run(start="2024-01-29", store="later")) == days[1:]
    market.run(end="2024-01-26", store="in steps")
    market.run(end="2024-02-02", store="in steps")
    assert effective_days(market.run(store="in steps")) == days


def test_an_amendment_that_ends_a_kind_leaves_the_other_of_its_month(market):
    market.rules("""
        reviews:
          early: {months: [1], effective: {day: first friday}}
          late: {months: [1], effective: {day: last friday}}
        amendments: [{from: 2024-01-10, reviews: {early: null}}]
    """)
    calendar = index_pipeline.calendar("plain", 2024, data=market.write())
    assert list(calendar["name"]) == ["early", "late"]


def test_a_calendar_without_named_kinds_has_the_three_days_alone(market):
    calendar = index_pipeline.calendar("plain", 2024, data=market.write())
    assert list(calendar.columns) == ["selection_date", "fixing_date", "effective_date"]


@pytest.mark.parametrize(
    ("reviews", "fault"),
    [
        ("{months: [1], dates: [2024-02-01], effective: {day: last friday}}", "only one of"),
        ("{dates: [2024-02-01], effective: {day: last friday}}", "Leave out 'effective'"),
        ("{effective: {day: last friday}, a: {months: [1, 2]}, b: {months: [2]}}", "never held"),
        ("{dates: [soon]}", "dates.0"),
        ("{months: [1], effective: {day: last friday}, when: price > 1}", "named kind"),
        ("{a: {dates: [2024-02-01], when: price > 1}}", "to begin with"),
        ("{dates: [2024-02-01], b: {every: session, effective: {day: last friday}}}", "from: sel"),
    ],
)
def test_days_that_mean_nothing_are_refused(market, reviews, fault):
    market.rules(f"reviews: {reviews}")
    with pytest.raises(RulebookError, match=fault):
        load("plain", market.write())


def test_days_that_are_out_of_order_in_some_years_are_refused_on_loading(market):
    # A month that begins on a Thursday or a Friday has its third Wednesday after its third Friday.
    days = "selection: {day: third wednesday}, effective: {day: third friday}"
    market.rules(f"reviews: {{months: [1], {days}}}")
    with pytest.raises(RulebookError, match="2026-01 would select on 2026-01-21"):
        load("plain", market.write())


def test_a_conditional_kind_is_not_selected_after_one_whose_place_it_may_take(market):
    market.rules("""
        reviews:
          effective: {day: last friday}
          alarm: {months: [1], when: price > 1}
          usual: {months: [1], selection: {day: first friday}}
    """)
    with pytest.raises(RulebookError, match="must not be selected later"):
        index_pipeline.calendar("plain", 2024, data=market.write())


def test_days_that_only_holidays_put_out_of_order_are_refused_before_the_first_level(market):
    # On weekdays the tenth session is the 14th at the latest, and the third Monday the 15th at the
    # earliest. But New York is closed on that Monday of January, and on New Year's Day.
    market.span("2023-01-03", "2023-02-01").rules("""
        calendar: XNYS
        reviews: {months: [1], selection: {day: 8th session}, effective: {day: third monday}}
        amendments: [{from: 2023-06-01, reviews: {selection: {day: 10th session}}}]
    """)
    market.stocks(A=100)
    with pytest.raises(index_pipeline.DataError, match="2024-01 would select on 2024-01-16"):
        market.run()
    checked = command("check", "--data", market.data, "--index", "plain", ok=False)
    assert "2024-01 would select on 2024-01-16" in checked.output


def test_weekdays_are_counted_as_numpy_counts_them():
    for day in (dt.date(2024, 1, number) for number in range(1, 8)):
        for count in range(1, 12):
            assert _Weekdays().after(day, count) == np.busday_offset(day, count, "backward")
            assert _Weekdays().before(day, count) == np.busday_offset(day, -count, "forward")
