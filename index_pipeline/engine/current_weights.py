"""The one way back: runs the later passes behind the selection pass, as far as it asks."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.schema.passes import (
    MEMBERSHIP_CHANGES,
    REVIEW_EVENTS,
    TARGET_HOLDINGS,
    EventType,
    MembershipChange,
    ReviewEvent,
    table_from,
)
from index_pipeline.engine.calculation.levels import run_levels
from index_pipeline.engine.calculation.state import LevelRules, LevelState
from index_pipeline.engine.market.period import Period
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review.outcome import KeptReview
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.engine.state import IndexState
from index_pipeline.engine.weighting.fixing import Fixing, fixing_of
from index_pipeline.engine.weighting.weights_pass import run_weights
from index_pipeline.rulebooks.model import Rulebook


class LaterPasses:
    """Answers the selection pass from what that has decided so far. The days must not go back.

    It takes the same steps as daily runs would. Their results are thrown away, and the passes are
    then run over the whole period as ever. `selection.context.LookBack` explains the methods.
    """

    def __init__(
        self,
        rulebook: Rulebook,
        rules: LevelRules,
        universe: Universe,
        period: Period,
        state: IndexState,
        kept: Mapping[str, KeptReview],
    ) -> None:
        self._rulebook, self._rules, self._universe = rulebook, rules, universe
        self._period, self._kept = period, kept
        self._weights, self._levels = state.weights, state.levels
        self._resizes = any(each.rules.between_reviews.resize_on for each in rulebook.versions)
        self._last_close = period.last_close
        self._days_done = self._events_done = self._changes_done = 0
        self._fixings: dict[str, Fixing] = {}  # so that none is worked out twice
        # What made the last close, until a review takes effect after it.
        self._closed_with: dict[str, float] | None = None

    def unweighted(self, event: ReviewEvent, picks: pa.Table) -> list[str]:
        try:
            fixing = self._fixings[event.review] = fixing_of(
                event, picks, self._rulebook, self._universe
            )
        except DataError:
            return []  # the weights pass reports it, and goes on with every pick
        return fixing.unweighted()

    def weights(
        self, day: dt.date, moment: Moment, log: SelectionLog, changes: list[MembershipChange]
    ) -> dict[str, float]:
        events = [each for each in log.events[self._events_done :] if each.date <= day]
        changes = [each for each in changes[self._changes_done :] if each.date <= day]
        self._events_done += len(events)
        self._changes_done += len(changes)
        if day > self._last_close or events:
            self._run(self._period_to(day), events, changes, log)
        if moment is Moment.CLOSE and self._closed_with is not None:
            return self._closed_with
        return weights_at(self._levels, day)

    def _period_to(self, day: dt.date) -> Period:
        period, first = self._period, self._days_done
        end = self._days_done = bisect_right(period.days, day, first, key=lambda each: each.date)
        part = Period(self._last_close, period.days[first:end], period.dates[first:end])
        self._last_close = day
        return part

    def _run(
        self,
        period: Period,
        events: list[ReviewEvent],
        changes: list[MembershipChange],
        log: SelectionLog,
    ) -> None:
        holdings, changed = TARGET_HOLDINGS.no_rows, table_from(MEMBERSHIP_CHANGES, changes)
        if events or changes or self._weights.frozen or self._resizes:
            weights = run_weights(
                self._rulebook,
                self._universe,
                period,
                log.picks({event.review for event in events}),
                table_from(REVIEW_EVENTS, events),
                changed,
                self._weights,
                kept=self._kept,
                fixings=self._fixings,
            )
            holdings, changed = weights.target_holdings, weights.membership_changes
            self._weights = weights.state
            self._fixings = {r: each for r, each in self._fixings.items() if r not in _ids(events)}
        quotes = self._universe.quotes
        levels = run_levels(self._rules, quotes, period, holdings, changed, self._levels)
        self._levels, tonight = levels.state, (period.last_day, Moment.CLOSE, EventType.REBALANCE)
        if any(event[:3] == tonight for event in events):
            self._closed_with = None
        elif period.days and levels.ledger.closing_blocks:
            close = levels.ledger.closing_blocks[-1]
            shares = close.shares[_first_variant(self._levels, period.last_day)]
            values = shares * close.prices[-1] * close.fx[-1]
            self._closed_with = _as_weights(quotes.securities.ids_of(close.keys), values)


def _ids(events: list[ReviewEvent]) -> set[str]:
    return {event.review for event in events}


def weights_at(state: LevelState, day: dt.date = dt.date.max) -> dict[str, float]:
    """Work out the weights after a day's close, by security id, in the first begun variant."""
    if not state.members:
        return {}
    shares = np.array(state.shares[_first_variant(state, day)])
    return _as_weights(state.members, shares * state.prices * state.fx)


def _first_variant(state: LevelState, day: dt.date) -> int:
    """Find the row of the first variant that has begun by a day, or else that begins first."""
    day = max(day, state.first_day or day)
    begun_by = [max(day, base_date or day) for base_date in state.base_dates.values()]
    return begun_by.index(min(begun_by)) if begun_by else 0


def _as_weights(security_ids: list[str], values: np.ndarray) -> dict[str, float]:
    return dict(zip(security_ids, (values / values.sum()).tolist(), strict=True))
