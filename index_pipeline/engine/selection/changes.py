"""The day's one list of changes: who is to leave and who is to enter, whatever the rule.

`Upkeep` has the rulebook's settings for it. `baskets` makes the changes, in the index and in its
pending reviews alike.
"""

from itertools import zip_longest

import numpy as np

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.common.schema.passes import ChangeCause
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.market.period import CalculationDay, Period
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.candidates_of import candidates_of
from index_pipeline.engine.review.change_days import (
    as_of_close,
    as_of_open,
    dates_of,
    days_of_change,
)
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.selection.baskets import Baskets, Change
from index_pipeline.engine.selection.blank_inputs import warnings_of_blank_leavers
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.exits import children_to_add
from index_pipeline.engine.selection.member_rules import only_keeps
from index_pipeline.engine.selection.membership import Mover
from index_pipeline.engine.selection.review_cycle import ReviewCycle
from index_pipeline.engine.selection.unscheduled import UnscheduledReviews
from index_pipeline.engine.selection.warnings import warnings_of_excluded
from index_pipeline.rulebooks.between_reviews import EntrySize
from index_pipeline.rulebooks.conditions import Comparison, in_words, leaves
from index_pipeline.rulebooks.rules import Rules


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
    spin_offs = market.actions(period.last_close, period.days[-1].date, ActionType.SPIN_OFF)
    days_after = [calendar.after(calendar.on_or_after(action.date)) for action in spin_offs]
    return days_of_change(flags, period, context.rulebook, market, days_after)


class DailyChanges:
    """Works out each day's changes, and has them made."""

    def __init__(
        self,
        context: SelectionContext,
        reviews: ReviewCycle,
        unscheduled: UnscheduledReviews,
        following: list[str] | None,
        days: list[CalculationDay],
    ) -> None:
        self._context = context
        self._reviews, self._unscheduled = reviews, unscheduled
        self._membership = context.membership
        self._days = {day.date for day in days}
        # The securities that met `follow` when it was last read.
        self.following = None if following is None else set(following)

    def before_open(self, day: CalculationDay, rules: Rules) -> None:
        """Make the changes that the rules ask for, after the day's decisions and exits."""
        reviews, unscheduled, upkeep = self._reviews, self._unscheduled, rules.upkeep
        leavers, followed = self._followed(day, rules)
        refills = [] if upkeep.refill_reweights else self._refills(day, rules, leavers, followed)
        # Lists of members date a review's changes on the first day after its effective day.
        is_of_review = reviews.took_effect_on(day.previous) and self._differ(leavers, followed)
        review = unscheduled.review_for_flags(day)
        if not review and is_of_review and self._can_reweight(day, rules):
            review = unscheduled.reweighting(
                ReviewKind.FLAG_CHANGE, day, leavers, followed + refills
            )
        own_refills = refills
        if review:
            unscheduled.hold_before_open(review, day)
            # What a selection has left short, or a restatement has kept so, is still to be filled.
            own_refills = (
                [] if upkeep.refill_reweights else self._refills(day, rules, leavers, followed)
            )
        if upkeep.refill_reweights and (top_up := self._refills(day, rules, [], [])):
            self._context.warnings.extend(warnings_of_excluded(top_up, day.date, self._context))
            unscheduled.hold_before_open(
                unscheduled.reweighting(ReviewKind.TOP_UP, day, [], top_up), day
            )

        if leavers or followed or refills or own_refills:
            entry = EntrySize.OWN_SIZE if review else rules.between_reviews.entry
            may_wait = entry is EntrySize.LEAVERS_VALUE and not is_of_review
            baskets = Baskets(self._context, reviews, day, rules, self.following)
            changes = self._paired(baskets, entry, leavers, followed + refills)
            own = (
                self._paired(baskets, entry, leavers, followed + own_refills) if review else changes
            )
            baskets.change_index(own, may_wait)
            baskets.change_pending_reviews(changes, may_wait)
            self._follow_children_from_tomorrow(day, rules, followed)

    def _follow_children_from_tomorrow(
        self, day: CalculationDay, rules: Rules, entrants: list[Mover]
    ) -> None:
        """A parent that has only just entered brings its child, which was taken for an entrant."""
        children = {each.other_security_id for each in children_to_add(self._context, day, rules)}
        for name in children.intersection(each.security_id for each in entrants):
            if name and self.following and not self._membership.holds(name):
                self.following.discard(name)

    def change_to(self, review: Review, day: CalculationDay) -> None:
        """Make the members those of a review that keeps the weights."""
        rules = self._context.rules_of(review)
        members = set(self._membership.security_ids())
        leavers = [
            Mover(each, ChangeCause.SELECTION, f"the review of {review.id} did not pick it")
            for each in sorted(members - review.picks.keys())
        ]
        entrants = [
            Mover(each, ChangeCause.SELECTION, f"the review of {review.id} picked it")
            for each in sorted(review.picks.keys() - members - self._context.gone(day.date))
        ]
        staying = members & review.picks.keys()
        self._membership.keep(e for e in staying if not only_keeps(review, e, self._context))
        baskets = Baskets(self._context, self._reviews, day, rules, self.following)
        changes = self._paired(baskets, rules.between_reviews.entry, leavers, entrants)
        baskets.change_index(changes, may_wait=False)

    def _differ(self, leavers: list[Mover], entrants: list[Mover]) -> bool:
        """Whether these change the members."""
        holds = self._membership.holds
        anyone_leaves = any(holds(each.security_id) for each in leavers)
        return anyone_leaves or not all(holds(each.security_id) for each in entrants)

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

    def _followed(self, day: CalculationDay, rules: Rules) -> tuple[list[Mover], list[Mover]]:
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
        leaving = {e for e in before - self.following if self._membership.may_leave(e, day.date)}
        if leaving:
            candidates = self._candidates(as_of_open(day), rules, sorted(leaving))
            self._context.warnings.extend(warnings_of_blank_leavers(candidates, day.date))
        spin_offs = children_to_add(self._context, day, rules)
        children = [action for action in spin_offs if action.security_id not in leaving]
        self.following -= {action.other_security_id or "" for action in children} - before
        self._membership.keep(self.following - before)
        words = in_words(condition)
        leavers = [
            Mover(security_id, ChangeCause.FOLLOW, f"it no longer meets: {words}")
            for security_id in sorted(before - self.following)
            if security_id in self._context.quotes.securities.key_of
        ]
        entrants = [
            Mover(security_id, ChangeCause.FOLLOW, f"it now meets: {words}")
            for security_id in sorted(self.following - before - self._context.barred(day.date))
        ]
        return leavers, entrants

    def _can_reweight(self, day: CalculationDay, rules: Rules) -> bool:
        """Whether the review in force was fixed at the last close, and weighted as `rules` do."""
        review = self._reviews.in_force
        if not review or review.dates.fixing_date != day.previous:
            return False
        own = self._context.rules_of(review)
        return (own.weighting, own.columns) == (rules.weighting, rules.columns)

    def _refills(
        self, day: CalculationDay, rules: Rules, leavers: list[Mover], entrants: list[Mover]
    ) -> list[Mover]:
        """The best of the reserve, for the vacancies that these changes leave."""
        upkeep, in_force, membership = rules.upkeep, self._reviews.in_force, self._membership
        refill = upkeep.refill
        if not refill or not in_force:
            return []
        leaving = sum(membership.may_leave(each.security_id, day.date) for each in leavers)
        entering = sum(not membership.holds(each.security_id) for each in entrants)
        vacancies = refill.to - (len(membership.members) - leaving + entering)
        waiting = [
            each for each in in_force.reserve if vacancies > 0 and not membership.holds(each)
        ]
        if not waiting:
            return []
        barred = self._context.barred(day.date, excluded_too=not upkeep.refill_reweights)
        barred.update(mover.security_id for mover in leavers + entrants)
        if self.following is not None and not upkeep.refill_reweights:
            barred |= set(waiting) - self.following
        waiting = [each for each in waiting if each not in barred]
        if waiting and refill.by:
            waiting.sort()
            ranked_on = self._context.quotes.calendar.before(day.date, refill.sessions_before)
            candidates = self._candidates(as_of_close(ranked_on), rules, waiting)
            waiting = [
                waiting[row] for row in candidates.ranked(np.arange(len(waiting)), refill.by)
            ]
        why = f"it is the best of the reserve, and the index has fewer than {refill.to} members"
        return [Mover(security_id, ChangeCause.REFILL, why) for security_id in waiting[:vacancies]]

    def _paired(
        self, baskets: Baskets, entry: EntrySize, leavers: list[Mover], entrants: list[Mover]
    ) -> list[Change]:
        """List the changes. With `leavers_value`, newcomers are paired with places, by size."""
        places: list[str] = []
        if entry is EntrySize.LEAVERS_VALUE and entrants:
            # The index comes first. What it does not need may still serve a pending review.
            in_index, in_reviews = baskets.places_left_by(leavers)
            by_id = {each.security_id: each for each in entrants}
            members = {each for each in by_id if self._membership.holds(each)}
            others = [each for each in by_id if each not in members]
            # With too few places, the reserve's order counts, and not its size.
            spare = {e for e in others[len(in_index) :] if by_id[e].cause is ChangeCause.REFILL}
            places, newcomers = (
                [each for group in groups for each in self._largest_first(group, baskets)]
                for groups in ((in_index, in_reviews), (set(others) - spare, members))
            )
            paired = [by_id[each] for each in newcomers[: len(places)]]
            entrants = paired + [each for each in entrants if each not in paired]
        entries = zip_longest(entrants, places[: len(entrants)])
        return [Change(mover, True, place) for mover, place in entries] + [
            Change(mover, enters=False) for mover in leavers
        ]

    def _largest_first(self, unordered: set[str], baskets: Baskets) -> list[str]:
        security_ids, rules = sorted(unordered), baskets.rules
        if len(security_ids) < 2:
            return security_ids
        candidates = self._candidates(as_of_open(baskets.day), rules, security_ids)
        # Where weights are equal, or come from a Python step, size is the market cap.
        by = rules.weighting.by
        sizes = candidates.numbers("market_cap" if by in (None, "equal") else by or "")
        return [security_ids[row] for row in np.argsort(-sizes, kind="stable")]
