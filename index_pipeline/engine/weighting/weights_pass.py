"""The weights pass: from each review's picks to the index shares that take effect.

A review's picks are weighted on its fixing day, and their shares are frozen. Until its rebalance,
the frozen shares follow corporate actions, entries and exits. The pass also sizes the securities
that enter, or are resized, between reviews.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from pydantic_core import from_json

from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS, Treatment
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.schema.passes import (
    LEAVING,
    MEMBERSHIP_CHANGES,
    ChangeCause,
    ChangeType,
    EventType,
    MembershipChange,
    ReviewEvent,
    rows_by_day,
    table_from,
)
from index_pipeline.engine.market.missing import keys_of, require_quotes
from index_pipeline.engine.market.period import CalculationDay, Period
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.market.treatments import share_factor, treatment_of
from index_pipeline.engine.review.change_days import as_of_open, days_of_change
from index_pipeline.engine.review.outcome import KeptReview, Sizing
from index_pipeline.engine.weighting.fixing import Fixing, days_read_by
from index_pipeline.engine.weighting.freezing import STAND_IN_SHARES, Freezer, FrozenShares
from index_pipeline.engine.weighting.records import AppliedReview, FrozenChange, WeightsLog
from index_pipeline.engine.weighting.sizing import Sizer
from index_pipeline.rulebooks.model import Rulebook

_ENTRIES_BY_VALUE = (ChangeType.TAKES_VALUE_OF, ChangeType.TAKES_WEIGHT_OF, ChangeType.GETS_WEIGHT)


@dataclass(frozen=True)
class WeightsState:
    """What the weights pass hands from one close to the next."""

    frozen: dict[str, FrozenShares] = field(default_factory=dict)  # by review
    sizing: Sizing | None = None  # of the review in force, where `between_reviews` needs it


@dataclass(frozen=True)
class WeightsResult:
    """What the weights pass gives. `schema.passes` declares the two tables."""

    target_holdings: pa.Table
    membership_changes: pa.Table  # the selection pass's, with the shares that follow from sizes
    state: WeightsState
    unweighted: dict[str, list[str]]  # by review, the picks whose weight is zero
    warnings: list[Finding]
    faults: list[Finding]  # with any, the tables serve only to find further faults
    records: Callable[[], dict[str, pa.Table]]  # builds the record of every step


def run_weights(
    rulebook: Rulebook,
    universe: Universe,
    period: Period,
    picks: pa.Table,
    review_events: pa.Table,
    membership_changes: pa.Table,
    state: WeightsState,
    *,
    kept: Mapping[str, KeptReview] | None = None,
    fixings: Mapping[str, Fixing] | None = None,
) -> WeightsResult:
    """Work out the holdings of each rebalance in `period`, from the selection pass's tables.

    `fixings` are any that have been worked out already, by review.
    """
    sized_changes: list[MembershipChange] = []
    sizer, log = Sizer(rulebook, universe), WeightsLog(universe.quotes.securities.ids)
    freezer = Freezer(rulebook, universe, picks, kept or {}, fixings or {}, sizer, log)
    weigher = _Weigher(rulebook, universe, state, freezer, sizer, log)
    events_by_day = rows_by_day(review_events, ReviewEvent)
    with weigher.faults.noting():  # one query for all is far quicker than one for each
        universe.prepare(
            day
            for events in events_by_day.values()
            for event in events
            if event.event == EventType.FIXING
            for day in days_read_by(event, rulebook)
        )
    changes_by_day = rows_by_day(membership_changes, MembershipChange) if sizer.is_needed else {}
    resize_days: list[CalculationDay] = []
    if sizer.watched:
        # Shares that are set on older data must be compared with the next open's too.
        set_on = [*events_by_day, *changes_by_day]
        also = [*set_on, *map(universe.quotes.calendar.after, set_on)]
        resize_days = days_of_change(sizer.watched, period, rulebook, universe.quotes.market, also)
        universe.prepare(map(as_of_open, resize_days))
    resize_dates = {day.date for day in resize_days}
    warnings = [warning for day in resize_days for warning in sizer.warnings_of_unwatched(day)]

    eve = CalculationDay(period.last_close, period.last_close, [])
    weigher.apply(events_by_day.get(eve.date, []), Moment.CLOSE, eve)
    for day in period.days:
        events = events_by_day.get(day.date)
        if events or day.date in changes_by_day:
            sized_changes += weigher.open(day, events or [], changes_by_day.get(day.date, []))
        # A preview of the open shows members only, so a pick's fault must not stop it.
        if weigher.frozen and not period.open_only:
            weigher.follow_actions(day)
        if day.date in resize_dates:
            sized_changes += weigher.resize(day)
        if events:
            weigher.apply(events, Moment.CLOSE, day)
    if sizer.is_needed:
        membership_changes = table_from(MEMBERSHIP_CHANGES, sized_changes)

    unweighted = {each.target.candidates.dates.review: each.unweighted() for each in log.fixings}
    return WeightsResult(
        target_holdings=log.target_holdings(),
        membership_changes=membership_changes,
        state=WeightsState(weigher.frozen, weigher.sizing),
        unweighted={review: ids for review, ids in unweighted.items() if ids},
        warnings=warnings
        + freezer.warnings
        + [warning for fixing in log.fixings for warning in fixing.warnings()],
        faults=weigher.faults.findings,
        records=log.tables,
    )


class _Weigher:
    """The working state of the pass."""

    def __init__(
        self,
        rulebook: Rulebook,
        universe: Universe,
        state: WeightsState,
        freezer: Freezer,
        sizer: Sizer,
        log: WeightsLog,
    ) -> None:
        self._rulebook, self._freezer = rulebook, freezer
        self._quotes = universe.quotes
        self.frozen = {
            review: replace(shares, current=dict(shares.current), dropped=dict(shares.dropped))
            for review, shares in state.frozen.items()
        }
        self.sizing = state.sizing
        self.sizer = sizer
        self.log = log
        self.faults = Faults()

    def open(
        self, day: CalculationDay, events: list[ReviewEvent], changes: list[MembershipChange]
    ) -> list[MembershipChange]:
        """Take a morning's events and changes in their order. Returns the changes, with shares."""
        sized: list[MembershipChange] = []
        for review, frozen in self.frozen.items():
            own = [
                each for each in events if (each.event, each.review) == (EventType.ENTER, review)
            ]
            entering = [each.security_id or "" for each in own]
            frozen.sizing = frozen.sizing and frozen.sizing.with_peers(entering)
        for event in events:
            if (event.event, event.moment) == (EventType.REBALANCE, Moment.OPEN):
                sized += self._size_changes(changes[len(sized) : event.after_changes], day)
            self.apply([event], Moment.OPEN, day)
        return sized + self._size_changes(changes[len(sized) :], day)

    def apply(self, events: list[ReviewEvent], moment: Moment, day: CalculationDay) -> None:
        for event in events:
            if event.moment != moment:
                continue
            match EventType(event.event):
                case EventType.FIXING | EventType.KEPT_FIXING | EventType.GIVEN:
                    self.frozen[event.review] = self._freezer.freeze(event, day, self.faults)
                case EventType.DROP:
                    self._drop(event)
                case EventType.TAKE_FROZEN_VALUE:
                    self._enter(event, day, self._leavers_frozen_value)
                case EventType.ENTER:
                    self._enter(event, day, self._own_size)
                case EventType.REBALANCE:
                    self._rebalance(event)
                case EventType.CHANGE_OF_MEMBERS:
                    self.frozen.pop(event.review, None)
                    self.log.rebalances.append(AppliedReview(event, {}, {}, None))

    def follow_actions(self, day: CalculationDay) -> None:
        """Keep the value of frozen shares the same through the day's corporate actions."""
        rules = self._rulebook.rules_on(day.date).actions
        prices: dict[int, float] = {}  # as the day's earlier actions have left them
        for action in day.actions:
            if action.type not in rules.adjust_frozen_for:
                continue
            security_id, key = action.security_id, action.security_key
            reviews = [r for r, frozen in self.frozen.items() if security_id in frozen.current]
            treatment = treatment_of(action, rules)
            if action.type in SPLITS and treatment is Treatment.KEEP_WEIGHT:
                # A successor takes these at the price of a later close, which is per new share.
                for frozen in self.frozen.values():
                    if security_id in frozen.dropped:
                        frozen.dropped[security_id] *= action.new_per_old
            if not reviews or treatment is Treatment.IGNORE:
                continue
            if key not in prices:
                closes, _ = self._quotes.prices_on(day.previous, np.array([key]))
                prices[key] = closes[0]
            price = prices[key]
            with self.faults.noting():
                prices[key] = self._quotes.theoretical_price(action, price)
                factor = float(share_factor(action, treatment, price, prices[key]))
                for review in reviews if factor != 1 else ():
                    shares = self.frozen[review].current[security_id] * factor
                    self._set(day.date, review, security_id, shares, action.type, str(action))

    def _size_changes(
        self, changes: list[MembershipChange], day: CalculationDay
    ) -> list[MembershipChange]:
        """Fill in the shares of the day's newcomers, and keep up with who is to be resized."""
        sized = []
        entering = [each.security_id for each in changes if each.change == ChangeType.ENTERS]
        self.sizing = self.sizing and self.sizing.with_peers(entering)
        for change in changes:
            if change.change == ChangeType.ENTERS:
                shares = STAND_IN_SHARES
                with self.faults.noting():
                    shares, self.sizing = self.sizer.size_newcomer(
                        change.security_id, day, self.sizing
                    )
                change = change._replace(index_shares=shares)
            elif self.sizing:
                self.sizing = self._after(change, day, self.sizing)
            sized.append(change)
        return sized

    def _after(self, change: MembershipChange, day: CalculationDay, sizing: Sizing) -> Sizing:
        if change.change in LEAVING:
            sizing = sizing.without(change.security_id)
            successor = change.other_security_id
            acquirer = sizing.members.get(successor or "")
            if change.change == ChangeType.IS_CONVERTED and acquirer and acquirer.shares_per_unit:
                # Its share count will rise by the deal, which its index shares already include.
                # Keeping its shares per unit counts the deal once.
                return sizing
        elif change.change in _ENTRIES_BY_VALUE:
            successor = change.security_id
        else:
            return sizing
        return self.sizer.note_successor(successor, day, sizing) if successor else sizing

    def resize(self, day: CalculationDay) -> list[MembershipChange]:
        """Set anew the shares of the members and the frozen picks whose sizes have changed."""
        rules = self._rulebook.rules_on(day.date)
        detail = f"its {' or '.join(rules.between_reviews.resize_on)} has changed"
        changes = []
        with self.faults.noting():
            for review, frozen in self.frozen.items():
                if frozen.sizing and frozen.sizing.members:
                    resizes, frozen.sizing = self.sizer.resize(
                        day, frozen.sizing, rules.actions.adjust_frozen_for
                    )
                    for security_id, new in resizes.items():
                        shares = new.shares or frozen.current[security_id] * (new.factor or 1)
                        self._set(day.date, review, security_id, shares, ChangeCause.RESIZE, detail)
            if self.sizing and self.sizing.members:
                resizes, self.sizing = self.sizer.resize(day, self.sizing)
                for security_id, new in resizes.items():
                    change = MembershipChange(
                        day.date, ChangeType.IS_RESIZED, security_id, ChangeCause.RESIZE, detail
                    )
                    changes.append(change._replace(index_shares=new.shares, ratio=new.factor))
        return changes

    def _drop(self, event: ReviewEvent) -> None:
        frozen, security_id = self.frozen[event.review], event.security_id or ""
        if security_id in frozen.current:
            frozen.dropped[security_id] = frozen.current.pop(security_id)
            frozen.sizing = frozen.sizing and frozen.sizing.without(security_id)
            change = event.date, event.review, security_id, event.cause or "", event.detail
            self.log.frozen_changes.append(FrozenChange(*change, frozen_shares=0.0))

    def _enter(
        self,
        event: ReviewEvent,
        day: CalculationDay,
        shares_for: Callable[[ReviewEvent, CalculationDay], float],
    ) -> None:
        security_id, shares = event.security_id or "", STAND_IN_SHARES
        with self.faults.noting():
            shares = shares_for(event, day)
        frozen = self.frozen[event.review]
        shares += frozen.current.get(security_id, 0.0)
        self._set(day.date, event.review, security_id, shares, event.cause or "", event.detail)
        frozen.current = dict(sorted(frozen.current.items()))

    def _leavers_frozen_value(self, event: ReviewEvent, day: CalculationDay) -> float:
        leaver = event.other_security_id or ""
        shares = self.frozen[event.review].dropped.pop(leaver, STAND_IN_SHARES)
        keys = keys_of([leaver, event.security_id or ""], self._quotes)
        prices, fx = self._quotes.prices_on(day.previous, keys)
        require_quotes(day.previous, keys, prices, fx, self._quotes)
        leavers_price, newcomers_price = prices * fx
        frozen = self.frozen[event.review]
        if frozen.sizing:
            frozen.sizing = self.sizer.note_successor(event.security_id or "", day, frozen.sizing)
        return float(shares * leavers_price / newcomers_price)

    def _own_size(self, event: ReviewEvent, day: CalculationDay) -> float:
        frozen, security_id = self.frozen[event.review], event.security_id or ""
        shares, frozen.sizing = self.sizer.size_newcomer(security_id, day, frozen.sizing)
        return shares

    def _rebalance(self, event: ReviewEvent) -> None:
        frozen = self.frozen.pop(event.review)
        carried = from_json(event.carried or "[]")
        sized = self.sizing.members if self.sizing else {}
        # The rebalance scales a carried member's shares, so only their ratio to its size holds.
        still_sized = {e: replace(sized[e], shares_per_unit=None) for e in carried if e in sized}
        self.sizing = frozen.sizing and frozen.sizing.with_members(still_sized)
        shares = frozen.current | dict.fromkeys(carried)
        rebalance = AppliedReview(event, frozen.at_fixing, shares, frozen.sizing_at_fixing)
        self.log.rebalances.append(rebalance)

    def _set(
        self,
        day: dt.date,
        review: str,
        security_id: str,
        shares: float,
        cause: str,
        detail: str | None,
    ) -> None:
        self.frozen[review].current[security_id] = shares
        change = FrozenChange(day, review, security_id, cause, detail, shares)
        self.log.frozen_changes.append(change)
