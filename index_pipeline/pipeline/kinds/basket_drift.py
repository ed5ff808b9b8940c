"""Measures how far an index is from where a restatement would put it, in basis points."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic_core import from_json

from index_pipeline.common.arrow import as_tuples
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.passes import Calculation
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.state import IndexState, state_to_json
from index_pipeline.pipeline.kinds.kind import Drift
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.store.stored_index import StoredIndex

# The keys of a state's JSON that `drift_between` compares by value.
_MEASURED = ("prices", "fx", "shares", "divisors", "levels")


def drift_between(published: IndexState, corrected: IndexState, quotes: Quotes) -> Drift:
    """Compare two states of one day: holdings, divisors, pending exits and pending reviews.

    Both are valued at the corrected prices, since a wrong close alone does not reach the next day.
    """
    values = _ShareValues(published, corrected, quotes)
    leaving = _leaving_differently(published, corrected)
    level_gap, misplaced = 0.0, _misplaced_by_reviews(published, corrected, values)
    for variant in _begun_variants(corrected):
        old = values.of(_shares(published, variant))
        new = values.of(_shares(corrected, variant))
        old_level = math.fsum(old.values()) / published.levels.divisors[variant]
        new_level = math.fsum(new.values()) / corrected.levels.divisors[variant]
        if old_level:
            level_gap = max(level_gap, abs(new_level / old_level - 1))
        weights = _weights(old) | _weights(new)
        leavers_weight = math.fsum(weights.get(security_id, 0.0) for security_id in leaving)
        misplaced = max(misplaced, _turnover(old, new), leavers_weight)
    drift = Drift(level_gap * 1e4, misplaced)
    return drift._replace(
        can_grow=drift.misplaces_weight or _remember_differently(published, corrected)
    )


def _remember_differently(published: IndexState, corrected: IndexState) -> bool:
    """Whether two states differ in what weighs nothing today, such as a reserve."""

    def unmeasured(state: IndexState) -> dict[str, Any]:
        return {key: part for key, part in state_to_json(state).items() if key not in _MEASURED}

    return unmeasured(published) != unmeasured(corrected)


class _ShareValues:
    """What one share of each security is worth, in the index currency."""

    def __init__(self, published: IndexState, corrected: IndexState, quotes: Quotes) -> None:
        self._day, self._quotes = corrected.day, quotes
        self._known: dict[str, float] = {}
        for state in (published.levels, corrected.levels):  # the corrected price wins
            for security_id, price, fx in zip(state.members, state.prices, state.fx, strict=True):
                self._known[security_id] = price * fx

    def of(self, shares: Mapping[str, float]) -> dict[str, float]:
        """Value each holding. One that has no price counts for nothing."""
        listed = self._quotes.securities.key_of
        others = [each for each in shares if each not in self._known and each in listed]
        if others:
            prices, fx = self._quotes.prices_on(self._day, keys_of(others, self._quotes))
            for security_id, value in zip(others, (prices * fx).tolist(), strict=True):
                self._known[security_id] = 0.0 if math.isnan(value) else value
        return {each: count * self._known.get(each, 0.0) for each, count in shares.items()}


def _begun_variants(state: IndexState) -> Iterable[int]:
    for position, base_date in enumerate(state.levels.base_dates.values()):
        if base_date is None or base_date <= state.day:
            yield position


def _shares(state: IndexState, variant: int) -> dict[str, float]:
    return dict(zip(state.members, state.levels.shares[variant], strict=True))


def _weights(values: Mapping[str, float]) -> dict[str, float]:
    total = math.fsum(values.values())
    return {security_id: value / total for security_id, value in values.items()} if total else {}


def _turnover(old_values: Mapping[str, float], new_values: Mapping[str, float]) -> float:
    """The part of one portfolio that must be traded to get the other."""
    old, new = _weights(old_values), _weights(new_values)
    return math.fsum(max(0.0, weight - old.get(each, 0.0)) for each, weight in new.items())


def _leaving_differently(published: IndexState, corrected: IndexState) -> set[str]:
    """The members that are due to leave in only one of the states, or on different days."""

    def last_days(state: IndexState) -> set[tuple[str, object]]:
        deletions = state.selection.pending_deletions
        return {(security_id, each.last_day) for security_id, each in deletions.items()}

    return {security_id for security_id, _ in last_days(published) ^ last_days(corrected)}


def _misplaced_by_reviews(
    published: IndexState, corrected: IndexState, values: _ShareValues
) -> float:
    """The most weight that a pending review will put in the wrong place."""
    old_reviews = {review.id: review for review in published.selection.pending_reviews}
    new_reviews = {review.id: review for review in corrected.selection.pending_reviews}
    misplaced = 0.0
    for review_id in old_reviews.keys() | new_reviews.keys():
        old, new = old_reviews.get(review_id), new_reviews.get(review_id)
        old_shares = published.frozen_shares(old) if old else None
        new_shares = corrected.frozen_shares(new) if new else None
        if old_shares and new_shares:
            turnover = _turnover(values.of(old_shares), values.of(new_shares))
        else:
            # Before its fixing a review has no weights, and without it the members would stay.
            turnover = _turnover(
                dict.fromkeys(old.picks if old else published.members, 1.0),
                dict.fromkeys(new.picks if new else corrected.members, 1.0),
            )
        misplaced = max(misplaced, turnover)
    return misplaced


def is_behind_on_reviews(published: IndexState, corrected: IndexState) -> bool:
    """A closure can move a review's day back to the last close. The next run takes that up."""

    def progress(state: IndexState) -> tuple[dict[str, str], list[str]]:
        selection = state.selection
        return selection.progress, [review.id for review in selection.pending_reviews]

    return progress(published) != progress(corrected)


def changed_pending_reviews(state: IndexState, again: IndexState) -> list[Review]:
    """Find the reviews that are not yet in effect, and that a recalculation changes."""
    stored = {review.dates.review: review for review in state.selection.pending_reviews}
    changed = []
    for review in again.selection.pending_reviews:
        old = stored.get(review.dates.review)
        if not old:
            # One that a new closure has moved to the last close is taken up by the next run.
            if review.classified_on < state.day:
                changed.append(review)
        elif old.picks != review.picks or state.frozen_shares(old) not in (
            None,
            again.frozen_shares(review),
        ):
            changed.append(review)
    return changed


def days_of_changed_reviews(
    stored_index: StoredIndex, redone: Calculation, review_ids: set[str]
) -> list[dt.date]:
    """Give the effective days of those of some reviews whose picks or weights would differ."""
    records = redone.weights.records()
    old, new = stored_index.table("weights"), records.get("weights")
    changed = set(
        differences("weights", old, new, ["weight", "frozen_shares"])["review"].to_pylist()
    )
    reviews = stored_index.table("reviews")
    outcomes = dict(as_tuples(records["reviews"], "review", "outcome"))
    for review, outcome in as_tuples(reviews, "review", "outcome"):
        # One that keeps the weights has none to compare.
        if (
            from_json(outcome)["picks"].keys()
            != from_json(outcomes.get(review, outcome))["picks"].keys()
        ):
            changed.add(review)
    days = as_tuples(reviews, "review", "effective_date")
    return list(dict.fromkeys(day for review, day in days if review in changed & review_ids))
