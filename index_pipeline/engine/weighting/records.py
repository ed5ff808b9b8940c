"""The record of the weights pass, as tables."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import concat, plain, repeated, repeated_days
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.common.schema.passes import TARGET_HOLDINGS, ReviewEvent, table_from
from index_pipeline.common.schema.results import FROZEN_CHANGES, REVIEWS, WEIGHTS
from index_pipeline.engine.review.outcome import Sizing, with_shares_at_fixing
from index_pipeline.engine.review.record_columns import names_at
from index_pipeline.engine.weighting.fixing import Fixing
from index_pipeline.engine.weighting.given import GivenFixing


class FrozenChange(NamedTuple):
    """A row of `frozen_changes`."""

    date: dt.date
    review: str
    security_id: str
    cause: str
    detail: str | None
    frozen_shares: float


class AppliedReview(NamedTuple):
    """A review that takes effect, with its shares of the fixing day and of now."""

    event: ReviewEvent
    shares_at_fixing: dict[str, float]
    index_shares: Mapping[str, float | None]  # None for a member that keeps its weight
    sizing: Sizing | None


class WeightsLog:
    """Collects what the weights pass did. Its tables are built only when they are asked for."""

    def __init__(self, security_ids: pa.Array) -> None:
        self._ids = security_ids
        self.fixings: list[Fixing] = []
        self.given: list[GivenFixing] = []
        self.frozen_changes: list[FrozenChange] = []
        self.rebalances: list[AppliedReview] = []

    def target_holdings(self) -> pa.Table:
        """Build the table that the level pass reads."""
        if not self.rebalances:
            return TARGET_HOLDINGS.no_rows
        events = [rebalance.event for rebalance in self.rebalances]
        counts = [len(rebalance.index_shares) for rebalance in self.rebalances]
        causes = [_cause_of(event) for event in events]
        security_ids: list[str] = []
        shares: list[float | None] = []
        for rebalance in self.rebalances:
            security_ids += rebalance.index_shares.keys()
            shares += rebalance.index_shares.values()
        return pa.table(
            {
                "date": repeated_days([event.date for event in events], counts),
                "moment": repeated([event.moment for event in events], counts),
                "cause": repeated(causes, counts),
                "review": repeated([event.review for event in events], counts),
                "security_id": pa.array(security_ids, pa.string()),
                "index_shares": pa.array(shares, pa.float64()),
                "after_changes": np.repeat([event.after_changes or 0 for event in events], counts),
                "steps": np.repeat([event.steps or 1 for event in events], counts),
                "phased_by": repeated([event.phased_by for event in events], counts),
            }
        )

    def tables(self) -> dict[str, pa.Table]:
        """Build `weights`, `weight_steps`, `frozen_changes` and `reviews`."""
        tables = {}
        if self.fixings:
            tables["weights"] = _weights(self.fixings, self._ids)
            tables["weight_steps"] = _weight_steps(self.fixings, self._ids)
        if self.given:  # a takeover's holdings come before any review's
            parts = [_given_weights(fixing) for fixing in self.given]
            if self.fixings:
                parts.append(plain(tables["weights"]))
            tables["weights"] = concat([WEIGHTS.no_rows, *parts])
        tables["frozen_changes"] = table_from(FROZEN_CHANGES, self.frozen_changes)
        tables["reviews"] = table_from(REVIEWS, [_review_row(each) for each in self.rebalances])
        return tables


def _cause_of(event: ReviewEvent) -> str:
    is_whole_review = event.kind in (ReviewKind.SCHEDULED, ReviewKind.GIVEN)
    return "review" if is_whole_review else event.kind


def _given_weights(fixing: GivenFixing) -> pa.Table:
    values = fixing.shares * fixing.prices * fixing.fx
    rows = pa.table(
        {
            "review": pa.repeat(fixing.review, len(values)),
            "fixing_date": pa.repeat(fixing.priced_on, len(values)),
            "security_id": fixing.security_ids,
            "size": values,
            "weight": values / np.nansum(values),
            "price": fixing.prices,
            "fx": fixing.fx,
            "frozen_shares": fixing.shares,
        }
    )
    return rows.filter(~np.isnan(values))  # one that has not traded yet has no weight to show


def _review_row(rebalance: AppliedReview) -> tuple[object, ...]:
    event = rebalance.event
    outcome = with_shares_at_fixing(
        event.outcome or "", rebalance.shares_at_fixing, rebalance.sizing
    )
    days = event.selection_date, event.fixing_date, event.effective_date
    return event.review, event.kind, *days, outcome


def _weights(fixings: Sequence[Fixing], ids: pa.Array) -> pa.Table:
    targets = [fixing.target for fixing in fixings]
    candidates = [target.candidates for target in targets]
    counts = [len(each) for each in candidates]
    bounds = np.concatenate([target.bounds for target in targets])
    pick_names = [list(each.rules.picks) for each in candidates]
    return pa.table(
        {
            "review": repeated([each.dates.review for each in candidates], counts),
            "fixing_date": repeated_days([each.dates.fixing_date for each in candidates], counts),
            "security_id": ids.take(np.concatenate([each.keys for each in candidates])),
            "pick": names_at(pick_names, [each.pick for each in candidates]),
            "size": np.concatenate([target.size for target in targets]),
            "weight": np.minimum(np.concatenate([target.weights for target in targets]), 1.0),
            "bound": pa.array(bounds, pa.string(), mask=bounds == ""),
            "price": pa.concat_arrays([each.column("local_price") for each in candidates]),
            "fx": pa.concat_arrays([each.column("fx") for each in candidates]),
            "frozen_shares": np.concatenate([fixing.shares for fixing in fixings]),
        }
    )


def _weight_steps(fixings: Sequence[Fixing], ids: pa.Array) -> pa.Table:
    reviews, sequences, keys, steps, weights = [], [], [], [], []
    for fixing in fixings:
        candidates = fixing.target.candidates
        for sequence, (step, weights_after) in enumerate(fixing.target.path, 1):
            reviews.append(candidates.dates.review)
            sequences.append(sequence)
            keys.append(candidates.keys)
            steps.append(step)
            weights.append(weights_after)
    counts = [len(each) for each in keys]
    return pa.table(
        {
            "review": repeated(reviews, counts),
            "sequence": np.repeat(sequences, counts),
            "security_id": ids.take(np.concatenate(keys)),
            "step": repeated(steps, counts),
            "weight": np.concatenate(weights),
        }
    )
