"""The days on which the rules between reviews must look at the data."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable

import pyarrow.compute as pc

from index_pipeline.common.arrow import as_list
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.engine.market.issuer_flags import flag_changes
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.period import CalculationDay, Period
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.rulebooks.model import Rulebook


def as_of_open(day: CalculationDay) -> UniverseDay:
    """What is known before a day's open: the rows dated up to it, and the previous closes.

    Share counts and prices are both as the day's splits leave them.
    """
    return UniverseDay(f"change {day.date}", day.date, day.date, priced_on=day.previous)


def as_of_close(day: dt.date) -> UniverseDay:
    """What is known at a day's close."""
    return UniverseDay(f"change {day}", day, day)


def dates_of(day: UniverseDay) -> ReviewDates:
    """Stand in for a review's days, which a condition may name."""
    return ReviewDates(day.review, day.date, day.date, day.date)


def days_of_change(
    columns: Iterable[str],
    period: Period,
    rulebook: Rulebook,
    market: MarketData,
    also: Iterable[dt.date] = (),
) -> list[CalculationDay]:
    """Find the days of a period before whose open one of these columns may have changed."""
    # A run's first day always counts: a row may have come late, for a day that is published.
    dates = {period.last_close + ONE_DAY, *also, *(version.since for version in rulebook.versions)}
    for column in columns:
        table = market.table_having(column) if column in rulebook.columns else None
        # A measure or a derived column can change on any day, and an amount with a rate or split.
        if table in (None, "prices") or rulebook.latest_rules.is_money(column):
            return period.days
        if rulebook.columns[column] == "flag":
            dates.update(day for day, _, _ in flag_changes(column, rulebook, market))
        else:
            dates.update(as_list(pc.unique(market.table(table or "")["date"]).drop_null()))
    # A security's earlier rows count from the day on which it is listed.
    dates.update(as_list(pc.unique(market.table("securities")["listing_date"]).drop_null()))
    days = [day.date for day in period.days]
    positions = {bisect_left(days, date) for date in dates if date > period.last_close}
    return [period.days[position] for position in sorted(positions) if position < len(days)]
