"""What an index needs of the data to begin, and the note on where it began."""

import datetime as dt
from dataclasses import replace

from index_pipeline.common.dates import add_months
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import Calculation
from index_pipeline.engine.review.schedule import scheduled
from index_pipeline.engine.selection.short_history import window_start
from index_pipeline.engine.start import Start, starts_from_holdings
from index_pipeline.pipeline.requested_indices import missing_columns
from index_pipeline.rulebooks.model import Rulebook, input_columns_behind

_REVIEW_TABLES = ("classifications", "fundamentals")


def missing_columns_by(
    rulebook: Rulebook, market: MarketData, start: Start
) -> tuple[list[Finding], dt.date]:
    """Report the columns that the data lack, with the first day that needs one of them.

    An index that starts from holdings can do without what only its reviews read, up to the first.
    """
    missing = missing_columns(rulebook, market)
    if not missing or not start.day or not starts_from_holdings(rulebook, market, start):
        return missing, dt.date.min
    if not all(map(_only_reviews_read, missing)) or _reads_columns_daily(rulebook):
        return missing, dt.date.min
    first_day = market.calendars[rulebook.latest_rules.calendar].on_or_after(start.day)
    reviews = scheduled(
        rulebook, market.calendars, add_months(first_day, -13), add_months(first_day, 25)
    )
    days = [review.selection_date for review in reviews if review.effective_date > first_day]
    if not days or days[0] <= first_day:
        return missing, dt.date.min
    return [
        replace(each, message=f"from the selection on {days[0]}, {each.message}", date=days[0])
        for each in missing
    ], days[0]


def _only_reviews_read(missing: Finding) -> bool:
    return missing.file in _REVIEW_TABLES or missing.column == "volume"


def _reads_columns_daily(rulebook: Rulebook) -> bool:
    for version in rulebook.versions:
        between = version.rules.between_reviews
        if between.follow or between.resize_on or version.rules.reviews.on_change_of:
            return True
        if between.remove_flagged:
            return True
    return False


def explain_start(calculation: Calculation, start: Start) -> str:
    """Say where a new index starts, why there, and from what."""
    rulebook, market = calculation.rulebook, calculation.quotes.market
    first_day, base_date = calculation.first_day, rulebook.base_date
    assert first_day
    opening = f"{rulebook.id} starts on {first_day}"
    if start.day and start.day != first_day:
        opening += f", the first calculation day from {start.day}"
    if starts_from_holdings(rulebook, market, start):
        return f"{opening}, from its holdings in `constituents`, {_first_levels(calculation)}."
    is_base_date = base_date and first_day == calculation.quotes.calendar.on_or_after(base_date)
    base = "its base date" if first_day == base_date else f"for its base date, {base_date}"
    if start.day and is_base_date:
        return f"{opening}, {base}. Its first review has no incumbents."
    if start.day:
        return (
            f"{opening}. Its first review has no incumbents, so no buffer keeps a member; to take "
            "over a live index, give its holdings of that day in `constituents`."
        )
    if is_base_date:
        return f"{opening}, {base}."
    note = f"{opening}, the first review that the data cover."
    if base_date:
        note += f" To start on its base date, {base_date}, {_lack_on(base_date, rulebook, market)}."
    return note


def _first_levels(calculation: Calculation) -> str:
    rulebook, market = calculation.rulebook, calculation.quotes.market
    official = [
        variant
        for variant in rulebook.variants
        if calculation.first_day in market.series(f"{rulebook.id}.{variant}")
    ]
    if not official:
        return "at its base value, as `series` has no official level for that day"
    if len(official) == len(rulebook.variants):
        return "at the official levels in `series`"
    return (
        f"at the official level in `series` for {' and '.join(official)}, and else the base value"
    )


def _lack_on(base_date: dt.date, rulebook: Rulebook, market: MarketData) -> str:
    """Say which table does not reach back to what a start on the base date would read."""
    day = market.calendars[rulebook.latest_rules.calendar].on_or_after(base_date)
    selection_date, occasion = day, "its first selection is on that day"
    reviews = scheduled(rulebook, market.calendars, add_months(day, -25), add_months(day, 12))
    in_force = [review for review in reviews if review.effective_date <= day]
    if in_force:
        selection_date = in_force[-1].selection_date
        occasion = f"the review in force then has its selection day on {selection_date}"
    needed_from = {"prices": window_start(rulebook, market, selection_date)}
    for column in input_columns_behind(rulebook.version_on(selection_date).columns):
        table = rulebook.input_columns[column] or market.table_having(column)
        if table in _REVIEW_TABLES:
            needed_from[table] = selection_date
    lacks = []
    for table, needed in needed_from.items():
        span = market.span(table)
        if not span:
            lacks.append(f"{table} from {needed} (there are none)")
        elif span[0] > needed:
            lacks.append(f"{table} from {needed} (they begin on {span[0]})")
    if not lacks:
        lacks.append(f"prices of most securities from {needed_from['prices']}")
    return f"it needs {' and '.join(lacks)}: {occasion}"
