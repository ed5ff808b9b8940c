"""What the selection pass hands from one close to the next."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

from index_pipeline.engine.review.outcome import Review

# The last day of a spun-off company whose sessions cannot be counted before its first close.
UNTIL_IT_TRADES = dt.date.max


class PendingDeletion(NamedTuple):
    """A member that leaves after a set close: it has an exit price, or is a spun-off company."""

    last_day: dt.date
    cause: str  # the type of action


@dataclass(frozen=True)
class SelectionState:
    """Who is in the index after a close, and the reviews that are under way."""

    last_review: str  # the month of the latest scheduled review that was selected or skipped
    members: list[str] = field(default_factory=list)  # in order of id
    pending_deletions: dict[str, PendingDeletion] = field(default_factory=dict)
    pending_reviews: list[Review] = field(default_factory=list)  # selected, not yet in effect
    review_in_force: Review | None = None
    # By security id, the day of each recent exit for which nobody has been named.
    recent_exits: dict[str, dt.date] = field(default_factory=dict)
    # The securities that meet `between_reviews.follow`.
    following: list[str] | None = None
