"""Entries and exits by a rulebook's `between_reviews`: following a condition, and refilling."""

from functools import partial
from typing import NamedTuple

import numpy as np

from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.market.missing import keys_of
from index_pipeline.market.period import CalculationDay, Period
from index_pipeline.market.sql.universe import UniverseDay
from index_pipeline.reference.action_types import ActionType
from index_pipeline.reference.terms import DecisionType
from index_pipeline.review.candidates import Candidates
from index_pipeline.review.candidates_of import candidates_of
from index_pipeline.review.change_days import as_of_close, as_of_open, dates_of, days_of_change
from index_pipeline.review.outcome import Review
from index_pipeline.review.schedule import version_for
from index_pipeline.rulebooks.between_reviews import EntrySize
from index_pipeline.rulebooks.conditions import Comparison, in_words, leaves
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.schema.passes import LEAVING, ChangeCause, ChangeType, MembershipChange
from index_pipeline.selection.context import SelectionContext
from index_pipeline.selection.exits import children_to_add
from index_pipeline.selection.review_cycle import ReviewCycle


class _Mover(NamedTuple):
    """A security that is to enter or to leave."""

    security_id: str
    cause: ChangeCause
    why: str


def days_to_follow(context: SelectionContext, period: Period) -> list[CalculationDay]:
    """Find the days on which the securities that meet `between_reviews.follow` can change."""
    if not period.days:
        return []
    versions = context.rulebook.until(period.days[-1].date).versions
    conditions = [version.rules.between_reviews.follow for version in versions]
    tests = [leaf for condition in conditions for leaf in leaves(condition)]
    flags = [each.column for each in tests if isinstance(each, Comparison) and each.kind == "flag"]
    if not tests:
        return []
    if len(flags) < len(tests):
        return period.days
    market, calendar = context.quotes.market, context.quotes.calendar
    since = calendar.before(period.last_close)
    spin_offs = market.actions(since, period.days[-1].date, ActionType.SPIN_OFF)
    days_after = [calendar.after(calendar.on_or_after(action.date)) for action in spin_offs]
    return days_of_change(flags, period, context.rulebook, market, days_after)


class Follower:
    """Changes the securities concerned, and leaves the other members alone."""

    def __init__(
        self,
        context: SelectionContext,
        reviews: ReviewCycle,
        following: list[str] | None,
        days: list[CalculationDay],
    ) -> None:
        self._context = context
        self._reviews = reviews
        self._membership = context.membership
        self._key_of = context.quotes.securities.key_of
        self._days = {day.date for day in days}
        # The securities that met `follow` when it was last read.
        self.following = None if following is None else set(following)

    def before_open(self, day: CalculationDay, rules: Rules) -> None:
        """Let the day's leavers leave and its newcomers enter, in the index and pending reviews."""
        leavers, entrants = self._followed_changes(day, rules)
        belongs_to_review = self._belongs_to_last_review(day, leavers, entrants)
        if belongs_to_review and self._can_reweight(day, rules):
            self._reviews.reweight(day, _ids(leavers), _ids(entrants))
        # In a restatement, the published reweighting has already been put into effect.
        if rules.between_reviews.follow and self._reviews.was_reweighted_on(day.date):
            self._enter_at_own_size(day, rules, entrants)  # for the pending reviews
        elif belongs_to_review:
            waiting = self._pair(day, rules, leavers, entrants)
            self._enter_at_own_size(day, rules, waiting)
        else:
            entrants += self._refills(day, rules, leavers, entrants)
            waiting = self._pair(day, rules, leavers, entrants)
            if rules.between_reviews.entry is EntrySize.OWN_SIZE:
                self._warn_of_overfilling(day, rules, leavers, waiting)
                self._enter_at_own_size(day, rules, waiting)
            else:
                self._warn_of_waiting(day, waiting)
        for leaver in leavers:
            self._reviews.pending.withdraw(leaver.security_id, day.date, leaver.cause, leaver.why)
            if self._is_member(leaver.security_id):
                self._membership.apply(_change(day, ChangeType.LEAVES, leaver))

    def change_to(self, review: Review, day: CalculationDay) -> None:
        """Make the members those of a review that keeps the weights."""
        rules = version_for(self._context.rulebook, review.id, review.classified_on).rules
        members = set(self._membership.security_ids())
        leavers = [
            _Mover(each, ChangeCause.SELECTION, f"the review of {review.id} did not pick it")
            for each in sorted(members - review.picks.keys())
        ]
        entrants = [
            _Mover(each, ChangeCause.SELECTION, f"the review of {review.id} picked it")
            for each in sorted(review.picks.keys() - members - self._context.gone(day.date))
        ]
        for security_id in members & review.picks.keys():
            self._membership.add_to_stay(self._key_of[security_id])
        for entrant in self._pair(day, rules, leavers, entrants):
            self._membership.apply(_change(day, ChangeType.ENTERS, entrant))
        for leaver in leavers:
            if self._is_member(leaver.security_id):
                self._membership.apply(_change(day, ChangeType.LEAVES, leaver))

    def _is_member(self, security_id: str) -> bool:
        return self._key_of[security_id] in self._membership.members

    def _candidates(
        self, day: UniverseDay, rules: Rules, security_ids: list[str] | None = None
    ) -> Candidates:
        keys = None if security_ids is None else keys_of(security_ids, self._context.quotes)
        members = self._membership.keys()
        return candidates_of(self._context.universe, day, rules, dates_of(day), members, keys)

    def _meeting(self, day: UniverseDay, rules: Rules) -> set[str]:
        candidates = self._candidates(day, rules)
        keys = candidates.keys[candidates.meets(rules.between_reviews.follow)]
        return {self._context.id_of(key) for key in keys.tolist()}

    def _cannot_enter(self, day: CalculationDay) -> set[str]:
        excluded = self._context.committee.under(day.date, DecisionType.EXCLUDE)
        return self._context.gone(day.date) | {self._context.id_of(key) for key in excluded}

    def _followed_changes(
        self, day: CalculationDay, rules: Rules
    ) -> tuple[list[_Mover], list[_Mover]]:
        """Those that have stopped meeting the condition, and those that have begun to."""
        condition = rules.between_reviews.follow
        if not condition or not (self._membership.members or self._reviews.pending.reviews):
            self.following = None
            return [], []
        if self.following is None:
            self.following = self._meeting(as_of_close(day.previous), rules)
        if day.date not in self._days:
            return [], []
        before, self.following = self.following, self._meeting(as_of_open(day), rules)
        # A child enters through its spin-off today. It is followed from tomorrow, with a price.
        children = children_to_add(self._context, day, rules)
        self.following -= {action.other_security_id or "" for action in children} - before
        for security_id in self.following - before:
            if self._is_member(security_id):
                self._membership.add_to_stay(self._key_of[security_id])
        words = in_words(condition)
        leavers = [
            _Mover(security_id, ChangeCause.FOLLOW, f"it no longer meets: {words}")
            for security_id in sorted(before - self.following)
            if security_id in self._key_of
        ]
        entrants = [
            _Mover(security_id, ChangeCause.FOLLOW, f"it now meets: {words}")
            for security_id in sorted(self.following - before - self._cannot_enter(day))
        ]
        return leavers, entrants

    def _belongs_to_last_review(
        self, day: CalculationDay, leavers: list[_Mover], entrants: list[_Mover]
    ) -> bool:
        """Lists of members date a review's changes on the first day after its effective day."""
        if not self._reviews.took_effect_on(day.previous):
            return False
        anyone_leaves = any(self._is_member(each.security_id) for each in leavers)
        return anyone_leaves or not all(self._is_member(each.security_id) for each in entrants)

    def _can_reweight(self, day: CalculationDay, rules: Rules) -> bool:
        """Whether the review in force was fixed at the last close, and weighted as `rules` do."""
        review = self._reviews.in_force
        if not review or review.dates.fixing_date != day.previous:
            return False
        own = version_for(self._context.rulebook, review.id, review.classified_on).rules
        return (own.weighting, own.columns) == (rules.weighting, rules.columns)

    def _refills(
        self, day: CalculationDay, rules: Rules, leavers: list[_Mover], entrants: list[_Mover]
    ) -> list[_Mover]:
        refill, in_force = rules.between_reviews.refill, self._reviews.in_force
        if not refill or not in_force:
            return []
        leaving = sum(self._is_member(each.security_id) for each in leavers)
        entering = sum(not self._is_member(each.security_id) for each in entrants)
        vacancies = refill.to - (len(self._membership.members) - leaving + entering)
        if vacancies <= 0:
            return []
        barred = self._cannot_enter(day) | {*_ids(leavers), *_ids(entrants)}
        waiting = [
            security_id
            for security_id in in_force.reserve
            if security_id not in barred and not self._is_member(security_id)
            if self._may_refill(security_id)
        ]
        if waiting and refill.by:
            waiting.sort()
            ranked_on = self._context.quotes.calendar.before(day.date, refill.sessions_before)
            candidates = self._candidates(as_of_close(ranked_on), rules, waiting)
            waiting = [
                waiting[row] for row in candidates.ranked(np.arange(len(waiting)), refill.by)
            ]
        why = f"it is the best of the reserve, and the index has fewer than {refill.to} members"
        return [_Mover(security_id, ChangeCause.REFILL, why) for security_id in waiting[:vacancies]]

    def _pair(
        self, day: CalculationDay, rules: Rules, leavers: list[_Mover], entrants: list[_Mover]
    ) -> list[_Mover]:
        """Give entrants the leavers' values, if the rulebook says so. Returns those left over."""
        if rules.between_reviews.entry is not EntrySize.LEAVERS_VALUE or not entrants:
            return entrants
        membership = self._membership
        left_today = membership.leavers_without_successor(day.date)
        within = rules.decisions.replace_exited_within
        vacated = set(left_today)
        for security_id in _ids(leavers):
            has_place = self._is_member(security_id) or self._reviews.pending.has_pick(security_id)
            if has_place or membership.exited_within(security_id, within, day.date):
                vacated.add(security_id)
        newcomers = {e.security_id: e for e in entrants if not self._is_member(e.security_id)}
        order = self._largest_first(list(newcomers), day, rules)
        places = self._largest_first(list(vacated), day, rules)
        for leaver, newcomer in zip(places, order, strict=False):
            entrant = newcomers.pop(newcomer)
            why = f"{newcomer} takes the place of {leaver}, as {entrant.why}"
            change = MembershipChange(
                day.date, ChangeType.TAKES_VALUE_OF, newcomer, entrant.cause, why, leaver
            )
            if self._is_member(leaver):
                replaced = change._replace(security_id=leaver, other_security_id=newcomer)
                membership.apply(replaced._replace(change=ChangeType.IS_REPLACED))
            elif leaver in left_today:
                membership.apply(change)
            elif membership.exited_within(leaver, within, day.date):
                membership.apply(change._replace(change=ChangeType.TAKES_WEIGHT_OF))
            successor_in = partial(self._successor_in, entrant=entrant, day=day)
            self._reviews.pending.hand_over(leaver, successor_in, day.date, entrant.cause)
        return list(newcomers.values())

    def _successor_in(self, review: Review, entrant: _Mover, day: CalculationDay) -> str | None:
        """Find who takes a leaver's place in a pending review. Nobody gets two places."""
        if entrant.security_id not in review.to_be_held:
            return entrant.security_id
        if entrant.cause is not ChangeCause.REFILL:
            return None
        barred = self._cannot_enter(day).union(review.to_be_held, review.dropped)
        waiting = (each for each in review.reserve if each not in barred and self._may_refill(each))
        return next(waiting, None)

    def _may_refill(self, security_id: str) -> bool:
        return self.following is None or security_id in self.following

    def _largest_first(
        self, security_ids: list[str], day: CalculationDay, rules: Rules
    ) -> list[str]:
        security_ids = sorted(security_ids)
        if len(security_ids) < 2:
            return security_ids
        candidates = self._candidates(as_of_open(day), rules, security_ids)
        # Where weights are equal, or come from a Python step, size is the market cap.
        by = rules.weighting.by
        sizes = candidates.numbers("market_cap" if by in (None, "equal") else by or "")
        return [security_ids[row] for row in np.argsort(-sizes, kind="stable")]

    def _enter_at_own_size(self, day: CalculationDay, rules: Rules, entrants: list[_Mover]) -> None:
        first_pick, in_force = next(iter(rules.picks), ""), self._reviews.in_force
        for entrant in entrants:
            pick = (in_force and in_force.pick_of(entrant.security_id)) or first_pick
            if self._membership.members and not self._is_member(entrant.security_id):
                self._membership.apply(_change(day, ChangeType.ENTERS, entrant))
            self._reviews.pending.add(entrant.security_id, pick, day.date, entrant.cause)

    def _warn_of_overfilling(
        self, day: CalculationDay, rules: Rules, leavers: list[_Mover], entrants: list[_Mover]
    ) -> None:
        refill = rules.between_reviews.refill
        refills = {each.security_id for each in entrants if each.cause is ChangeCause.REFILL}
        if not refill or not refills:
            return
        out = self._context.gone(day.date).union(_ids(leavers))
        for review in self._reviews.pending.reviews:
            joining = sorted(refills.difference(review.to_be_held))
            count = len({*review.to_be_held, *_ids(entrants)} - out)
            if joining and count > refill.to:
                self._context.warnings.append(
                    CalculationCode.REVIEW_OVERFILLED.finding(
                        f"it refills the index, and so joins the review of {review.id} too, which "
                        f"then has {count} picks and not {refill.to}",
                        "To keep the number, use `entry: leavers_value`, or the decision `remove`.",
                        security_id=joining[0],
                        date=day.date,
                    )
                )

    def _warn_of_waiting(self, day: CalculationDay, entrants: list[_Mover]) -> None:
        # A vacancy that lasts is told of only when it comes about.
        changes, review = self._membership.changes_on(day.date), self._reviews.in_force
        is_new = any(each.change in LEAVING for each in changes)
        is_new |= review is not None and review.dates.effective_date == day.previous
        for entrant in entrants:
            if entrant.cause is ChangeCause.FOLLOW or is_new:
                self._context.warnings.append(
                    CalculationCode.ENTRANT_WAITS.finding(
                        f"{entrant.why}, but nobody leaves whose value it could take",
                        "It waits for the next review. To put it in now, use the decision `add`.",
                        security_id=entrant.security_id,
                        date=day.date,
                    )
                )


def _ids(movers: list[_Mover]) -> list[str]:
    return [mover.security_id for mover in movers]


def _change(day: CalculationDay, change_type: ChangeType, mover: _Mover) -> MembershipChange:
    return MembershipChange(day.date, change_type, mover.security_id, mover.cause, mover.why)
