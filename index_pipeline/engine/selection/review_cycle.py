"""The life of a review: its selection, its fixing and its rebalance."""

import datetime as dt
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.terms import Moment, ReviewKind
from index_pipeline.common.schema.passes import EventType
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.review.index_facts import NO_FACTS
from index_pipeline.engine.review.index_past import PastClose, as_month_end
from index_pipeline.engine.review.outcome import KeptReview, Review, days_read_for_weights
from index_pipeline.engine.review.schedule import ReviewDates, month_of, name_in, version_for
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.fact_finder import warnings_of_changed_picks
from index_pipeline.engine.selection.member_rules import only_keeps
from index_pipeline.engine.selection.occasions import Occasions
from index_pipeline.engine.selection.pending_reviews import PendingReviews
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.engine.selection.selector import Selector
from index_pipeline.engine.selection.timetable import Timetable, all_in_full_session, may_skip
from index_pipeline.engine.selection.warnings import (
    warnings_of_carried,
    warnings_of_latecomers,
    warnings_of_overlap,
    warnings_of_removed,
)
from index_pipeline.rulebooks.index_columns import reads_held_weight
from index_pipeline.rulebooks.schedule import MemberRule, Phase


class ReviewCycle:
    """Takes an index's reviews through their days, and changes its members at each rebalance.

    The `kept` reviews are taken as they were published. A top-up follows from the exits, so it is
    kept only if it still falls on its day, with the same securities.
    """

    def __init__(
        self,
        context: SelectionContext,
        in_force: Review | None,
        timetable: Timetable,
        kept: Mapping[str, KeptReview],
        first_incumbents: list[str] | None,
    ) -> None:
        self._context = context
        self._rulebook = context.rulebook
        self._quotes = context.quotes
        self._membership = context.membership
        self._coming = deque(timetable.coming)
        self.kept = kept
        self.passed: list[str] = []  # the scheduled reviews whose selection days have come
        self.in_force = in_force
        self.log = SelectionLog(context.universe)
        self.occasions = Occasions(context)
        self.pending = PendingReviews(timetable.pending, kept.keys(), self.log)
        self.selector = Selector(context, self.pending, self.log, first_incumbents)
        self._facts = self.selector.facts

    @property
    def next_selection(self) -> dt.date:
        """The day of the next scheduled selection. A look ahead begins none."""
        day = self._coming[0].selection_date if self._coming else dt.date.max
        return day if day <= self._quotes.market.known_until else dt.date.max

    def after_close(self, day: dt.date) -> None:
        """Do all that is due at a day's close, once."""
        if self._context.past.is_month_end(day):
            members = self._quotes.securities.ids_of(self._membership.staying())
            self._note_close(as_month_end(day), members)
        if self._membership.steps_left:
            self._membership.take_step(day)
        elif self.occasions.are_daily and self._membership.members:
            for dates in self.occasions.of_session(day):
                if self._has_room_for(dates):
                    self._begin_scheduled(dates)
        for review in self.pending.reviews:
            if review.facts.members_of and review.id not in self.kept:
                self._context.warnings.extend(warnings_of_changed_picks(review, day, self._context))
        self.catch_up(day)

    def catch_up(self, day: dt.date) -> None:
        """Select, fix and put into effect whatever has its day by a close."""
        while self.next_selection <= day:
            dates = replace(self._coming.popleft(), selection_date=day)
            rules = version_for(self._rulebook, dates.review, day).rules
            if rules.reviews.members is not MemberRule.SELECT:
                self._fix_and_rebalance(day)  # it goes by the members that this close leaves
            self._begin_scheduled(dates)
        self._fix_and_rebalance(day)

    def hold_at_once(self, review_id: str, day: dt.date) -> None:
        """Take a scheduled review through all the steps that it has left, at one close."""
        for dates in [each for each in self._coming if each.review == review_id]:
            self._facts.is_preview = True
            self._begin_scheduled(replace(dates, selection_date=day))
        for review in [each for each in self.pending.reviews if each.id == review_id]:
            self.pending.reviews.remove(review)
            if not review.is_fixed:
                self._fix_pending(review, day)
            self.rebalance(review, day, Moment.CLOSE)

    def take_effect_keeping_weights(self, day: CalculationDay) -> Review | None:
        """Put into effect a review that is due and freezes no shares. Its changes are to follow.

        They are made before the next open, at the effective day's closing prices.
        """
        pending, context = self.pending.reviews, self._context
        if not pending or not context.has_only_trades_left(pending[0], day.previous):
            return None
        review = pending.pop(0)
        review.dates = replace(review.dates, fixing_date=day.previous, effective_date=day.previous)
        if review.id in self.kept:
            self.log.add_event(EventType.KEPT_FIXING, review, day.date, Moment.OPEN)
        else:
            flagged = context.flagged_at_fixing(review, day.previous)
            review.picks = {
                each: pick for each, pick in review.picks.items() if each not in flagged
            }
        self._see_to_other_members(review)
        self.log.add_rebalance(review, day.date, Moment.OPEN, EventType.CHANGE_OF_MEMBERS)
        self._put_in_force(review)
        return review

    def took_effect_on(self, day: dt.date) -> bool:
        """Whether a scheduled review set new shares at a day's close, and is still in force."""
        review = self.in_force
        if not review or review.kind is not ReviewKind.SCHEDULED:
            return False
        return review.dates.effective_date == day and not self._context.keeps_weights(review)

    def _has_room_for(self, dates: ReviewDates) -> bool:
        """A review of `every: session` gives way to any other that would take effect first.

        It would undo that review, on weights that are no longer held.
        """
        last, name = dates.effective_date, name_in(dates.review)
        coming = takewhile(lambda each: each.selection_date <= last, self._coming)
        others = chain((review.dates for review in self.pending.reviews), coming)
        return not any(o.effective_date <= last or name_in(o.review) == name for o in others)

    def _gives_way(self, dates: ReviewDates) -> bool:
        """Whether another kind is held for the same day, as one with a `when` can be."""
        kept = (each.review for each in self.kept.values())
        return any(
            review.dates.effective_date == dates.effective_date
            and review.kind is ReviewKind.SCHEDULED
            and month_of(review.id) == month_of(dates.review)
            for review in chain(self.pending.reviews, kept)
        )

    def _begin_scheduled(self, dates: ReviewDates) -> None:
        context, day = self._context, dates.selection_date
        schedule = version_for(self._rulebook, dates.review, day).rules.reviews
        if not schedule.every:
            self.passed.append(dates.review)
        if dates.review in self.kept:
            self._add_pending(replace(self.kept[dates.review].review, dates=dates))
            return
        skip = may_skip(dates, self._rulebook, self.in_force)
        if (skip and not skip.also_at_own_selection) or self._gives_way(dates):
            return
        reading = None
        if trigger := self.occasions.trigger_of(dates):
            facts = self._facts.with_weights(NO_FACTS, day) if trigger.reads_weights else NO_FACTS
            if not (reading := self.occasions.read(trigger, dates, facts)):
                return
        review = self.selector.select(ReviewKind.SCHEDULED, dates, day, self.in_force, reading)
        if review and skip and skip.applies(dates.month, review.eligible_counts):
            self.log.forget_last_selection()
        elif review:
            ahead = [r for r in self.pending.reviews if not context.has_only_trades_left(r, day)]
            context.warnings.extend(warnings_of_overlap(review, schedule.members, ahead))
            self._add_pending(self.selector.with_earlier_picks(review, self.in_force))

    def _add_pending(self, review: Review) -> None:
        self._note_close(review.dates, review.incumbents)
        self.pending.reviews.append(review)
        self.pending.reviews.sort(key=lambda each: each.dates.effective_date)

    def _note_close(self, dates: ReviewDates, members: list[str]) -> None:
        """Keep what the columns `earlier` and `times` will ask about this close."""
        past, day = self._context.past, dates.selection_date
        facts = self._facts.with_weights(NO_FACTS, day) if past.keeps_weights else NO_FACTS
        past.note(PastClose(dates, members, facts.held_weights.get(day)))

    def _fix_and_rebalance(self, day: dt.date) -> None:
        pending = self.pending.reviews
        for review in pending:
            is_due = not review.is_fixed and review.dates.fixing_date <= day
            if is_due and not self._context.keeps_weights(review):
                self._fix_pending(review, day)
        while pending and self._may_rebalance(pending[0], day):
            review = pending.pop(0)
            review.dates = replace(review.dates, effective_date=day)
            schedule = self._context.rules_of(review).reviews
            # An index's first review has no old shares to go from.
            is_phased = schedule.steps > 1 and self._membership.members
            self.rebalance(review, day, Moment.CLOSE, schedule.phase if is_phased else None)

    def _fix_pending(self, review: Review, day: dt.date) -> None:
        review.dates = replace(review.dates, fixing_date=day)
        self.fix(review, self._context.gone(day), day, Moment.CLOSE)
        if len(review.to_be_held) < len(review.picks):
            for security_id in sorted(review.picks.keys() - review.to_be_held):
                self.pending.note(review, security_id, day, is_pick=False)

    def fix(self, review: Review, gone: set[str], day: dt.date, moment: Moment) -> None:
        """Settle which picks are to be weighted."""
        context, kept = self._context, self.kept.get(review.id)
        if kept and kept.review.picks.keys() == review.picks.keys():
            review.incoming = [each for each in kept.shares_at_fixing if each not in gone]
            review.carried = kept.review.carried
            self.log.add_picks(review, review.incoming)
            self.log.add_event(EventType.KEPT_FIXING, review, day, moment)
            return
        rules = context.rules_of(review)
        left_out = gone | context.flagged_at_fixing(review, day)
        if moment is Moment.OPEN:  # flagged or not, these must make tonight's close
            left_out -= self._membership.exiting(day)
        to_weight = sorted([each for each in review.picks if each not in left_out])
        unpriced = self._unpriced_members(review.dates.fixing_date)
        if unpriced and not unpriced.issuperset(to_weight):
            review.carried = [each for each in to_weight if each in unpriced]
            to_weight = [each for each in to_weight if each not in unpriced]
            context.warnings.extend(warnings_of_carried(review, review.carried, day))
        self.log.days_read += days_read_for_weights(review.dates, review.classified_on, rules)
        self.log.add_picks(review, to_weight)
        facts, is_held = review.facts, reads_held_weight(rules)
        if is_held or rules.weighting.receives.weights:
            facts = self._facts.with_weights(facts, review.dates.fixing_date, moment)
            review.facts = facts if is_held else review.facts
        self.log.add_event(EventType.FIXING, review, day, moment, facts)
        review.incoming = to_weight
        if look_back := context.look_back:  # a pick without weight never becomes a member
            unweighted = set(look_back.unweighted(self.log.events[-1], self.log.picks([review.id])))
            review.incoming = [each for each in to_weight if each not in unweighted]

    def _unpriced_members(self, date: dt.date) -> set[str]:
        """A spun-off company or an acquirer can be held before it is listed, or has a close."""
        securities, day = self._quotes.securities, np.datetime64(date)
        keys = np.fromiter(self._membership.members, int)
        since = np.fmax(*(to_numpy(securities.table[each]) for each in ("date", "listing_date")))
        listed_on = since[securities.rows(keys, day)]
        closed_on = self._quotes.closes.dates(np.array([day]), keys)
        return set(securities.ids_of(keys[(listed_on > day) | (closed_on <= NEVER)]))

    def _may_rebalance(self, review: Review, day: dt.date) -> bool:
        if not review.is_fixed or review.dates.effective_date > day:
            return False
        waits = self._context.rules_of(review).reviews.wait_for_exchanges
        if not waits or review.id in self.kept:
            return True
        members = self._membership.security_ids() or self.selector.first_incumbents or []
        return all_in_full_session([*members, *(review.incoming or [])], day, self._quotes)

    def rebalance(
        self, review: Review, day: dt.date, moment: Moment, phase: Phase | None = None
    ) -> None:
        """Make a fixed review's picks the members."""
        context, membership = self._context, self._membership
        if not review.incoming:
            finding = CalculationCode.NO_MEMBERS.finding(
                f"every pick of the review of {review.id} is gone",
                "Check the exits.",
                date=review.dates.effective_date,
            )
            raise DataError([finding])
        self._see_to_other_members(review)
        review.carried = list(filter(membership.holds, review.carried))
        membership.rebalance_to(review.incoming + review.carried, phase.sessions if phase else 1)
        children = map(context.id_of, membership.children() - membership.outgoing)
        membership.keep([each for each in children if not only_keeps(review, each, context)])
        earlier_changes = len(membership.changes_on(day))
        self.log.add_rebalance(review, day, moment, after_changes=earlier_changes, phase=phase)
        if review.kind is not ReviewKind.TOP_UP:
            self._put_in_force(review)

    def _see_to_other_members(self, review: Review) -> None:
        """A review that keeps the members drops those it never saw, unless they cannot be sold."""
        context, membership, day = self._context, self._membership, review.dates.effective_date
        if context.rules_of(review).reviews.members not in (MemberRule.KEEP, MemberRule.ADD):
            return
        if review.id not in self.kept:
            unseen = set(membership.security_ids()).difference(review.incumbents, review.picks)
            key_of = self._quotes.securities.key_of
            untraded = [e for e in sorted(unseen) if not self._quotes.has_traded(key_of[e], day)]
            review.picks = review.picks | dict.fromkeys(untraded, "")
            review.unchosen_children = sorted([*review.unchosen_children, *untraded])
            if review.is_fixed:
                review.carried = sorted([*review.carried, *untraded])
                context.warnings.extend(warnings_of_carried(review, untraded, day))
        context.warnings.extend(warnings_of_latecomers(review, context))
        context.warnings.extend(warnings_of_removed(review, context))

    def _put_in_force(self, review: Review) -> None:
        self.in_force = replace(review, incoming=None, dropped=[], carried=[], pick_changes=[])
