"""Carries entries and exits over to the reviews that are selected and not yet in effect."""

import datetime as dt
from collections.abc import Callable, Collection

from index_pipeline.review.outcome import Review
from index_pipeline.schema.passes import EventType
from index_pipeline.selection.records import SelectionLog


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

    def drop(self, security_id: str, day: dt.date, cause: str, detail: str | None) -> None:
        """Take a security that is gone out of the fixed reviews. Others see to it at the fixing."""
        for review in self.reviews:
            if review.incoming and security_id in review.incoming:
                review.incoming = [each for each in review.incoming if each != security_id]
                review.dropped = [*review.dropped, security_id]
                self._log.add_change(EventType.DROP, review, day, security_id, cause, detail)

    def withdraw(self, security_id: str, day: dt.date, cause: str, detail: str) -> None:
        """Take a security that is still listed out of every pending review."""
        self.drop(security_id, day, cause, detail)
        for review in self._unfixed():
            review.picks = {key: pick for key, pick in review.picks.items() if key != security_id}

    def replace(self, leaver: str, newcomer: str, day: dt.date, cause: str) -> list[str]:
        """Give a newcomer a pick's place. Returns the reviews that were fixed without the pick."""
        return self.hand_over(leaver, lambda _review: newcomer, day, cause)

    def hand_over(
        self, leaver: str, successor_in: Callable[[Review], str | None], day: dt.date, cause: str
    ) -> list[str]:
        """Do as `replace`, with a successor for each review. With none, the pick only drops out."""
        for review in self._unfixed():
            if leaver in review.picks:
                newcomer, picks = successor_in(review), dict(review.picks)
                pick = picks.pop(leaver)
                if newcomer:
                    picks.setdefault(newcomer, pick)
                review.picks = picks
        self.drop(leaver, day, cause, None)
        without_place = []
        for review in self.reviews:
            newcomer = successor_in(review)
            if review.incoming is None or leaver not in review.picks or not newcomer:
                continue
            if leaver in review.dropped:
                review.dropped = [each for each in review.dropped if each != leaver]
                _take_in(review, newcomer, review.picks[leaver])
                detail = f"takes the frozen value of {leaver}"
                event = EventType.TAKE_FROZEN_VALUE
                self._log.add_change(event, review, day, newcomer, cause, detail, leaver)
            elif newcomer not in review.incoming:
                without_place.append(review.id)
        return without_place

    def add(self, newcomer: str, pick: str, day: dt.date, cause: str) -> None:
        """Put a newcomer into every pending review that lacks it, at its own size."""
        for review in self._unfixed():
            review.picks = {newcomer: pick} | review.picks
        for review in self.reviews:
            if review.incoming is not None and newcomer not in review.incoming:
                _take_in(review, newcomer, pick)
                detail = "enters at its own size"
                self._log.add_change(EventType.ENTER, review, day, newcomer, cause, detail)

    def _unfixed(self) -> list[Review]:
        return [r for r in self.reviews if not r.is_fixed and r.id not in self._kept_ids]


def _take_in(review: Review, newcomer: str, pick: str) -> None:
    review.picks = review.picks | {newcomer: review.picks.get(newcomer, pick)}
    review.incoming = sorted({*(review.incoming or ()), newcomer})
