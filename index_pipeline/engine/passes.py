"""One engine for a day and for twenty years: selection, then weights, then levels."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from index_pipeline.calculation.ledger import Ledger
from index_pipeline.calculation.levels import LevelResult, run_levels
from index_pipeline.calculation.state import ActionRules, LevelRules
from index_pipeline.engine.state import IndexState
from index_pipeline.findings.finding import Finding
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.period import Period, period_after
from index_pipeline.market.quotes import Quotes
from index_pipeline.market.sql.universe import Universe
from index_pipeline.review.outcome import KeptReview
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.passes import EventType
from index_pipeline.selection.selection_pass import SelectionResult, run_selection
from index_pipeline.weighting.weights_pass import WeightsResult, run_weights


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
    def ledger(self) -> Ledger:
        """The record of the closes, and of every change of shares and divisors."""
        return self.levels.ledger

    @property
    def warnings(self) -> list[Finding]:
        """What the reviews warned of."""
        return self.selection.warnings + self.weights.warnings

    @property
    def kept_review_ids(self) -> set[str]:
        """The reviews that were taken as they had been published."""
        events = self.selection.log.events
        return {event.review for event in events if event.event == EventType.KEPT_FIXING}

    def tables(self) -> dict[str, pa.Table]:
        """Build every table of `schema.results` that has rows."""
        tables = self.ledger.tables() | self.selection.log.tables() | self.weights.log.tables()
        return {name: rows for name, rows in tables.items() if len(rows)}


def calculate(
    rulebook: Rulebook,
    universe: Universe,
    period: Period,
    state: IndexState,
    kept: Mapping[str, KeptReview] | None = None,
) -> Calculation:
    """Run the three passes over `period`, going on from `state`."""
    selection, weights = select_and_weight(rulebook, universe, period, state, kept)
    levels = run_levels(
        level_rules_of(rulebook),
        universe.quotes,
        period,
        weights.target_holdings,
        selection.membership_changes,
        state.levels,
    )
    if not period.open_only and levels.state.members != selection.state.members:
        raise RuntimeError("The selection pass and the level pass end with different members.")
    return Calculation(rulebook, universe.quotes, period, state, selection, weights, levels)


def select_and_weight(
    rulebook: Rulebook,
    universe: Universe,
    period: Period,
    state: IndexState,
    kept: Mapping[str, KeptReview] | None = None,
) -> tuple[SelectionResult, WeightsResult]:
    """Run the first two passes.

    One rule leads back from the second to the first: a pick whose weight is zero is not held, so it
    is no incumbent of the next review. If there are any, both passes run again knowing them. Each
    round settles at least one more review, and nearly always all of them.
    """
    unweighted: dict[str, list[str]] = {}
    while True:
        selection = run_selection(
            rulebook,
            universe,
            period,
            state.selection,
            first_day=state.levels.first_day,
            kept=kept,
            unweighted=unweighted,
        )
        weights = run_weights(
            rulebook,
            universe,
            period,
            selection.picks,
            selection.review_events,
            state.weights,
            kept=kept,
        )
        if weights.unweighted == unweighted:
            return selection, weights
        unweighted = weights.unweighted


def calculate_next_days(
    rulebook: Rulebook, market: MarketData, state: IndexState, end: dt.date
) -> Calculation:
    """Calculate the days after the close in `state`, up to `end`."""
    universe = universe_after(state, rulebook, market)
    return calculate(rulebook, universe, period_after(state.day, end, universe.quotes), state)


def preview_next_open(rulebook: Rulebook, market: MarketData, state: IndexState) -> Calculation:
    """Apply the next calculation day's events, to show what will open. Nothing is closed."""
    universe = universe_after(state, rulebook, market)
    tomorrow = universe.quotes.calendar.after(state.day)
    period = period_after(state.day, tomorrow, universe.quotes, open_only=True)
    return calculate(rulebook, universe, period, state)


def universe_after(state: IndexState, rulebook: Rulebook, market: MarketData) -> Universe:
    """Get a universe that reaches as far back as the days after `state` can need."""
    first = state.day
    if any(version.rules.weighting.ladder for version in rulebook.versions):
        # A ladder may be ranked on the selection day of a review that is pending or in force.
        for review in [*state.selection.pending_reviews, state.selection.review_in_force]:
            if review:
                first = min(first, review.dates.selection_date)
    return universe_of(rulebook, market, first)


def universe_of(rulebook: Rulebook, market: MarketData, first: dt.date) -> Universe:
    """Get a rulebook's universe from a day on. Rulebooks that measure alike share one."""
    rules = rulebook.latest_rules
    key = repr((rules.currency, rules.calendar, rules.prices, rules.liquidity, rulebook.columns))
    universe = market.shared.get(key)
    if not isinstance(universe, Universe) or first < universe.quotes.closes.first:
        quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, first)
        universe = Universe(quotes, rulebook)
        market.shared[key] = universe
    return universe


def level_rules_of(rulebook: Rulebook) -> LevelRules:
    """Take from a rulebook what the level pass needs."""
    return LevelRules(
        base_values={variant: base.base_value for variant, base in rulebook.bases.items()},
        action_rules=[
            ActionRules(version.rules.actions, version.rules.withholding, version.since)
            for version in rulebook.versions
        ],
        level_decimals=rulebook.latest_rules.prices.level_decimals,
    )
