"""All that one close hands to the next day, and its JSON form in the store."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_jsonable_python

from index_pipeline.common.plain_data import read_as
from index_pipeline.engine.calculation.state import LevelState
from index_pipeline.engine.review.outcome import Review, review_from_json, review_to_json
from index_pipeline.engine.selection.state import SelectionState
from index_pipeline.engine.weighting.weights_pass import WeightsState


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
        if not frozen:
            return review_to_json(review) | {"fixed": None, "frozen": None}
        others = _without_blanks(
            dropped=frozen.dropped, sizing_at_fixing=frozen.sizing_at_fixing, sizing=frozen.sizing
        )
        shares = {"fixed": frozen.at_fixing, "frozen": frozen.current}
        return review_to_json(review) | shares | others

    document = {
        "day": state.day,
        "last_review": selection.last_review,
        "start": levels.first_day,
        "base_dates": levels.base_dates,
        "members": levels.members,
        "prices": levels.prices,
        "fx": levels.fx,
        "shares": levels.shares,
        "divisors": levels.divisors,
        "levels": levels.levels,
        "leaving": selection.pending_deletions,
        "pending": [review_with_shares(review) for review in selection.pending_reviews],
        "in_force": selection.review_in_force and review_with_shares(selection.review_in_force),
    }
    document |= _without_blanks(
        last_of_kind=selection.last_of_kind,
        phasing_out=selection.phasing_out,
        phase=levels.phase,
        recent_exits=selection.recent_exits,
        last_weights=levels.last_weights,
        stand_in_prices=levels.stand_in_prices,
        entitlements=levels.entitlements,
        sizing=state.weights.sizing,
        past_closes=selection.past_closes,
    )
    if selection.following is not None:
        document["following"] = selection.following
    return to_jsonable_python(document)


def state_from_json(document: Mapping[str, Any]) -> IndexState:
    """Read what `state_to_json` wrote. Each pass's state takes the keys that name its fields."""
    pending, frozen = [], {}
    for written in document["pending"]:
        review = review_from_json(written)
        if written["fixed"]:
            review.incoming = list(written["frozen"])
            review.dropped = list(written.get("dropped", {}))
            shares = {"at_fixing": written["fixed"], "current": written["frozen"]}
            frozen[review.id] = written | shares
        pending.append(review)
    selection = {
        "pending_deletions": document["leaving"],
        "pending_reviews": pending,
        "review_in_force": document["in_force"] and review_from_json(document["in_force"]),
    }
    return IndexState(
        dt.date.fromisoformat(document["day"]),
        read_as(SelectionState, {**document, **selection}),
        read_as(WeightsState, {**document, "frozen": frozen}),
        read_as(LevelState, {**document, "first_day": document["start"]}),
    )


def _without_blanks(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}
