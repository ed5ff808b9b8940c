"""Where an index begins: its first published day, and the review that it begins with."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.codes.reviews import ReviewCode
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.calculation.state import LevelState
from index_pipeline.engine.market.given_holdings import days_with_holdings, holdings_between
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.period import period_after
from index_pipeline.engine.passes import (
    IN_MEMORY,
    Calculation,
    Passes,
    Plan,
    calculate,
    last_day_of,
    universe_of,
)
from index_pipeline.engine.review.outcome import KeptReview
from index_pipeline.engine.review.schedule import ReviewDates, month_of, scheduled, version_for
from index_pipeline.engine.selection.selection_pass import NoReviewInEffect, SelectionResult
from index_pipeline.engine.selection.short_history import has_earlier_data, window_start
from index_pipeline.engine.selection.state import SelectionState
from index_pipeline.engine.selection.timetable import expected_effective_date
from index_pipeline.engine.state import IndexState
from index_pipeline.engine.weighting.weights_pass import WeightsState
from index_pipeline.rulebooks.model import Rulebook, input_columns_behind


@dataclass(frozen=True)
class Start:
    """Where an index is asked to begin. Without a day, as early as its rules and the data allow."""

    day: dt.date | None = None
    # Whether a user chose the day. Then all variants have their base values on it.
    chosen: bool = False
    may_take_over: bool = True  # whether rows of `constituents` on a chosen day are begun from

    @classmethod
    def asked(cls, day: dt.date | None) -> "Start":
        """Make the start that a command's `--start` asks for."""
        return cls(day, chosen=day is not None)


class TooEarly(PipelineError):
    """The data end before an index can begin."""


class _Beginning(NamedTuple):
    """One way to begin. Without a day, the index begins when the review takes effect."""

    review: ReviewDates | None  # None for an index that has no scheduled reviews
    first_day: dt.date | None


def calculate_from_start(
    rulebook: Rulebook,
    market: MarketData,
    start: Start,
    end: dt.date,
    kept: Mapping[str, KeptReview] | None = None,
    passes: Passes = IN_MEMORY,
) -> Calculation:
    """Calculate an index from its first day to `end`, taking the reviews in `kept` as they were."""
    plan, selection = select_from_start(rulebook, market, start, end, kept, passes)
    return calculate(plan, selection, passes)


def calculate_lead_in(
    rulebook: Rulebook,
    market: MarketData,
    start: Start,
    first_day: dt.date,
    kept: Mapping[str, KeptReview] | None = None,
) -> Calculation:
    """Calculate the days from an index's first review to its first day, which nobody publishes."""
    plan, selection = select_from_start(rulebook, market, start, first_day, kept)
    return calculate(replace(plan, shows_lead_in=True, first_levels={}), selection)


def select_from_start(
    rulebook: Rulebook,
    market: MarketData,
    start: Start,
    end: dt.date,
    kept: Mapping[str, KeptReview] | None = None,
    passes: Passes = IN_MEMORY,
) -> tuple[Plan, SelectionResult]:
    """Find where an index begins, by trying selections. Returns the plan, and its selection.

    Without a day in `start`, it begins on its base date or at the first review that the data cover.
    """
    calendar = market.calendars[rulebook.latest_rules.calendar]
    end = last_day_of(rulebook, end)
    # Given holdings are read from the data each time, so that a corrected file counts.
    kept = {key: each for key, each in (kept or {}).items() if each.review.kind != ReviewKind.GIVEN}
    plan = _plan_from_holdings(rulebook, market, start, end, kept)
    if plan:
        return plan, passes.select(plan)

    def run(beginning: _Beginning) -> tuple[Plan, SelectionResult]:
        state = _state_before(beginning, start, rulebook, market)
        universe = universe_of(rulebook.until(end), market, state.day)
        period = period_after(state.day, end, universe.quotes)
        plan = Plan(rulebook, universe, period, state, kept or {})
        return plan, passes.select(plan)

    def run_from(day: dt.date, only_if_covered: bool) -> tuple[Plan, SelectionResult] | None:
        for beginning in _beginnings_on(day, rulebook, market, kept or {}):
            if only_if_covered and not has_data_for(rulebook, market, _selection_day(beginning)):
                return None
            try:
                return run(beginning)
            except NoReviewInEffect:  # that review was put off for a closed exchange
                continue
        return None

    if start.day:
        day = calendar.on_or_after(start.day)
        if day > end:
            raise PipelineError(f"{rulebook.id}: the first day, {day}, is after the last, {end}.")
        found = run_from(day, only_if_covered=False)
        if not found:
            raise PipelineError(f"{rulebook.id}: no review is in effect on {day}.")
        return found

    base_date = rulebook.base_date and calendar.on_or_after(rulebook.base_date)
    if base_date:
        if base_date > end:
            raise TooEarly(
                f"{rulebook.id}: its base date, {base_date}, is after the last day, {end}. "
                "Give --start to calculate it earlier."
            )
        found = run_from(base_date, only_if_covered=True)
        if found:
            return found

    failure: PipelineError = TooEarly(
        f"{rulebook.id}: the data cover no review that takes effect by {end}."
    )
    for beginning in _covered_beginnings(rulebook, market, base_date, end):
        try:
            plan, selection = run(beginning)
        except DataError as error:
            if not _is_too_early(error, _selection_day(beginning)):
                raise
            failure = error  # the securities that the index wants may list later, or an index begin
        else:
            if selection.state.members:
                return plan, selection
    raise failure


def starts_from_holdings(rulebook: Rulebook, market: MarketData, start: Start) -> bool:
    """Whether an index begins from rows of `constituents`, and not from a review of its own."""
    if rulebook.latest_rules.holdings == "given":
        return True
    if not start.chosen or not start.day or not start.may_take_over:
        return False
    day = market.calendars[rulebook.latest_rules.calendar].on_or_after(start.day)
    return day in days_with_holdings(market, rulebook.id)


def _plan_from_holdings(
    rulebook: Rulebook,
    market: MarketData,
    start: Start,
    end: dt.date,
    kept: Mapping[str, KeptReview],
) -> Plan | None:
    if not starts_from_holdings(rulebook, market, start):
        return None
    calendar = market.calendars[rulebook.latest_rules.calendar]
    dated = days_with_holdings(market, rulebook.id)
    if not dated:
        raise TooEarly(f"{rulebook.id}: its holdings are given, and `constituents` has none of it.")
    first_day = calendar.on_or_after(start.day or max(dated[0], rulebook.base_date or dated[0]))
    if first_day > end:
        raise TooEarly(f"{rulebook.id}: the first day, {first_day}, is after the last, {end}.")
    if first_day < dated[0]:
        raise PipelineError(
            f"{rulebook.id}: it cannot start on {first_day}, as its holdings begin on {dated[0]}."
        )
    takes_over = rulebook.latest_rules.holdings != "given"
    state = _state_before(_Beginning(None, first_day), start, rulebook, market)
    if takes_over:
        state = _with_reviews_under_way(state, first_day, rulebook, market)
    else:
        in_force = max(day for day in dated if day <= first_day)
        state = replace(state, day=calendar.before(in_force))
    first_levels = {}
    for variant, base_date in state.levels.base_dates.items():
        official = market.series(f"{rulebook.id}.{variant}").get(first_day)
        if official and official > 0 and (base_date is None or base_date < first_day):
            first_levels[variant] = official
    universe = universe_of(rulebook.until(end), market, state.day)
    period = period_after(state.day, end, universe.quotes)
    return Plan(rulebook, universe, period, state, kept, takes_over, first_levels)


def _with_reviews_under_way(
    state: IndexState, first_day: dt.date, rulebook: Rulebook, market: MarketData
) -> IndexState:
    """Go back to the eve of any selection whose review takes effect after a takeover."""
    [holdings] = holdings_between(market, rulebook.id, first_day, first_day)
    quotes = universe_of(rulebook, market, state.day).quotes
    since, until = add_months(first_day, -13), add_months(first_day, 13)
    reviews = scheduled(rulebook, market.calendars, since, until)
    for place, review in enumerate(reviews):
        rules = version_for(rulebook, review.review, review.selection_date).rules
        day = expected_effective_date(review.effective_date, holdings.security_ids, rules, quotes)
        if day <= first_day and len(quotes.calendar.between(day, first_day)) < rules.reviews.steps:
            raise PipelineError(
                f"{rulebook.id}: on {first_day} the review of {review.review} is only partly in "
                "effect, and the holdings do not tell its target. Take over before or after it."
            )
        if day > first_day:
            first_selection = min(each.selection_date for each in reviews[place:])
            eve = min(state.day, quotes.calendar.before(first_selection))
            selection = _selection_before(month_of(review.review), reviews[:place])
            return replace(state, day=eve, selection=selection)
    return replace(state, selection=state.selection.past(each.review for each in reviews))


def _selection_before(month: dt.date, passed: list[ReviewDates]) -> SelectionState:
    """The empty state in which a month's reviews are the next, but for any that have `passed`."""
    state = SelectionState(last_review=f"{add_months(month, -1):%Y-%m}")
    return state.past(dates.review for dates in passed)


def _selection_day(beginning: _Beginning) -> dt.date:
    if beginning.review:
        return beginning.review.selection_date
    assert beginning.first_day
    return beginning.first_day


def _is_too_early(error: DataError, day: dt.date) -> bool:
    """Whether a first selection fails for want of what may come later."""
    codes = CalculationCode.EMPTY_SELECTION, ReviewCode.MEMBERS_UNKNOWN
    return any(finding.code in codes and finding.date == day for finding in error.findings)


def _state_before(
    beginning: _Beginning, start: Start, rulebook: Rulebook, market: MarketData
) -> IndexState:
    """The empty state on the eve of the first selection."""
    calendar = market.calendars[rulebook.latest_rules.calendar]
    eve = calendar.before(_selection_day(beginning))
    month, passed = eve, []
    if first := beginning.review:
        month = month_of(first.review)
        has_kinds = any(version.kinds for version in rulebook.versions)
        since = min(add_months(month, -1), eve) if has_kinds else month
        around = scheduled(rulebook, market.calendars, since, add_months(month, 12))
        passed = [each for each in around if _comes_before(each, first)]
        # A later month's review may be selected first.
        later = [each for each in around if each not in passed]
        eve = min([eve, *(calendar.before(dates.selection_date) for dates in later)])
    base_dates = {
        variant: None
        if start.chosen or not base.base_date
        else calendar.on_or_after(base.base_date)
        for variant, base in rulebook.bases.items()
    }
    return IndexState(
        eve,
        _selection_before(month, passed),
        WeightsState(),
        LevelState(beginning.first_day, base_dates),
    )


def _comes_before(other: ReviewDates, first: ReviewDates) -> bool:
    """Whether a review is not to be held by an index that begins with another."""
    month, own = month_of(other.review), month_of(first.review)
    if month != own or other.review == first.review:
        return month < own
    return other.effective_date <= first.effective_date


def _first_reviews(
    rulebook: Rulebook, market: MarketData, first: dt.date, last: dt.date
) -> list[ReviewDates]:
    """The reviews of some months with which an index can begin."""
    found = []
    for dates in scheduled(rulebook, market.calendars, first, last):
        rules = version_for(rulebook, dates.review, dates.selection_date).rules
        if rules.reviews.can_begin_an_index:
            found.append(dates)
    return found


def _beginnings_on(
    day: dt.date, rulebook: Rulebook, market: MarketData, kept: Mapping[str, KeptReview]
) -> list[_Beginning]:
    """The ways to begin on a day: with each review that is effective by then, latest first."""
    if not rulebook.rules_on(day).reviews.has_days:
        return [_Beginning(None, day)]
    if kept:
        reviews = [next(iter(kept.values())).review.dates]
    else:
        reviews = _first_reviews(rulebook, market, add_months(day, -25), add_months(day, 12))
    return [_Beginning(review, day) for review in reversed(reviews) if review.effective_date <= day]


def _covered_beginnings(
    rulebook: Rulebook, market: MarketData, base_date: dt.date | None, end: dt.date
) -> Iterator[_Beginning]:
    """The ways to begin that the data allow, earliest first."""
    first_price, _ = market.span("prices") or (end, end)
    first = max(first_price, base_date or dt.date.min)
    if not rulebook.rules_on(first).reviews.has_days:
        for day in market.calendars[rulebook.latest_rules.calendar].between(first, end).tolist():
            if has_data_for(rulebook, market, day):
                yield _Beginning(None, day)
                return
        return
    for review in _first_reviews(rulebook, market, first, add_months(end, 12)):
        in_range = first <= review.effective_date <= end
        if in_range and has_data_for(rulebook, market, review.selection_date):
            yield _Beginning(review, None)


def has_data_for(rulebook: Rulebook, market: MarketData, selection_date: dt.date) -> bool:
    """Whether the data reach far enough back for a selection on a day.

    This goes by the rules of that day, so that a later amendment does not move the index's start.
    """
    history_start = rulebook.version_on(selection_date).history_start(selection_date)
    first_price_day = min(window_start(rulebook, market, selection_date), history_start)
    needed_from = {
        "prices": first_price_day,
        "fundamentals": selection_date,
        "classifications": selection_date,
    }
    for column in ["close", *input_columns_behind(rulebook.version_on(selection_date).columns)]:
        table = rulebook.input_columns[column] or market.table_having(column)
        if table in needed_from:
            span = market.span(table)
            if not span or span[0] > needed_from[table]:
                return False
    if not has_earlier_data(rulebook, market, selection_date):
        return False
    # One security's long history does not make the market's.
    days = as_days([first_price_day, selection_date])
    everyone = np.arange(len(market.securities))
    closes = market.closes(first_price_day).as_of(days[:, None], everyone)
    priced_early, priced_late = np.count_nonzero(~np.isnan(closes), axis=1)
    return bool(priced_early > priced_late / 2)
