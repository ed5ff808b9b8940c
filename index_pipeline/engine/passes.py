"""One engine for a day and for twenty years: selection, then weights, then levels."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.passes import EventType
from index_pipeline.engine.calculation.ledger import Ledger
from index_pipeline.engine.calculation.levels import LevelResult, run_levels
from index_pipeline.engine.calculation.state import ActionRules, LevelRules
from index_pipeline.engine.current_weights import LaterPasses, weights_at
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.period import Period, period_after
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review.index_past import IndexPast
from index_pipeline.engine.review.outcome import KeptReview
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.engine.selection.selection_pass import SelectionResult, run_selection
from index_pipeline.engine.selection.timetable import next_review
from index_pipeline.engine.state import IndexState, state_to_json
from index_pipeline.engine.weighting.weights_pass import WeightsResult, run_weights
from index_pipeline.rulebooks.index_columns import reads_levels
from index_pipeline.rulebooks.model import Rulebook


@dataclass(frozen=True)
class Plan:
    """All that the passes read: an index's rules and data, the days, and the state before them."""

    rulebook: Rulebook
    universe: Universe
    period: Period
    state: IndexState
    kept: Mapping[str, KeptReview] = field(default_factory=dict)
    # Whether a new index begins from its first day's rows of `constituents`.
    takes_over: bool = False
    # By variant, the official levels that a new index begins at, in place of its base values.
    first_levels: Mapping[str, float] = field(default_factory=dict)
    # For a preview: a review whose remaining steps are all taken at the last close.
    previewed: str | None = None
    # For the proof: the levels begin with the first holdings, though the index begins later.
    shows_lead_in: bool = False


class Passes:
    """Runs the first two passes. A subclass may store their results, and read them back."""

    def select(self, plan: Plan, looks_back: bool = False) -> SelectionResult:
        """Run the selection pass. It looks back if asked to, or if a review reads the weights."""
        state, market = plan.state.selection, plan.universe.quotes.market
        has_begun = bool(state.members or state.pending_reviews)
        past = IndexPast.going_on(
            plan.rulebook, market, state.past_closes, plan.state.day, has_begun
        )
        universe, later = plan.universe.with_past(past), None
        if looks_back or reads_levels(plan.rulebook):
            rules, days = level_rules_of(plan.rulebook), (plan.period, plan.state)
            later = LaterPasses(plan.rulebook, rules, universe, *days, plan.kept)
        return run_selection(
            plan.rulebook,
            universe,
            plan.period,
            state,
            first_day=plan.state.levels.first_day,
            takes_over=plan.takes_over,
            kept=plan.kept,
            look_back=later,
            previewed=plan.previewed,
        )

    def weigh(self, plan: Plan, selection: SelectionResult) -> WeightsResult:
        """Run the weights pass on the selection pass's tables."""
        past = IndexPast(plan.rulebook, plan.universe.quotes.market, selection.past)
        return run_weights(
            plan.rulebook,
            plan.universe.with_past(past),
            plan.period,
            selection.picks,
            selection.review_events,
            selection.membership_changes,
            plan.state.weights,
            kept=plan.kept,
        )


IN_MEMORY = Passes()


@dataclass(frozen=True)
class Calculation:
    """What the three passes gave for one index over a period."""

    rulebook: Rulebook
    quotes: Quotes
    period: Period
    state_before: IndexState
    selection: SelectionResult
    weights: WeightsResult
    levels: LevelResult
    start_warnings: list[Finding]

    @cached_property
    def state(self) -> IndexState:
        """The state after the period's last close."""
        states = self.selection.state, self.weights.state, self.levels.state
        return IndexState(self.period.last_day, *states)

    @property
    def first_day(self) -> dt.date | None:
        """The index's first published day; None while it waits for its first review."""
        return self.levels.state.first_day

    @property
    def last_day(self) -> dt.date:
        """The day at whose close the period ends."""
        return self.period.last_day

    def stored_state(self) -> dict[str, Any]:
        """Write the state as the store keeps it."""
        return state_to_json(self.state)

    @property
    def ledger(self) -> Ledger:
        """The record of the closes, and of every change of shares and divisors."""
        return self.levels.ledger

    @property
    def warnings(self) -> list[Finding]:
        """What the passes warned of."""
        passes = self.selection.warnings + self.weights.warnings + self.levels.warnings
        return self.start_warnings + passes

    @property
    def notes(self) -> list[str]:
        """What a run should say of these days, though nothing is in doubt."""
        rates = [f"{country} {rate * 100:g}%" for country, rate in self.levels.default_tax_rates]
        note = (
            f"{self.rulebook.id} used default rates of withholding tax: {', '.join(rates)}. For "
            "others, fill in the withholding table."
        )
        return [note] if rates else []

    @property
    def kept_review_ids(self) -> set[str]:
        """The reviews that were taken as they had been published."""
        events = as_tuples(self.selection.review_events, "review", "event")
        return {review for review, event in events if event == EventType.KEPT_FIXING}

    @cached_property
    def picks_under_review(self) -> list[tuple[ReviewDates, Collection[str]]]:
        """The days and the picks of each review that took effect in the period, or is pending."""
        reviews = self.selection.in_effect + self.selection.state.pending_reviews
        return [(each.dates, each.picks) for each in reviews]

    def securities_held_or_picked(self) -> set[str]:
        """Find everyone whose rows the period's levels can rest on."""
        keys = np.unique(np.concatenate([[], *(b.keys for b in self.ledger.closing_blocks)]))
        used = {*self.state_before.members, *self.quotes.securities.ids_of(keys.astype(int))}
        return used.union(*(picks for _, picks in self.picks_under_review))

    @cached_property
    def daily_tables(self) -> dict[str, pa.Table]:
        """The levels, the holdings and their changes, as far as they have rows."""
        return self.ledger.tables()

    def tables(self) -> dict[str, pa.Table]:
        """Build every table of `schema.results` that has rows."""
        tables = self.daily_tables | self.selection.records() | self.weights.records()
        return {name: rows for name, rows in tables.items() if len(rows)}


class CalculationFailed(DataError):
    """The passes met faults. `calculation` is what they made of the rest, and is not to publish."""

    def __init__(self, findings: list[Finding], calculation: Calculation) -> None:
        super().__init__(findings)
        self.calculation = calculation

    def __reduce__(self) -> tuple[type[DataError], tuple[list[Finding]]]:
        return DataError, (self.findings,)  # only the findings cross to another process


def calculate(plan: Plan, selection: SelectionResult, passes: Passes = IN_MEMORY) -> Calculation:
    """Take a plan on from its selection, through the weights to the levels.

    Raises DataError with every fault of all three passes.
    """
    selection, weights = weigh_selection(plan, selection, passes)
    quotes, rules = plan.universe.quotes, level_rules_of(plan.rulebook)
    faults = Faults()
    faults.add(selection.faults + weights.faults)
    with faults.added_to_any_error():
        levels = run_levels(
            replace(rules, base_values={**rules.base_values, **plan.first_levels}),
            quotes,
            plan.period,
            weights.target_holdings,
            weights.membership_changes,
            plan.state.levels.from_first_holdings() if plan.shows_lead_in else plan.state.levels,
        )
    faults.add(levels.faults)
    calculation = Calculation(
        plan.rulebook,
        quotes,
        plan.period,
        plan.state,
        selection,
        weights,
        levels,
        _missing_official_levels(plan),
    )
    if faults:
        by_day = sorted(faults.findings, key=lambda finding: finding.date or dt.date.min)
        raise CalculationFailed(by_day, calculation)
    if not plan.period.open_only and levels.state.members != selection.state.members:
        raise RuntimeError("The selection pass and the level pass end with different members.")
    return calculation


def _missing_official_levels(plan: Plan) -> list[Finding]:
    """A takeover with no official level starts at the base value, which may not be meant."""
    if not plan.takes_over and not plan.first_levels:
        return []
    return [
        CalculationCode.TAKEOVER_LACKS_HISTORY.finding(
            f"`series` has no level {plan.rulebook.id}.{variant} on this day, so that variant "
            f"starts at its base value, {base.base_value:g}",
            "Add the official level, and run `restate`.",
            date=plan.state.levels.first_day,
            column=variant,
        )
        for variant, base in plan.rulebook.bases.items()
        if variant not in plan.first_levels
    ]


def weigh_selection(
    plan: Plan, selection: SelectionResult, passes: Passes = IN_MEMORY
) -> tuple[SelectionResult, WeightsResult]:
    """Run the weights pass, and return it with the selection that it rests on.

    A pick whose weight is zero is not held, so it is no incumbent of the next review. That is rare,
    so a selection is first made without looking back, and made again only if there is such a pick.
    """
    weights = passes.weigh(plan, selection)
    if weights.unweighted and not reads_levels(plan.rulebook):
        selection = passes.select(plan, True)
        weights = passes.weigh(plan, selection)
    return selection, weights


def last_day_of(rulebook: Rulebook, end: dt.date) -> dt.date:
    """Bring a run's last day back to the index's end date, if it has one."""
    return min(end, rulebook.latest_rules.end_date or end)


def plan_next_days(rulebook: Rulebook, market: MarketData, state: IndexState, end: dt.date) -> Plan:
    """Plan the days after the close in `state`, up to `end`."""
    universe = universe_after(state, rulebook.until(max(end, state.day)), market)
    period = period_after(state.day, last_day_of(rulebook, end), universe.quotes)
    return Plan(rulebook, universe, period, state)


def calculate_next_days(
    rulebook: Rulebook,
    market: MarketData,
    state: IndexState,
    end: dt.date,
    passes: Passes = IN_MEMORY,
) -> Calculation:
    """Calculate the days after the close in `state`, up to `end`."""
    plan = plan_next_days(rulebook, market, state, end)
    return calculate(plan, passes.select(plan), passes)


def preview_next_open(rulebook: Rulebook, market: MarketData, state: IndexState) -> Calculation:
    """Apply the next calculation day's events, to show what will open. Nothing is closed."""
    tomorrow = market.calendars[rulebook.latest_rules.calendar].after(state.day)
    universe = universe_after(state, rulebook.until(tomorrow), market)
    period = period_after(state.day, tomorrow, universe.quotes, open_only=True)
    plan = Plan(rulebook, universe, period, state)
    return calculate(plan, IN_MEMORY.select(plan))


def preview_next_review(
    rulebook: Rulebook, market: MarketData, state: IndexState
) -> tuple[ReviewDates, dict[str, float]]:
    """Give the next review's days, and its weights if all that is left of it were done today."""
    dates = next_review(rulebook, market.calendars, state.selection, state.day)
    if not dates:
        raise PipelineError(f"{rulebook.id} has no scheduled review to preview.")
    rules = version_for(rulebook, dates.review, min(dates.selection_date, state.day)).rules
    if rules.reviews.weights == "keep":
        raise PipelineError(f"The review of {dates.review} keeps the weights, and sets none.")
    plan = replace(plan_next_days(rulebook, market, state, state.day), previewed=dates.review)
    return dates, weights_at(calculate(plan, IN_MEMORY.select(plan)).levels.state)


def universe_after(state: IndexState, rulebook: Rulebook, market: MarketData) -> Universe:
    """Get a universe that reaches as far back as the days after `state` can need."""
    first = state.day
    reviews = list(state.selection.pending_reviews)
    if any(version.rules.reviews.top_up_to for version in rulebook.versions):
        reviews += filter(None, [state.selection.review_in_force])
    for review in reviews:  # a weighting may read the selection day's data again
        first = min(first, review.dates.selection_date)
    return universe_of(rulebook, market, first)


def universe_of(rulebook: Rulebook, market: MarketData, first: dt.date) -> Universe:
    """Get a rulebook's universe from a day on. Rulebooks that measure alike share one."""
    rules, market = rulebook.latest_rules, market.of_index(rulebook.id)
    for version in rulebook.versions:  # a refill is ranked on the data of some days before
        refill = version.rules.between_reviews.refill
        if refill:
            first = market.calendars[rules.calendar].before(first, refill.sessions_before)
    counts_receipts = rulebook.reads_as_standard("shares_per_receipt")
    measures = rules.prices, rules.liquidity, rulebook.columns, rulebook.volumes, counts_receipts
    key = repr((rules.currency, rules.calendar, *measures))
    universe = market.shared.get(key)
    if not isinstance(universe, Universe) or first < universe.quotes.closes.first:
        quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, first)
        universe = Universe(quotes, rulebook)
        market.shared[key] = universe
    return universe


def level_rules_of(rulebook: Rulebook) -> LevelRules:
    """Take from a rulebook what the level pass needs."""
    by_security = rulebook.reads_as_standard("withholding_rate")
    return LevelRules(
        base_values={variant: base.base_value for variant, base in rulebook.bases.items()},
        action_rules=[
            ActionRules(
                version.rules.actions, version.rules.withholding, version.since, by_security
            )
            for version in rulebook.versions
        ],
        level_decimals=rulebook.latest_rules.prices.level_decimals,
    )
