"""Makes a day's list of changes in each basket: the index, and every pending review.

A newcomer takes its leaver's place where the basket has that place. Elsewhere it enters at its own
size, unless the rules let it wait. A leaver leaves wherever it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.schema.passes import LEAVING, ChangeCause, ChangeType, MembershipChange
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.membership import Mover
from index_pipeline.engine.selection.review_cycle import ReviewCycle
from index_pipeline.rulebooks.rules import Rules


class Change(NamedTuple):
    """One line of the list."""

    mover: Mover
    enters: bool
    in_place_of: str | None = None


@dataclass(frozen=True)
class Baskets:
    """The index and its pending reviews, before one day's open."""

    context: SelectionContext
    reviews: ReviewCycle
    day: CalculationDay
    rules: Rules
    following: set[str] | None  # those that meet `follow`, if the rules have it

    def places_left_by(self, leavers: list[Mover]) -> tuple[set[str], set[str]]:
        """Find whose place a newcomer can take: in the index, and only in a pending review."""
        leaving = {leaver.security_id for leaver in leavers}
        membership, today = self.context.membership, self.day.date
        # One that has left and been put back by the committee has its place again.
        gone = membership.leavers_without_successor(today)
        leaving.update(each for each in gone if not membership.may_leave(each, today))
        in_index = set(filter(self._way_into_place, leaving))
        return in_index, set(filter(self.reviews.pending.has_pick, leaving - in_index))

    def _way_into_place(self, leaver: str) -> ChangeType | None:
        """Say how a newcomer takes a leaver's place in the index, if it has one."""
        membership, today = self.context.membership, self.day.date
        if membership.may_leave(leaver, today):
            return ChangeType.IS_REPLACED
        if membership.holds(leaver):  # it makes tonight's close at its exit's amount
            return ChangeType.TAKES_VALUE_OF if leaver in membership.recent_exits else None
        if leaver in membership.leavers_without_successor(today):
            return ChangeType.TAKES_VALUE_OF
        if membership.exited_within(leaver, self.rules.decisions.replace_exited_within, today):
            return ChangeType.TAKES_WEIGHT_OF
        return None

    def change_index(self, changes: list[Change], may_wait: bool) -> None:
        """Make the changes in the index, if it has begun."""
        membership, today = self.context.membership, self.day.date
        for mover, enters, leaver in changes if membership.members else ():
            name, way = mover.security_id, leaver and self._way_into_place(leaver)
            change = MembershipChange(today, ChangeType.ENTERS, name, mover.cause, mover.why)
            if not enters:
                if membership.may_leave(name, today):
                    membership.apply(change._replace(change=ChangeType.LEAVES))
            elif membership.holds(name):
                continue
            elif leaver and way:
                ids = (leaver, name) if way is ChangeType.IS_REPLACED else (name, leaver)
                why = f"{name} takes the place of {leaver}, as {mover.why}"
                membership.apply(MembershipChange(today, way, ids[0], mover.cause, why, ids[1]))
            elif may_wait:
                self._warn_of_waiting(mover)
            else:
                membership.apply(change)

    def change_pending_reviews(self, changes: list[Change], may_wait: bool) -> None:
        """Make the changes in each pending review. Call it after `change_index`."""
        pending, today = self.reviews.pending, self.day.date
        if not pending.reviews:
            return
        # A review that drops a member has no say in a later one that has picked it.
        out = self.context.gone(today) | {c.mover.security_id for c in changes if not c.enters}
        for review in pending.reviews:
            before = set(review.to_be_held)
            for mover, enters, leaver in changes:
                name, cause = mover.security_id, mover.cause
                if not enters:
                    pending.withdraw(review, name, today, cause, mover.why)
                elif leaver in out and pending.has_place(review, leaver):
                    pending.hand_over(review, leaver, self._successor(review, mover), today, cause)
                elif self._joins(mover, is_paired=leaver is not None, may_wait=may_wait):
                    pending.add(review, name, self._pick_of(name), today, cause)
            self._warn_of_overfilling(review, changes, before, out)

    def _joins(self, mover: Mover, is_paired: bool, may_wait: bool) -> bool:
        """Whether a newcomer enters a review that has no place for it."""
        if mover.cause is ChangeCause.REFILL:
            return not may_wait and not is_paired
        # The review must not drop a followed security that the index holds, or is yet to.
        membership = self.context.membership
        return not may_wait or membership.holds(mover.security_id) or not membership.members

    def _successor(self, review: Review, mover: Mover) -> str | None:
        """Find who takes a leaver's place in a pending review. Nobody gets two places."""
        if mover.security_id not in review.to_be_held:
            return mover.security_id
        if mover.cause is not ChangeCause.REFILL:
            return None
        barred = self.context.barred(self.day.date).union(review.to_be_held, review.dropped)
        if self.following is not None:
            barred |= review.reserve.keys() - self.following
        return next((each for each in review.reserve if each not in barred), None)

    def _pick_of(self, security_id: str) -> str:
        in_force = self.reviews.in_force
        return (in_force and in_force.pick_of(security_id)) or next(iter(self.rules.picks), "")

    def _warn_of_overfilling(
        self, review: Review, changes: list[Change], before: set[str], out: set[str]
    ) -> None:
        refill, held = self.rules.between_reviews.refill, set(review.to_be_held) - out
        refills = {
            change.mover.security_id
            for change in changes
            if change.mover.cause is ChangeCause.REFILL and not change.in_place_of
        }
        joined = sorted(refills & held - before)
        if refill and joined and len(held) > refill.to:
            self.context.warnings.append(
                CalculationCode.REVIEW_OVERFILLED.finding(
                    f"it refills the index, and so joins the review of {review.id} too, which "
                    f"then has {len(held)} picks and not {refill.to}",
                    "To keep the number, use `entry: leavers_value`, or the decision `remove`.",
                    security_id=joined[0],
                    date=self.day.date,
                )
            )

    def _warn_of_waiting(self, mover: Mover) -> None:
        # A vacancy that lasts is told of only when it comes about.
        changes, review = self.context.membership.changes_on(self.day.date), self.reviews.in_force
        is_new = any(each.change in LEAVING for each in changes)
        is_new |= review is not None and review.dates.effective_date == self.day.previous
        if mover.cause is ChangeCause.FOLLOW or is_new:
            self.context.warnings.append(
                CalculationCode.ENTRANT_WAITS.finding(
                    f"{mover.why}, but nobody leaves whose value it could take",
                    "It waits for the next review. To put it in now, use the decision `add`.",
                    security_id=mover.security_id,
                    date=self.day.date,
                )
            )
