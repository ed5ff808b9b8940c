"""How far a calendar's holidays are known, and the exchanges that the library lacks."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from index_pipeline.common.reference.exchanges import EXCHANGES, exchange_code
from index_pipeline.common.schema.inputs import CALENDAR_BOUND
from index_pipeline.engine.market.calendars import Calendars, builtin_exceptions
from index_pipeline.engine.market.fx import FxRates


def stored_calendar(holidays_in):
    """As a store keeps one: bounds of 1980 and 2045, and some Mondays closed in each year."""
    days = [(dt.date(1980, 1, 1), CALENDAR_BOUND), (dt.date(2045, 12, 31), CALENDAR_BOUND)]
    for year in range(1980, 2046):
        weeks = range(2, 2 + holidays_in(year))
        days += [(dt.date.fromisocalendar(year, week, 1), "closed") for week in weeks]
    return {"XIDX": days}


def test_a_stored_calendar_ends_where_its_lists_do():
    stored = stored_calendar(lambda year: 15 if year <= 2028 else 5)
    calendar = Calendars([("XIDX", dt.date(2030, 3, 6), "closed")], stored)["XIDX"]
    assert calendar.known[1] == dt.date(2028, 12, 31)
    known = [year for year in range(2027, 2032) if calendar.knows(dt.date(year, 6, 1))]
    assert known == [2027, 2028, 2030]
    assert not calendar.is_session(dt.date.fromisocalendar(2029, 2, 1))  # the rest still hold


def test_holidays_that_fall_on_weekends_do_not_end_a_calendar():
    stored = stored_calendar(lambda year: 4 if year % 6 in (0, 1) else 9)
    assert Calendars(builtin=stored)["XIDX"].known[1] == dt.date(2045, 12, 31)


def test_a_new_trading_week_does_not_end_a_calendar():
    stored = stored_calendar(lambda year: 12)
    for friday in np.arange("1980-01-04", "2026-01-01", 7, "datetime64[D]").tolist():
        stored["XIDX"] += [(friday, "closed"), (friday + dt.timedelta(days=2), "early_close")]
    assert Calendars(builtin=stored)["XIDX"].known[1] == dt.date(2045, 12, 31)


@pytest.mark.exhaustive
def test_the_librarys_calendars_that_run_out():
    calendars = Calendars()
    names = {exchange.calendar for exchange in EXCHANGES.values()}
    ended = {name for name in names if calendars[name].known != calendars[name].bounds}
    assert ended == {"XIDX", "XKAR", "XPHS", "XBKK", "XKLS", "DSMD", "XKUW", "XCAI"}
    assert {calendars[name].known[1].year for name in ("XIDX", "XKAR")} == {2026}


def test_kuwait_trades_from_sunday_to_thursday_and_needs_its_holidays_listed():
    mic = exchange_code("Boursa Kuwait")
    calendar = Calendars([(mic, dt.date(2024, 2, 26), "closed")])[mic]
    week = calendar.between(dt.date(2024, 2, 23), dt.date(2024, 3, 2))
    assert [day.day for day in week.tolist()] == [25, 27, 28, 29]
    assert (calendar.knows(dt.date(2024, 6, 3)), calendar.knows(dt.date(2025, 6, 3))) == (
        True,
        False,
    )


def test_building_a_calendar_leaves_the_holidays_of_pandas_as_they_were():
    builtin_exceptions.__wrapped__("XNYS")
    assert USFederalHolidayCalendar().holidays()[[0, -1]].year.tolist() == [1970, 2200]


def test_a_fils_is_a_thousandth_of_a_dinar():
    day = dt.date(2024, 1, 2)
    fx = pa.table({"date": [day] * 2, "currency": ["KWD", "GBP"], "usd_per_unit": [3.25, 1.25]})
    rates = FxRates(fx, ["KWF", "KWD", "GBX"], "USD").as_of(np.datetime64(day))
    assert rates.tolist() == pytest.approx([0.00325, 3.25, 0.0125])
