"""All that one close hands to the next day, and its JSON form in the store."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from index_pipeline.engine.calculation.state import LastWeight, LevelState
from index_pipeline.engine.review.outcome import (
    Review,
    review_from_json,
    review_to_json,
    sizing_from_json,
    sizing_to_json,
)
from index_pipeline.engine.selection.state import PendingDeletion, SelectionState
from index_pipeline.engine.weighting.weights_pass import FrozenShares, WeightsState


@dataclass(frozen=True)
class IndexState:
    """The states of the three passes after the close of `day`."""

    day: dt.date
    selection: SelectionState
    weights: WeightsState
    levels: LevelState

    @property
    def members(self) -> list[str]:
        """The members' ids, in order."""
        return self.levels.members

    def frozen_shares(self, review: Review) -> dict[str, float] | None:
        """Look up a pending review's index shares as they now stand; None before its fixing."""
        frozen = self.weights.frozen.get(review.id)
        return frozen.current if frozen else None


def state_to_json(state: IndexState) -> dict[str, Any]:
    """Write a state as the store keeps it: one flat object for the three passes."""
    selection, levels = state.selection, state.levels

    def review_with_shares(review: Review) -> dict[str, Any]:
        frozen = state.weights.frozen.get(review.id)
        shares: dict[str, Any] = {
            "fixed": frozen and frozen.at_fixing,
            "frozen": frozen and frozen.current,
        }
        if frozen:
            shares |= _without_blanks(
                dropped=frozen.dropped,
                sizing_at_fixing=frozen.sizing_at_fixing
                and sizing_to_json(frozen.sizing_at_fixing),
                sizing=frozen.sizing and sizing_to_json(frozen.sizing),
            )
        return review_to_json(review) | shares

    only_where_needed = _without_blanks(
        recent_exits={key: _text(day) for key, day in selection.recent_exits.items()},
        last_weights={
            key: [_text(each.exited_on), each.by_variant]
            for key, each in levels.last_weights.items()
        },
        stand_in_prices=levels.stand_in_prices,
        sizing=state.weights.sizing and sizing_to_json(state.weights.sizing),
    )
    if selection.following is not None:
        only_where_needed["following"] = selection.following
    return {
        "day": _text(state.day),
        "last_review": selection.last_review,
        "start": _text(levels.first_day),
        "base_dates": {variant: _text(day) for variant, day in levels.base_dates.items()},
        "members": levels.members,
        "prices": levels.prices,
        "fx": levels.fx,
        "shares": levels.shares,
        "divisors": levels.divisors,
        "levels": levels.levels,
        "leaving": {
            security_id: [_text(deletion.last_day), str(deletion.cause)]
            for security_id, deletion in selection.pending_deletions.items()
        },
        "pending": [review_with_shares(review) for review in selection.pending_reviews],
        "in_force": selection.review_in_force and review_with_shares(selection.review_in_force),
        **only_where_needed,
    }


def state_from_json(document: Mapping[str, Any]) -> IndexState:
    """Read what `state_to_json` wrote."""
    pending, frozen = [], {}
    for written in document["pending"]:
        review = review_from_json(written)
        if written["fixed"]:
            review.incoming = list(written["frozen"])
            review.dropped = list(written.get("dropped", {}))
            frozen[review.id] = FrozenShares(
                at_fixing=written["fixed"],
                current=written["frozen"],
                dropped=written.get("dropped", {}),
                sizing_at_fixing=sizing_from_json(written.get("sizing_at_fixing")),
                sizing=sizing_from_json(written.get("sizing")),
            )
        pending.append(review)
    selection = SelectionState(
        last_review=document["last_review"],
        members=document["members"],
        pending_deletions={
            security_id: PendingDeletion(dt.date.fromisoformat(last_day), cause)
            for security_id, (last_day, cause) in document["leaving"].items()
        },
        pending_reviews=pending,
        review_in_force=document["in_force"] and review_from_json(document["in_force"]),
        recent_exits={
            security_id: dt.date.fromisoformat(day)
            for security_id, day in document.get("recent_exits", {}).items()
        },
        following=document.get("following"),
    )
    levels = LevelState(
        first_day=_day(document["start"]),
        base_dates={variant: _day(day) for variant, day in document["base_dates"].items()},
        members=document["members"],
        prices=document["prices"],
        fx=document["fx"],
        shares=document["shares"],
        divisors=document["divisors"],
        levels=document["levels"],
        stand_in_prices=document.get("stand_in_prices", {}),
        last_weights={
            security_id: LastWeight(dt.date.fromisoformat(day), weights)
            for security_id, (day, weights) in document.get("last_weights", {}).items()
        },
    )
    day = dt.date.fromisoformat(document["day"])
    weights = WeightsState(frozen, sizing_from_json(document.get("sizing")))
    return IndexState(day, selection, weights, levels)


def _without_blanks(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _text(day: dt.date | None) -> str | None:
    return day.isoformat() if day else None


def _day(text: str | None) -> dt.date | None:
    return dt.date.fromisoformat(text) if text else None
