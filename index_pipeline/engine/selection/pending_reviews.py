"""Carries entries and exits over to the reviews that are selected and not yet in effect."""

import datetime as dt
from collections.abc import Collection, Iterable

from index_pipeline.common.schema.passes import EventType
from index_pipeline.engine.review.outcome import PickChange, Review
from index_pipeline.engine.selection.context import SelectionContext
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
        if self._has_open_picks(review) and security_id in review.picks:
            review.picks = {key: pick for key, pick in review.picks.items() if key != security_id}
            self.note(review, security_id, day, is_pick=False)

    def hand_over(
        self, review: Review, leaver: str, newcomer: str | None, day: dt.date, cause: str
    ) -> None:
        """Give a newcomer the place that a review has for a leaver. With None, it only leaves."""
        pick, is_carried = review.picks[leaver], review.is_fixed and leaver in review.carried
        self.withdraw(review, leaver, day, cause, None)
        if not newcomer or (review.is_fixed and newcomer in review.carried):
            return  # a carried newcomer keeps its weight, with whatever the leaver has given it
        if is_carried:  # there is no frozen value to take, so the newcomer keeps its weight too
            if newcomer not in review.to_be_held:
                self._pick(review, newcomer, pick, day)
                review.carried = sorted([*review.carried, newcomer])
        elif review.is_fixed:
            review.dropped = [each for each in review.dropped if each != leaver]
            self._take_in(review, newcomer, pick, day)
            event, detail = EventType.TAKE_FROZEN_VALUE, f"takes the frozen value of {leaver}"
            self._log.add_change(event, review, day, newcomer, cause, detail, leaver)
        elif self._has_open_picks(review):
            self._pick(review, newcomer, pick, day)

    def add(self, review: Review, newcomer: str, pick: str, day: dt.date, cause: str) -> None:
        """Put a newcomer into a review that lacks it, at its own size."""
        if self._has_open_picks(review):
            self._pick(review, newcomer, pick, day)
        elif review.is_fixed and newcomer not in review.to_be_held:
            self._take_in(review, newcomer, pick, day)
            detail = "enters at its own size"
            self._log.add_change(EventType.ENTER, review, day, newcomer, cause, detail)

    def note(self, review: Review, security_id: str, day: dt.date, is_pick: bool) -> None:
        """Record a change of whom a review is to hold. A kept review has all but corrections."""
        change = PickChange(day, security_id, is_pick)
        if review.id not in self._kept_ids or change not in review.pick_changes:
            review.pick_changes = sorted([*review.pick_changes, change], key=lambda each: each.date)

    def _pick(self, review: Review, newcomer: str, pick: str, day: dt.date) -> None:
        if newcomer not in review.to_be_held:
            self.note(review, newcomer, day, is_pick=True)
        review.picks = review.picks | {newcomer: review.picks.get(newcomer, pick)}

    def _take_in(self, review: Review, newcomer: str, pick: str, day: dt.date) -> None:
        self._pick(review, newcomer, pick, day)
        review.incoming = sorted({*(review.incoming or ()), newcomer})
        review.dropped = [each for each in review.dropped if each != newcomer]
        review.carried = [each for each in review.carried if each != newcomer]

    def _drop(
        self, review: Review, security_id: str, day: dt.date, cause: str, detail: str | None
    ) -> None:
        if review.incoming is None or security_id not in review.to_be_held:
            return
        self.note(review, security_id, day, is_pick=False)
        if security_id in review.carried:
            review.carried = [each for each in review.carried if each != security_id]
        else:
            review.incoming = [each for each in review.incoming if each != security_id]
            review.dropped = [*review.dropped, security_id]
            self._log.add_change(EventType.DROP, review, day, security_id, cause, detail)

    def _has_open_picks(self, review: Review) -> bool:
        return not review.is_fixed and review.id not in self._kept_ids


def picks_standing(
    review: Review, selected: Iterable[str], day: dt.date, context: SelectionContext
) -> list[str]:
    """List a review's picks as they stood at a day's close. `review` may be as of any later day."""
    picks = set(selected)
    for date, security_id, is_pick in review.pick_changes:
        if date <= day:
            (picks.add if is_pick else picks.discard)(security_id)
    if context.has_only_trades_left(review, day):
        effective = context.quotes.calendar.on_or_after(review.dates.effective_date)
        picks -= context.left_out_at_fixing(review, effective)
    elif context.keeps_weights(review) or day < review.dates.fixing_date:
        picks -= context.gone(day)
    return sorted(picks)
