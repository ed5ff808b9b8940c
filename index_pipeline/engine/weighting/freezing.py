"""The index shares that a review freezes on its fixing day."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.schema.passes import (
    EventType,
    ReviewEvent,
    slices_by,
    with_keys,
)
from index_pipeline.engine.market.given_holdings import holdings_between
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.market.treatments import factor_of_splits
from index_pipeline.engine.review.outcome import KeptReview, Sizing
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.engine.weighting.fixing import Fixing, fixing_of
from index_pipeline.engine.weighting.given import fix_given_holdings
from index_pipeline.engine.weighting.kept_reviews import splits_across_fixing
from index_pipeline.engine.weighting.records import FrozenChange, WeightsLog
from index_pipeline.engine.weighting.sizing import Sizer
from index_pipeline.rulebooks.index_columns import weighs_by_held_weight
from index_pipeline.rulebooks.model import Rulebook

# After a fault, the shares that let the level pass go on and look for more.
STAND_IN_SHARES = 1.0


@dataclass
class FrozenShares:
    """The index shares of a review that is fixed and not yet in effect, by security id."""

    at_fixing: dict[str, float]
    current: dict[str, float]  # after the actions, entries and exits since
    dropped: dict[str, float] = field(default_factory=dict)  # in case a successor is named
    sizing_at_fixing: Sizing | None = None
    sizing: Sizing | None = None  # with the entries since


class Freezer:
    """Sets a review's shares: from its picks, as they were published, or as they are given."""

    def __init__(
        self,
        rulebook: Rulebook,
        universe: Universe,
        picks: pa.Table,
        kept: Mapping[str, KeptReview],
        fixings: Mapping[str, Fixing],
        sizer: Sizer,
        log: WeightsLog,
    ) -> None:
        self._rulebook, self._universe, self._quotes = rulebook, universe, universe.quotes
        self._kept, self._fixings, self._sizer, self._log = kept, fixings, sizer, log
        picks = with_keys(picks, universe.quotes.securities.ids)
        position = picks.schema.get_field_index("pick")
        picks = picks.set_column(position, "pick", picks["pick"].dictionary_encode())
        self._picks = {rows["review"][0].as_py(): rows for rows in slices_by(picks, "review")}
        self._no_picks = picks.slice(0, 0)
        self.warnings: list[Finding] = []

    def freeze(self, event: ReviewEvent, day: CalculationDay, faults: Faults) -> FrozenShares:
        """Give a review's shares. After an error, which goes to `faults`, they are stand-ins."""
        picks = self._picks.get(event.review, self._no_picks)
        try:
            if event.event == EventType.GIVEN:
                frozen = self._fix_as_given(event, day)
            elif event.event == EventType.KEPT_FIXING:
                frozen = self._fix_as_published(event, picks)
            else:
                frozen = self._fix(event, picks)
        except DataError as error:
            faults.add(error.findings)
            shares = dict.fromkeys(picks["security_id"].to_pylist(), STAND_IN_SHARES)
            frozen = FrozenShares(shares, dict(shares))
        frozen.sizing = frozen.sizing_at_fixing
        for security_id in frozen.at_fixing.keys() - frozen.current.keys():
            frozen.sizing = frozen.sizing and frozen.sizing.without(security_id)
        return frozen

    def _fix(self, event: ReviewEvent, picks: pa.Table) -> FrozenShares:
        fixing = self._fixings.get(event.review) or fixing_of(
            event, picks, self._rulebook, self._universe
        )
        self._log.fixings.append(fixing)
        shares = fixing.shares_held()
        frozen = FrozenShares(shares, dict(shares))
        target = fixing.target
        if weighs_by_held_weight(target.candidates.rules):
            frozen.sizing_at_fixing = self._estimate_sizing(event, shares)
        elif self._sizer.is_needed:
            frozen.sizing_at_fixing = self._sizer.sizing_of(
                target.candidates,
                event.classified_on,
                target.size,
                fixing.shares,
                is_free=target.bounds == "",
            )
        return frozen

    def _fix_as_published(self, event: ReviewEvent, picks: pa.Table) -> FrozenShares:
        kept = self._kept[event.review]
        current = {each: kept.shares_at_fixing[each] for each in picks["security_id"].to_pylist()}
        day, detail = event.fixing_date, "corrected across the fixing day"
        for security_id, factor in splits_across_fixing(kept, day, self._quotes).items():
            if security_id in current:
                current[security_id] *= factor
                change = day, event.review, security_id, ActionType.SPLIT, detail
                self._log.frozen_changes.append(FrozenChange(*change, current[security_id]))
        sizing = self._estimate_sizing(event, current, kept)
        return FrozenShares(kept.shares_at_fixing, current, sizing_at_fixing=sizing)

    def _fix_as_given(self, event: ReviewEvent, day: CalculationDay) -> FrozenShares:
        dated = event.classified_on
        [holdings] = holdings_between(self._quotes.market, self._rulebook.id, dated, dated)
        security_ids = holdings.security_ids
        if event.moment == Moment.OPEN and not holdings.are_weights:
            # Shares of a holiday have its splits in them, which the index is about to apply.
            factors = [self._splits_to_come(each, day, until=dated) for each in security_ids]
            holdings = replace(holdings, amounts=holdings.amounts / factors)
        fixing = fix_given_holdings(event.review, holdings, event.fixing_date, self._quotes)
        self._log.given.append(fixing)
        shares = dict(zip(security_ids, fixing.shares.tolist(), strict=True))
        sizing = self._estimate_sizing(event, shares)
        self.warnings += self._sizer.warnings_of_unsized(security_ids, sizing, dated)
        return FrozenShares(shares, dict(shares), sizing_at_fixing=sizing)

    def _estimate_sizing(
        self, event: ReviewEvent, shares: dict[str, float], kept: KeptReview | None = None
    ) -> Sizing | None:
        published, review = (kept.sizing, kept.review) if kept else (None, None)
        if not self._sizer.is_needed or not shares:
            return published
        day = UniverseDay(event.review, event.fixing_date, event.classified_on)
        if weighs_by_held_weight(version_for(self._rulebook, day.review, day.classified_on).rules):
            # A newcomer has no held weight, so sizes go by the main kind of review.
            day, review = day._replace(review=f"sizes of {event.review}"), None
        return self._sizer.estimate(shares, day, published, review)

    def _splits_to_come(self, security_id: str, day: CalculationDay, until: dt.date) -> float:
        """What the day's splits that are dated up to `until` will multiply index shares by."""
        own = [a for a in day.actions if a.security_id == security_id and a.date <= until]
        return factor_of_splits(own, self._rulebook.rules_on(day.date).actions)
