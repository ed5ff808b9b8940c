"""What the selection pass hands from one close to the next."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from index_pipeline.engine.review.index_past import PastRecord
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import name_in

# The last day of a spun-off company whose sessions cannot be counted before its first close.
UNTIL_IT_TRADES = dt.date.max


class PendingDeletion(NamedTuple):
    """A member that leaves after a set close: it has an exit price, or is a spun-off company."""

    last_day: dt.date
    cause: str  # the type of action


class PhasingOut(NamedTuple):
    """The members that a review did not pick, and that leave with the last of its steps."""

    steps_left: int
    members: list[str]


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
    # The earlier reviews and members, if a column reads them.
    past_closes: PastRecord | None = None
    phasing_out: PhasingOut | None = None
    # As `last_review`, for the reviews whose ids end in a name: by that name, the latest id.
    last_of_kind: dict[str, str] = field(default_factory=dict)

    @property
    def progress(self) -> dict[str, str]:
        """The latest review that was selected or passed over, by the name in its id."""
        return {"": self.last_review} | self.last_of_kind

    def past(self, review_ids: Iterable[str]) -> "SelectionState":
        """Note that these scheduled reviews have had their selection days."""
        progress = self.progress
        for review_id in review_ids:
            name = name_in(review_id)
            progress[name] = max(progress.get(name, ""), review_id)
        last_review = progress.pop("")
        return replace(self, last_review=last_review, last_of_kind=dict(sorted(progress.items())))
