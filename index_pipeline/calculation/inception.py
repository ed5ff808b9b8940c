"""Where an index begins: its first published day, and the review that it begins with."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from index_pipeline.calculation.engine import Calculation, NotInEffect
from index_pipeline.calculation.state import Review, State
from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.quotes import Quotes
from index_pipeline.market.sql.universe import Universe
from index_pipeline.review.schedule import ReviewDates, scheduled
from index_pipeline.rulebooks.model import Rulebook, input_columns_behind


@dataclass(frozen=True)
class Start:
    """`chosen` is a user's day, on which all variants have their base values."""

    day: dt.date | None = None
    chosen: bool = False


def universe_of(rulebook: Rulebook, market: MarketData, first: dt.date) -> Universe:
    """Indices that measure the market alike share one universe, as variations of a rulebook do."""
    rules = rulebook.latest_rules
    key = repr((rules.currency, rules.calendar, rules.prices, rules.liquidity, rulebook.columns))
    universe = market.shared.get(key)
    if not isinstance(universe, Universe) or first < universe.quotes.closes.first:
        quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, first)
        universe = market.shared[key] = Universe(quotes, rulebook)
    return universe


def resume(rulebook: Rulebook, market: MarketData, state: State, end: dt.date) -> Calculation:
    """Not yet run."""
    ladder = any(version.rules.weighting.ladder for version in rulebook.versions)
    reviews = [*state.pending, *filter(None, [state.in_force])] if ladder else []
    first = min([state.day, *(review.dates.selection_date for review in reviews)])
    return Calculation(rulebook, universe_of(rulebook, market, first), state, end)


def begin(
    rulebook: Rulebook,
    market: MarketData,
    start: Start,
    end: dt.date,
    standing: Mapping[str, Review] | None = None,
) -> Calculation:
    """Calculates from `start`; without a day, from the base date or the first covered review."""
    calendar = market.calendars[rulebook.latest_rules.calendar]
    base_dates = {
        name: None if start.chosen or not v.base_date else calendar.on_or_after(v.base_date)
        for name, v in rulebook.bases.items()
    }

    def run(review: ReviewDates | None, day: dt.date | None) -> Calculation:
        eve = calendar.before(review.selection_date if review else day or end)
        month = dt.date.fromisoformat(f"{review.review}-01") if review else eve
        state = State(eve, f"{add_months(month, -1):%Y-%m}", day, base_dates)
        universe = universe_of(rulebook, market, eve)
        return Calculation(rulebook, universe, state, end, standing).run()

    def in_effect_on(day: dt.date, covered_only: bool) -> Calculation | None:
        if not rulebook.rules_on(day).reviews.months:
            return None if covered_only and not _covers(rulebook, market, day) else run(None, day)
        stood = [review.dates for review in (standing or {}).values()][:1]
        reviews = stood or scheduled(
            rulebook, market.calendars, add_months(day, -25), add_months(day, 12)
        )
        for review in reversed([review for review in reviews if review.effective_date <= day]):
            if covered_only and not _covers(rulebook, market, review.selection_date):
                return None
            try:
                return run(review, day)
            except NotInEffect:  # it was put off for a closed exchange
                continue
        return None

    if start.day:
        day = calendar.on_or_after(start.day)
        if day > end:
            raise PipelineError(f"{rulebook.id}: the first day, {day}, is after the last, {end}.")
        if calculation := in_effect_on(day, covered_only=False):
            return calculation
        raise PipelineError(f"{rulebook.id}: no review is in effect on {day}.")

    base = rulebook.base_date and calendar.on_or_after(rulebook.base_date)
    if base and base > end:
        raise TooEarly(
            f"{rulebook.id}: its base date, {base}, is after the last day, {end}. "
            "Give --start to calculate it earlier."
        )
    if base and (calculation := in_effect_on(base, covered_only=True)):
        return calculation
    failure: PipelineError = TooEarly(
        f"{rulebook.id}: the data cover no review that takes effect by {end}."
    )
    for review, first in _covered(rulebook, market, base, end):
        try:
            calculation = run(review, first)
        except DataError as error:
            first_day = review.selection_date if review else first
            if (error.findings[0].code, error.findings[0].date) != ("empty_selection", first_day):
                raise
            failure = error
        else:
            if calculation.state.start:
                return calculation
    raise failure


class TooEarly(PipelineError):
    """The data end before an index can begin."""


def _covered(
    rulebook: Rulebook, market: MarketData, base: dt.date | None, end: dt.date
) -> Iterator[tuple[ReviewDates | None, dt.date | None]]:
    """The beginnings that the data allow, earliest first: a review, or else a day."""
    first = max((market.span("prices") or (end, end))[0], base or dt.date.min)
    if not rulebook.rules_on(first).reviews.months:
        days = market.calendars[rulebook.latest_rules.calendar].between(first, end).tolist()
        if day := next((day for day in days if _covers(rulebook, market, day)), None):
            yield None, day
        return
    for review in scheduled(rulebook, market.calendars, first, add_months(end, 12)):
        if first <= review.effective_date <= end and _covers(
            rulebook, market, review.selection_date
        ):
            yield review, None


def window_start(rulebook: Rulebook, market: MarketData, selection_date: dt.date) -> dt.date:
    """The first day whose prices a selection reads."""
    if not (months := rulebook.version_on(selection_date).liquidity_months):
        return selection_date
    opens = add_months(selection_date, -max(months)) + ONE_DAY
    return market.calendars[rulebook.latest_rules.calendar].on_or_after(opens)


def _covers(rulebook: Rulebook, market: MarketData, selection_date: dt.date) -> bool:
    """By the rules of that day, so that a later amendment does not move the index's start."""
    names = ["close", *input_columns_behind(rulebook.version_on(selection_date).columns)]
    tables = {rulebook.input_columns[name] or market.table_having(name) for name in names}
    for table in tables & {"prices", "fundamentals", "classifications"}:
        needed = (
            window_start(rulebook, market, selection_date) if table == "prices" else selection_date
        )
        span = market.span(table or "")
        if not span or span[0] > needed:
            return False
    # One security's long history does not make the market's.
    days = as_days([window_start(rulebook, market, selection_date), selection_date])
    closes = market.closes(days[0].item()).as_of(days[:, None], np.arange(len(market.securities)))
    early, late = (~np.isnan(closes)).sum(axis=1)
    return bool(early > late / 2)
