"""The life of a review: its selection, its fixing and its rebalance."""

import datetime as dt
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.terms import DecisionType, Moment, ReviewKind
from index_pipeline.common.schema.passes import ChangeType, EventType, MembershipChange
from index_pipeline.engine.market.given_holdings import GivenHoldings
from index_pipeline.engine.market.missing import keys_of, require_quotes
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.review.index_facts import NO_FACTS
from index_pipeline.engine.review.index_past import PastClose, as_month_end
from index_pipeline.engine.review.outcome import KeptReview, Review, days_read_for_weights
from index_pipeline.engine.review.schedule import ReviewDates, month_of, name_in, version_for
from index_pipeline.engine.review.triggers import Reading
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.fact_finder import FactFinder, warnings_of_memberless
from index_pipeline.engine.selection.membership import Mover
from index_pipeline.engine.selection.occasions import Occasions, with_reading
from index_pipeline.engine.selection.pending_reviews import PendingReviews
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.engine.selection.run_review import hold_selection, select_as_incumbents
from index_pipeline.engine.selection.short_history import warnings_of_short_history
from index_pipeline.engine.selection.state import PendingDeletion, SelectionState
from index_pipeline.engine.selection.takeover import exited_among
from index_pipeline.engine.selection.timetable import (
    FlagChange,
    Timetable,
    all_in_full_session,
    may_skip,
)
from index_pipeline.engine.selection.warnings import (
    warning_of_no_incumbents,
    warnings_of_blanks,
    warnings_of_latecomers,
    warnings_of_overlap,
    warnings_of_types,
)
from index_pipeline.rulebooks.index_columns import reads_held_weight
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import MemberRule, Phase


@dataclass(frozen=True)
class Precedents:
    """What is settled about an index's reviews before the pass runs."""

    # The reviews to take as they were published. A top-up follows from the exits, so it is kept
    # only if it still falls on its day, with the same securities.
    kept: Mapping[str, KeptReview] = field(default_factory=dict)
    # The incumbents of a review that is selected before the index has members. None if the index
    # begins late and they are not known.
    first_incumbents: list[str] | None = None


class ReviewCycle:
    """Takes an index's reviews through their days, and changes its members at each rebalance."""

    def __init__(
        self,
        context: SelectionContext,
        state: SelectionState,
        timetable: Timetable,
        flag_changes: list[FlagChange],
        precedents: Precedents,
    ) -> None:
        self._context = context
        self._rulebook = context.rulebook
        self._quotes = context.quotes
        self._membership = context.membership
        self._coming = deque(timetable.coming)
        self._flag_changes = deque(flag_changes)
        self._precedents = precedents
        self._kept = precedents.kept
        self.passed: list[str] = []  # the scheduled reviews whose selection days have come
        self.in_force = state.review_in_force
        self.log = SelectionLog(context.universe)
        self.occasions = Occasions(context)
        self._facts = FactFinder(context, self.log)
        self.pending = PendingReviews(timetable.pending, precedents.kept.keys(), self.log)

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
        self.catch_up(day)

    def _has_room_for(self, dates: ReviewDates) -> bool:
        """A review of `every: session` gives way to any other that would take effect first.

        It would undo that review, on weights that are no longer held.
        """
        last, name = dates.effective_date, name_in(dates.review)
        coming = takewhile(lambda each: each.selection_date <= last, self._coming)
        others = chain((review.dates for review in self.pending.reviews), coming)
        return not any(o.effective_date <= last or name_in(o.review) == name for o in others)

    def catch_up(self, day: dt.date) -> None:
        """Select, fix and put into effect whatever has its day by a close."""
        while self.next_selection <= day:
            dates = replace(self._coming.popleft(), selection_date=day)
            rules = version_for(self._rulebook, dates.review, day).rules
            if rules.reviews.members is not MemberRule.SELECT:
                self._fix_and_rebalance(day)  # it goes by the members that this close leaves
            self._begin_scheduled(dates)
        self._fix_and_rebalance(day)

    def _fix_and_rebalance(self, day: dt.date) -> None:
        pending = self.pending.reviews
        for review in pending:
            is_due = not review.is_fixed and review.dates.fixing_date <= day
            if is_due and not self._keeps_weights(review):
                review.dates = replace(review.dates, fixing_date=day)
                self._fix(review, self._context.gone(day), day, Moment.CLOSE)
        while pending and self._may_rebalance(pending[0], day):
            review = pending.pop(0)
            review.dates = replace(review.dates, effective_date=day)
            self._rebalance(review, day, Moment.CLOSE, self._phase_of(review))

    def _phase_of(self, review: Review) -> Phase | None:
        """An index's first review has no old shares to go from."""
        schedule = self._rules_of(review).reviews
        return schedule.phase if schedule.steps > 1 and self._membership.members else None

    def hold_at_once(self, review_id: str, day: dt.date) -> None:
        """Take a scheduled review through all the steps that it has left, at one close."""
        for dates in [each for each in self._coming if each.review == review_id]:
            self._facts.is_preview = True
            self._begin_scheduled(replace(dates, selection_date=day))
        for review in [each for each in self.pending.reviews if each.id == review_id]:
            self.pending.reviews.remove(review)
            if not review.is_fixed:
                review.dates = replace(review.dates, fixing_date=day)
                self._fix(review, self._context.gone(day), day, Moment.CLOSE)
            self._rebalance(review, day, Moment.CLOSE)

    def begin_by_flag(self, day: dt.date) -> None:
        """Choose the first members of an index that has no scheduled reviews."""
        kept = self._kept.get(_unscheduled_id(ReviewKind.FLAG_CHANGE, day))
        review = replace(kept.review) if kept else self._select_by_flag(day, day)
        if review:
            self._fix(review, self._context.gone(day), day, Moment.CLOSE)
            self._rebalance(review, day, Moment.CLOSE)

    def take_given(self, holdings: GivenHoldings, day: CalculationDay) -> None:
        """Make given holdings the members: after the day's close, or if they are older, at once."""
        moment = Moment.CLOSE if holdings.date == day.date else Moment.OPEN
        priced_on = day.date if moment is Moment.CLOSE else day.previous
        exited = exited_among(holdings, priced_on, self._context)
        security_ids = holdings.security_ids
        review_id = _unscheduled_id(ReviewKind.GIVEN, holdings.date)
        review = Review(
            ReviewKind.GIVEN,
            ReviewDates(review_id, priced_on, priced_on, priced_on),
            classified_on=holdings.date,
            incumbents=self._membership.security_ids(),
            picks=dict.fromkeys(security_ids, ""),
            incoming=security_ids,
        )
        self.log.add_picks(review, security_ids)
        self.log.add_event(EventType.GIVEN, review, day.date, moment)
        self._rebalance(review, day.date, moment)
        for key in exited.keys() & self._membership.members:
            self._membership.pending_deletions.setdefault(
                key, PendingDeletion(priced_on, exited[key])
            )

    def review_for_flags(self, day: CalculationDay) -> Review | None:
        """Select afresh if the flag of `on_change_of` has changed, or find such a kept review."""
        turned = self._flags_turned(day.date)
        if not self._membership.members:
            return None
        return self._kept_flag_change(day) or self._flag_change(day, turned)

    def take_effect_keeping_weights(self, day: CalculationDay) -> Review | None:
        """Put into effect a review that is due and freezes no shares. Its changes are to follow.

        They are made before the next open, at the effective day's closing prices.
        """
        pending = self.pending.reviews
        if not pending or not self._has_only_trades_left(pending[0], day.previous):
            return None
        review = pending.pop(0)
        review.dates = replace(review.dates, fixing_date=day.previous, effective_date=day.previous)
        if review.id in self._kept:
            self.log.add_event(EventType.KEPT_FIXING, review, day.date, Moment.OPEN)
        else:
            flagged = self._flagged_at_fixing(review, day.previous)
            review.picks = {
                each: pick for each, pick in review.picks.items() if each not in flagged
            }
        self._warn_of_latecomers(review)
        self.log.add_rebalance(review, day.date, Moment.OPEN, EventType.CHANGE_OF_MEMBERS)
        self.in_force = review
        return review

    def took_effect_on(self, day: dt.date) -> bool:
        """Whether a scheduled review took effect at a day's close, and is still in force."""
        review = self.in_force
        if not review or review.kind is not ReviewKind.SCHEDULED:
            return False
        return review.dates.effective_date == day and not self._keeps_weights(review)

    def reweighting(
        self, kind: ReviewKind, day: CalculationDay, leavers: list[Mover], entrants: list[Mover]
    ) -> Review:
        """Make the review that weights the members afresh, with the day's changes.

        A top-up goes by the classifications of the review in force, and one for a list by today's.
        """
        in_force, left_out = self.in_force, {leaver.security_id for leaver in leavers}
        assert in_force
        review_id = _unscheduled_id(kind, day.date)
        dates = ReviewDates(review_id, day.previous, day.previous, day.previous)
        review = replace(in_force, kind=kind, dates=dates, classified_on=day.date)
        other_pick = ""
        if kind is ReviewKind.TOP_UP:
            dates = replace(dates, selection_date=in_force.dates.selection_date)
            review = Review(kind, dates, in_force.classified_on, in_force.incumbents, {})
            review.facts = in_force.facts
        else:
            other_pick = next(iter(self._rulebook.rules_on(day.date).picks), "")
            added = {each.security_id for each in self._weights_given(day)}
            left_out |= added - in_force.picks.keys()
        held = [each for each in self._membership.security_ids() if each not in left_out]
        held += [entrant.security_id for entrant in entrants]
        return replace(review, picks={each: in_force.pick_of(each) or other_pick for each in held})

    def _weights_given(self, day: CalculationDay) -> list[MembershipChange]:
        changes = self._membership.changes_on(day.date)
        given = [each for each in changes if each.change == ChangeType.GETS_WEIGHT]
        return [each for each in dict.fromkeys(given) if self._membership.holds(each.security_id)]

    def hold_before_open(self, review: Review, day: CalculationDay) -> None:
        """Fix a review at the previous close, and put it into effect from there."""
        weights_given = self._weights_given(day)
        for security_id in sorted(self._membership.exiting(day.date) - review.picks.keys()):
            pick = self.in_force.pick_of(security_id) if self.in_force else None
            review.picks = review.picks | {security_id: pick or ""}
        # Members that leave at a price tonight are weighted with the rest. One whose exit was
        # loaded late is still a member too, but has no size any more.
        staying = self._membership.members - self._quotes.exited(day.previous).keys()
        gone = self._context.gone(day.date) - {self._context.id_of(key) for key in staying}
        self._fix(review, gone, day.date, Moment.OPEN)
        review.dates = replace(review.dates, effective_date=day.previous)
        self._rebalance(review, day.date, Moment.OPEN)
        # The review holds from the previous close, so a weight that was decided for today stands.
        for change in weights_given:
            self._membership.apply(change)

    def _begin_scheduled(self, dates: ReviewDates) -> None:
        if not version_for(self._rulebook, dates.review, dates.selection_date).rules.reviews.every:
            self.passed.append(dates.review)
        if dates.review in self._kept:
            self._add_pending(replace(self._kept[dates.review].review, dates=dates))
            return
        skip = may_skip(dates, self._rulebook, self.in_force)
        if (skip and not skip.also_at_own_selection) or self._gives_way(dates):
            return
        reading = None
        if trigger := self.occasions.trigger_of(dates):
            day = dates.selection_date
            facts = self._facts.with_weights(NO_FACTS, day) if trigger.reads_weights else NO_FACTS
            if not (reading := self.occasions.read(trigger, dates, facts)):
                return
        review = self._select(ReviewKind.SCHEDULED, dates, dates.selection_date, reading)
        if review and skip and skip.applies(dates.month, review.eligible_counts):
            self.log.forget_last_selection()
        elif review:
            rule = self._rules_of(review).reviews.members
            day = dates.selection_date
            ahead = [r for r in self.pending.reviews if not self._has_only_trades_left(r, day)]
            self._context.warnings.extend(warnings_of_overlap(review, rule, ahead))
            self._add_pending(self._with_earlier_picks(review))

    def _note_close(self, dates: ReviewDates, members: list[str]) -> None:
        """Keep what the columns `earlier` and `times` will ask about this close."""
        past, day = self._context.past, dates.selection_date
        facts = self._facts.with_weights(NO_FACTS, day) if past.keeps_weights else NO_FACTS
        past.note(PastClose(dates, members, facts.held_weights.get(day)))

    def _add_pending(self, review: Review) -> None:
        self._note_close(review.dates, review.incumbents)
        self.pending.reviews.append(review)
        self.pending.reviews.sort(key=lambda each: each.dates.effective_date)

    def _gives_way(self, dates: ReviewDates) -> bool:
        """Whether another kind is held for the same day, as one with a `when` can be."""
        kept = (each.review for each in self._kept.values())
        return any(
            review.dates.effective_date == dates.effective_date
            and review.kind is ReviewKind.SCHEDULED
            and month_of(review.id) == month_of(dates.review)
            for review in chain(self.pending.reviews, kept)
        )

    def _with_earlier_picks(self, review: Review) -> Review:
        """A member that stays without being selected again keeps its pick, or its forerunner's."""
        rule, in_force = self._rules_of(review).reviews.members, self.in_force
        if rule is MemberRule.SELECT or not in_force:
            return review
        earlier = in_force.reserve | in_force.picks
        for decision in self._context.committee.decisions:
            is_replacement = decision.action is DecisionType.REPLACE
            if is_replacement and decision.date <= review.classified_on:
                inherited = earlier.get(decision.security_id, "")
                earlier.setdefault(decision.other_security_id or "", inherited)
        picks = {each: pick or earlier.get(each, "") for each, pick in review.picks.items()}
        if rule is not MemberRule.KEEP:
            return replace(review, picks=picks)
        counts = in_force.eligible_counts
        return replace(review, picks=picks, reserve=in_force.reserve, eligible_counts=counts)

    def _rules_of(self, review: Review) -> Rules:
        return version_for(self._rulebook, review.id, review.classified_on).rules

    def _keeps_weights(self, review: Review) -> bool:
        return self._rules_of(review).reviews.weights == "keep"

    def _has_only_trades_left(self, review: Review, day: dt.date) -> bool:
        """Whether a review that keeps the weights holds from this close."""
        return self._keeps_weights(review) and review.dates.effective_date <= day

    def _picks_left(self, review: Review) -> set[str]:
        day = review.dates.effective_date
        return review.picks.keys() - self._flagged_at_fixing(review, day) - self._context.gone(day)

    def _select(
        self,
        kind: ReviewKind,
        dates: ReviewDates,
        classified_on: dt.date,
        reading: Reading | None = None,
    ) -> Review | None:
        """Hold a selection. None if it failed, and the members can stay as they are."""
        context, rulebook = self._context, self._rulebook
        first_incumbents = self._precedents.first_incumbents
        is_first = not self._membership.members
        incumbents = self._membership.staying()
        if is_first:
            incumbents = keys_of(first_incumbents or [], self._quotes)
        rules = version_for(rulebook, dates.review, classified_on).rules
        for earlier in self.pending.reviews if rules.reviews.members != MemberRule.SELECT else ():
            if self._has_only_trades_left(earlier, dates.selection_date):
                incumbents = keys_of(sorted(self._picks_left(earlier)), self._quotes)
        facts = self._facts.at_selection(dates, classified_on, rules)
        if first_incumbents is None:
            context.warnings.extend(warnings_of_memberless(facts, dates))
        try:
            review, selection = hold_selection(
                kind,
                dates,
                classified_on,
                incumbents,
                rulebook,
                context.universe,
                context.faults,
                facts,
            )
        except DataError as error:
            if is_first:
                raise
            context.faults.add(error.findings)
            return None
        self.log.add_selection(review, with_reading(selection, reading) if reading else selection)
        warnings = warnings_of_blanks(selection) + warnings_of_types(selection, context)
        warnings += selection.warnings
        warnings += warnings_of_short_history(selection, rulebook, self._quotes)
        if is_first and first_incumbents is None:
            trial = select_as_incumbents(review, rulebook, context.universe)
            warnings += warning_of_no_incumbents(selection, trial) if trial else []
        context.warnings.extend(warnings)
        return review

    def _fix(self, review: Review, gone: set[str], day: dt.date, moment: Moment) -> None:
        """Settle which picks are to be weighted."""
        kept = self._kept.get(review.id)
        if kept and kept.review.picks.keys() == review.picks.keys():
            review.incoming = [each for each in kept.shares_at_fixing if each not in gone]
            self.log.add_picks(review, review.incoming)
            self.log.add_event(EventType.KEPT_FIXING, review, day, moment)
            return
        rules = self._rules_of(review)
        left_out = gone | self._flagged_at_fixing(review, day)
        to_weight = sorted([each for each in review.picks if each not in left_out])
        self.log.days_read += days_read_for_weights(review.dates, review.classified_on, rules)
        self.log.add_picks(review, to_weight)
        facts, is_held = review.facts, reads_held_weight(rules)
        if is_held or rules.weighting.receives.weights:
            facts = self._facts.with_weights(facts, review.dates.fixing_date, moment)
            review.facts = facts if is_held else review.facts
        self.log.add_event(EventType.FIXING, review, day, moment, facts)
        review.incoming = to_weight
        if look_back := self._context.look_back:  # a pick without weight never becomes a member
            unweighted = set(look_back.unweighted(self.log.events[-1], self.log.picks([review.id])))
            review.incoming = [each for each in to_weight if each not in unweighted]

    def _flagged_at_fixing(self, review: Review, day: dt.date) -> set[str]:
        flags = self._rules_of(review).reviews.drop_at_fixing
        return set(map(self._context.id_of, self._context.flags.carrying(flags, day)))

    def _may_rebalance(self, review: Review, day: dt.date) -> bool:
        if not review.is_fixed or review.dates.effective_date > day:
            return False
        waits = self._rules_of(review).reviews.wait_for_exchanges
        if not waits or review.id in self._kept:
            return True
        members = self._membership.security_ids() or self._precedents.first_incumbents or []
        return all_in_full_session([*members, *(review.incoming or [])], day, self._quotes)

    def _rebalance(
        self, review: Review, day: dt.date, moment: Moment, phase: Phase | None = None
    ) -> None:
        if not review.incoming:
            finding = CalculationCode.NO_MEMBERS.finding(
                f"every pick of the review of {review.id} is gone",
                "Check the exits.",
                date=review.dates.effective_date,
            )
            raise DataError([finding])
        self._warn_of_latecomers(review)
        is_top_up = review.kind is ReviewKind.TOP_UP
        steps = phase.sessions if phase else 1
        # A child that is only kept with the other members still leaves on its day.
        keeps = self._rules_of(review).reviews.members is MemberRule.KEEP
        picks_children = not is_top_up and not (keeps and review.kind is ReviewKind.SCHEDULED)
        self._membership.rebalance_to(review.incoming, picks_children, steps=steps)
        earlier_changes = len(self._membership.changes_on(day))
        self.log.add_rebalance(review, day, moment, after_changes=earlier_changes, phase=phase)
        if not is_top_up:
            self.in_force = replace(review, incoming=None, dropped=[])

    def _warn_of_latecomers(self, review: Review) -> None:
        if self._rules_of(review).reviews.members in (MemberRule.KEEP, MemberRule.ADD):
            self._context.warnings.extend(warnings_of_latecomers(review, self._context))

    def _flags_turned(self, day: dt.date) -> dict[int, bool]:
        """The new value of the membership flag, by key, for each security whose flag changes."""
        turned = {}
        while self._flag_changes and self._flag_changes[0].date <= day:
            change = self._flag_changes.popleft()
            if change.flag == self._rulebook.rules_on(day).upkeep.reselect_on:
                turned[change.security_key] = change.value
        return turned

    def _kept_flag_change(self, day: CalculationDay) -> Review | None:
        for kept in self._kept.values():
            review = kept.review
            if review.kind is not ReviewKind.FLAG_CHANGE:
                continue
            effective_date = review.dates.effective_date
            is_first_review = review.classified_on == effective_date
            if not is_first_review and day.previous <= effective_date < day.date:
                return replace(review)
        return None

    def _flag_change(self, day: CalculationDay, turned: dict[int, bool]) -> Review | None:
        if not turned:
            return None
        joining = np.array([key for key, value in turned.items() if value], int)
        prices, fx = self._quotes.prices_on(day.previous, joining)
        with self._context.faults.noting():
            require_quotes(day.previous, joining, prices, fx, self._quotes)
        return self._select_by_flag(day.date, day.previous)

    def _select_by_flag(self, day: dt.date, priced_on: dt.date) -> Review | None:
        review_id = _unscheduled_id(ReviewKind.FLAG_CHANGE, day)
        dates = ReviewDates(review_id, priced_on, priced_on, priced_on)
        return self._select(ReviewKind.FLAG_CHANGE, dates, classified_on=day)


def _unscheduled_id(kind: ReviewKind, day: dt.date) -> str:
    return f"{kind} {day}"
