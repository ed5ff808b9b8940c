"""Carries entries and exits over to the reviews that are selected and not yet in effect."""

import datetime as dt
from collections.abc import Collection

from index_pipeline.common.schema.passes import EventType
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.selection.records import SelectionLog


class PendingReviews:
    """Changes the picks of pending reviews before their fixing, and their frozen shares after it.

    A kept review's picks are those that it was published with, so only its frozen shares change.
    """

    def __init__(self, reviews: list[Review], kept_ids: Collection[str], log: SelectionLog) -> None:
        self.reviews = reviews
        self._kept_ids = kept_ids
        self._log = log

    def has_pick(self, security_id: str) -> bool:
        """Whether a pending review has picked a security, even one that has since dropped out."""
        return any(security_id in review.picks for review in self.reviews)

    def has_place(self, review: Review, security_id: str) -> bool:
        """Whether a review holds a place for a security, which a successor could take."""
        return security_id in review.to_be_held or security_id in review.dropped

    def drop(self, security_id: str, day: dt.date, cause: str, detail: str | None) -> None:
        """Take a security that is gone out of the fixed reviews. Others see to it at the fixing."""
        for review in self.reviews:
            self._drop(review, security_id, day, cause, detail)

    def withdraw(
        self, review: Review, security_id: str, day: dt.date, cause: str, detail: str | None
    ) -> None:
        """Take a security out of a review, though it may still be listed."""
        self._drop(review, security_id, day, cause, detail)
        if self._has_open_picks(review):
            review.picks = {key: pick for key, pick in review.picks.items() if key != security_id}

    def hand_over(
        self, review: Review, leaver: str, newcomer: str | None, day: dt.date, cause: str
    ) -> None:
        """Give a newcomer the place that a review has for a leaver. With None, it only leaves."""
        pick = review.picks[leaver]
        self.withdraw(review, leaver, day, cause, None)
        if newcomer and review.is_fixed:
            review.dropped = [each for each in review.dropped if each != leaver]
            _take_in(review, newcomer, pick)
            event, detail = EventType.TAKE_FROZEN_VALUE, f"takes the frozen value of {leaver}"
            self._log.add_change(event, review, day, newcomer, cause, detail, leaver)
        elif newcomer and self._has_open_picks(review):
            review.picks = review.picks | {newcomer: review.picks.get(newcomer, pick)}

    def add(self, review: Review, newcomer: str, pick: str, day: dt.date, cause: str) -> None:
        """Put a newcomer into a review that lacks it, at its own size."""
        if self._has_open_picks(review):
            review.picks = {newcomer: pick} | review.picks
        elif review.is_fixed and newcomer not in review.to_be_held:
            _take_in(review, newcomer, pick)
            detail = "enters at its own size"
            self._log.add_change(EventType.ENTER, review, day, newcomer, cause, detail)

    def _drop(
        self, review: Review, security_id: str, day: dt.date, cause: str, detail: str | None
    ) -> None:
        if review.incoming and security_id in review.incoming:
            review.incoming = [each for each in review.incoming if each != security_id]
            review.dropped = [*review.dropped, security_id]
            self._log.add_change(EventType.DROP, review, day, security_id, cause, detail)

    def _has_open_picks(self, review: Review) -> bool:
        return not review.is_fixed and review.id not in self._kept_ids


def _take_in(review: Review, newcomer: str, pick: str) -> None:
    review.picks = review.picks | {newcomer: review.picks.get(newcomer, pick)}
    review.incoming = sorted({*(review.incoming or ()), newcomer})
    review.dropped = [each for each in review.dropped if each != newcomer]
