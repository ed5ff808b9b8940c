"""The weights pass: from each review's picks to the index shares that take effect.

A review's picks are weighted on its fixing day, and their shares are frozen. Until its rebalance,
the frozen shares follow corporate actions, and picks that are gone drop out.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from index_pipeline.findings.finding import Finding
from index_pipeline.market.period import CalculationDay, Period
from index_pipeline.market.sql.universe import Universe
from index_pipeline.market.treatments import share_factor, treatment_of
from index_pipeline.reference.action_types import ActionType, Treatment
from index_pipeline.reference.terms import Moment
from index_pipeline.review.outcome import KeptReview
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.passes import EventType, ReviewEvent, rows_by_day, slices_by
from index_pipeline.weighting.fixing import fix_index_shares
from index_pipeline.weighting.kept_reviews import splits_across_fixing
from index_pipeline.weighting.records import FrozenChange, Rebalance, WeightsLog


@dataclass(frozen=True)
class FrozenShares:
    """The index shares of a review that is fixed and not yet in effect, by security id."""

    at_fixing: dict[str, float]
    current: dict[str, float]  # after the actions and drop-outs since


@dataclass(frozen=True)
class WeightsState:
    """What the weights pass hands from one close to the next."""

    frozen: dict[str, FrozenShares] = field(default_factory=dict)  # by review


@dataclass(frozen=True)
class WeightsResult:
    """What the weights pass gives. `schema.passes` declares the table."""

    target_holdings: pa.Table
    state: WeightsState
    unweighted: dict[str, list[str]]  # by review, the picks whose weight is zero
    warnings: list[Finding]
    records: Callable[[], dict[str, pa.Table]]  # builds the record of every step


def run_weights(
    rulebook: Rulebook,
    universe: Universe,
    period: Period,
    picks: pa.Table,
    review_events: pa.Table,
    state: WeightsState,
    *,
    kept: Mapping[str, KeptReview] | None = None,
) -> WeightsResult:
    """Work out the holdings of each rebalance in `period`, from the selection pass's tables."""
    weigher = _Weigher(rulebook, universe, picks, state, kept or {})
    events_by_day = rows_by_day(review_events, ReviewEvent)
    weigher.apply(events_by_day.get(period.last_close, []), Moment.CLOSE)
    for day in period.days:
        events = events_by_day.get(day.date)
        if events:
            weigher.apply(events, Moment.OPEN)
        # A preview of the open shows members only, so a pick's fault must not stop it.
        if weigher.frozen and not period.open_only:
            weigher.follow_actions(day)
        if events:
            weigher.apply(events, Moment.CLOSE)

    log = weigher.log
    unweighted = {each.target.candidates.dates.review: each.unweighted() for each in log.fixings}
    return WeightsResult(
        target_holdings=log.target_holdings(),
        state=WeightsState(weigher.frozen),
        unweighted={review: ids for review, ids in unweighted.items() if ids},
        warnings=[warning for fixing in log.fixings for warning in fixing.warnings()],
        records=log.tables,
    )


class _Weigher:
    """The working state of the pass."""

    def __init__(
        self,
        rulebook: Rulebook,
        universe: Universe,
        picks: pa.Table,
        state: WeightsState,
        kept: Mapping[str, KeptReview],
    ) -> None:
        self._rulebook = rulebook
        self._universe = universe
        self._quotes = universe.quotes
        self._picks = {rows["review"][0].as_py(): rows for rows in slices_by(picks, "review")}
        self._no_picks = picks.slice(0, 0)
        self._kept = kept
        self.frozen = {
            review: FrozenShares(shares.at_fixing, dict(shares.current))
            for review, shares in state.frozen.items()
        }
        self.log = WeightsLog(universe.quotes.securities.ids)

    def apply(self, events: list[ReviewEvent], moment: Moment) -> None:
        for event in events:
            if event.moment != moment:
                continue
            match EventType(event.event):
                case EventType.FIXING:
                    self._fix(event)
                case EventType.KEPT_FIXING:
                    self._fix_as_published(event)
                case EventType.DROP:
                    self._drop(event)
                case EventType.REBALANCE:
                    shares = self.frozen.pop(event.review)
                    self.log.rebalances.append(Rebalance(event, shares.at_fixing, shares.current))

    def follow_actions(self, day: CalculationDay) -> None:
        """Keep the value of frozen shares the same through the day's corporate actions."""
        rules = self._rulebook.rules_on(day.date).actions
        prices: dict[int, float] = {}  # as the day's earlier actions have left them
        for action in day.actions:
            if action.type not in rules.adjust_frozen_for:
                continue
            reviews = [
                r for r, frozen in self.frozen.items() if action.security_id in frozen.current
            ]
            treatment = treatment_of(action, rules)
            if not reviews or treatment is Treatment.IGNORE:
                continue
            key = action.security_key
            if key not in prices:
                closes, _ = self._quotes.prices_on(day.previous, np.array([key]))
                prices[key] = closes[0]
            price = prices[key]
            prices[key] = self._quotes.theoretical_price(action, price)
            factor = float(share_factor(action, treatment, price, prices[key]))
            for review in reviews:
                self._scale(day.date, review, action.security_id, factor, action.type, str(action))

    def _fix(self, event: ReviewEvent) -> None:
        fixing = fix_index_shares(
            self._picks.get(event.review, self._no_picks),
            ReviewDates(
                event.review, event.selection_date, event.fixing_date, event.effective_date
            ),
            event.classified_on,
            self._rulebook.rules_on(event.classified_on),
            self._universe,
        )
        self.log.fixings.append(fixing)
        shares = fixing.shares_held()
        self.frozen[event.review] = FrozenShares(shares, dict(shares))

    def _fix_as_published(self, event: ReviewEvent) -> None:
        kept = self._kept[event.review]
        picks = self._picks.get(event.review, self._no_picks)["security_id"].to_pylist()
        current = {security_id: kept.shares_at_fixing[security_id] for security_id in picks}
        self.frozen[event.review] = FrozenShares(kept.shares_at_fixing, current)
        day, detail = event.fixing_date, "corrected across the fixing day"
        for security_id, factor in splits_across_fixing(kept, day, self._quotes).items():
            if security_id in current:
                self._scale(day, event.review, security_id, factor, ActionType.SPLIT, detail)

    def _drop(self, event: ReviewEvent) -> None:
        security_id = event.security_id or ""
        if self.frozen[event.review].current.pop(security_id, None) is not None:
            change = event.date, event.review, security_id, event.cause or "", event.detail
            self.log.frozen_changes.append(FrozenChange(*change, frozen_shares=0.0))

    def _scale(
        self, day: dt.date, review: str, security_id: str, factor: float, cause: str, detail: str
    ) -> None:
        if factor == 1:
            return
        shares = self.frozen[review].current
        shares[security_id] *= factor
        change = FrozenChange(day, review, security_id, cause, detail, shares[security_id])
        self.log.frozen_changes.append(change)
