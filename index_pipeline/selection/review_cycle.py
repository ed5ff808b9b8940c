"""The life of a review: its selection, its fixing, the picks that drop out, and the rebalance."""

import datetime as dt
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.market.calendars import WEEKDAYS
from index_pipeline.market.decisions import Decision
from index_pipeline.market.missing import keys_of, require_quotes
from index_pipeline.market.period import CalculationDay
from index_pipeline.market.sql.universe import Universe
from index_pipeline.reference.action_types import EXITS
from index_pipeline.reference.terms import DecisionType, Moment, ReviewKind
from index_pipeline.review.outcome import KeptReview, Review, days_read_for_weights
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.passes import EventType
from index_pipeline.selection.membership import Membership, gone_by
from index_pipeline.selection.records import SelectionLog
from index_pipeline.selection.run_review import hold_selection
from index_pipeline.selection.state import SelectionState
from index_pipeline.selection.timetable import FlagChange, Timetable, is_skipped


class ReviewCycle:
    """Takes an index's reviews through their days, and changes its membership at each rebalance.

    The reviews in `kept` are taken as they were published. A top-up follows from the exits, so it
    is kept only if it still falls on its day, with the same securities.
    """

    def __init__(
        self,
        rulebook: Rulebook,
        universe: Universe,
        membership: Membership,
        state: SelectionState,
        timetable: Timetable,
        flag_changes: list[FlagChange],
        kept: Mapping[str, KeptReview],
        unweighted: Mapping[str, Collection[str]],
    ) -> None:
        self._rulebook = rulebook
        self._universe = universe
        self._quotes = universe.quotes
        self._committee = universe.quotes.market.committee(rulebook.id)
        self._membership = membership
        self._coming = deque(timetable.coming)
        self._flag_changes = deque(flag_changes)
        self._kept = kept
        self._unweighted = unweighted
        self.last_review = state.last_review
        self.pending = timetable.pending
        self.in_force = state.review_in_force
        self.log = SelectionLog(universe)

    def after_close(self, day: dt.date) -> None:
        """Select, fix and put into effect whatever is due at a day's close."""
        while self._coming and self._coming[0].selection_date <= day:
            self._begin_scheduled(replace(self._coming.popleft(), selection_date=day))
        for review in self.pending:
            if not review.is_fixed and review.dates.fixing_date <= day:
                review.dates = replace(review.dates, fixing_date=day)
                self._fix(review, self._gone(day), day, Moment.CLOSE)
        while self.pending and self._may_rebalance(self.pending[0], day):
            review = self.pending.pop(0)
            review.dates = replace(review.dates, effective_date=day)
            self._rebalance(review, day, Moment.CLOSE)

    def begin_by_flag(self, day: dt.date) -> None:
        """Choose the first members of an index that has no scheduled reviews."""
        kept = self._kept.get(_unscheduled_id(ReviewKind.FLAG_CHANGE, day))
        review = replace(kept.review) if kept else self._select_by_flag(day, day)
        self._fix(review, self._gone(day), day, Moment.CLOSE)
        self._rebalance(review, day, Moment.CLOSE)

    def drop_gone_picks(self, day: CalculationDay, decisions: list[Decision]) -> None:
        """Take the day's removals and exits out of the reviews that are fixed."""
        for decision in decisions:
            if decision.action in (DecisionType.REMOVE, DecisionType.REPLACE):
                self._drop(decision.security_id, day.date, decision.action, None)
        for action in day.actions:
            if action.type in EXITS:
                self._drop(action.security_id, day.date, action.type, str(action))

    def before_open(self, day: CalculationDay) -> None:
        """Hold a top-up, or a review for a changed flag. Either holds from the previous close."""
        turned = self._flags_turned(day.date)
        if not self._membership.members:
            return
        review = self._kept_flag_change(day) or self._flag_change(day, turned) or self._top_up(day)
        if not review:
            return
        # Members that leave at a price tonight are weighted with the rest. One whose exit was
        # loaded late is still a member too, but has no size any more.
        staying = self._membership.members - self._quotes.exited(day.previous).keys()
        staying_ids = {self._quotes.securities.id_list[key] for key in staying}
        self._fix(review, self._gone(day.date) - staying_ids, day.date, Moment.OPEN)
        review.dates = replace(review.dates, effective_date=day.previous)
        self._rebalance(review, day.date, Moment.OPEN)

    def _gone(self, day: dt.date) -> set[str]:
        return gone_by(day, self._quotes, self._committee)

    def _begin_scheduled(self, dates: ReviewDates) -> None:
        self.last_review = dates.review
        if dates.review in self._kept:
            self.pending.append(replace(self._kept[dates.review].review, dates=dates))
        elif not is_skipped(dates, self._rulebook, self.in_force):
            self.pending.append(self._select(ReviewKind.SCHEDULED, dates, dates.selection_date))

    def _select(self, kind: ReviewKind, dates: ReviewDates, classified_on: dt.date) -> Review:
        review, selection = hold_selection(
            kind, dates, classified_on, self._membership.keys(), self._rulebook, self._universe
        )
        self.log.add_selection(review, selection)
        return review

    def _fix(self, review: Review, gone: set[str], day: dt.date, moment: Moment) -> None:
        """Settle which picks are to be weighted."""
        kept = self._kept.get(review.id)
        if kept and kept.review.picks.keys() == review.picks.keys():
            review.incoming = [each for each in kept.shares_at_fixing if each not in gone]
            self.log.add_picks(review, review.incoming)
            self.log.add_event(EventType.KEPT_FIXING, review, day, moment)
            return
        to_weight = sorted(review.picks.keys() - gone)
        unweighted = self._unweighted.get(review.id, ())
        review.incoming = [each for each in to_weight if each not in unweighted]
        rules = self._rulebook.rules_on(review.classified_on)
        self.log.days_read += days_read_for_weights(review.dates, review.classified_on, rules)
        self.log.add_picks(review, to_weight)
        self.log.add_event(EventType.FIXING, review, day, moment)

    def _drop(self, security_id: str, day: dt.date, cause: str, detail: str | None) -> None:
        for review in self.pending:
            if review.incoming and security_id in review.incoming:
                review.incoming = [each for each in review.incoming if each != security_id]
                self.log.add_drop(review, day, security_id, cause, detail)

    def _may_rebalance(self, review: Review, day: dt.date) -> bool:
        if not review.is_fixed or review.dates.effective_date > day:
            return False
        waits = self._rulebook.rules_on(review.classified_on).reviews.wait_for_exchanges
        if not waits or review.id in self._kept:
            return True
        keys = np.append(self._membership.keys(), keys_of(review.incoming or [], self._quotes))
        securities, calendars = self._quotes.securities, self._quotes.market.calendars
        exchanges, exchange_of_row = securities.labels("exchange")
        used = np.unique(exchange_of_row[securities.rows(keys, np.datetime64(day))])
        return all(calendars[exchanges[each] or WEEKDAYS].is_full_session(day) for each in used)

    def _rebalance(self, review: Review, day: dt.date, moment: Moment) -> None:
        if not review.incoming:
            finding = CalculationCode.NO_MEMBERS.finding(
                f"every pick of the review of {review.id} is gone",
                "Check the exits.",
                date=review.dates.effective_date,
            )
            raise DataError([finding])
        is_top_up = review.kind is ReviewKind.TOP_UP
        self._membership.rebalance_to(review.incoming, picks_children=not is_top_up)
        self.log.add_rebalance(review, day, moment)
        if not is_top_up:
            self.in_force = replace(review, incoming=None)

    def _flags_turned(self, day: dt.date) -> dict[int, bool]:
        """The new value of the membership flag, by key, for each security whose flag changes."""
        turned = {}
        while self._flag_changes and self._flag_changes[0].date <= day:
            change = self._flag_changes.popleft()
            if change.flag == self._rulebook.rules_on(day).reviews.on_change_of:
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
        require_quotes(day.previous, joining, prices, fx, self._quotes)
        return self._select_by_flag(day.date, day.previous)

    def _select_by_flag(self, day: dt.date, priced_on: dt.date) -> Review:
        review_id = _unscheduled_id(ReviewKind.FLAG_CHANGE, day)
        dates = ReviewDates(review_id, priced_on, priced_on, priced_on)
        return self._select(ReviewKind.FLAG_CHANGE, dates, classified_on=day)

    def _top_up(self, day: CalculationDay) -> Review | None:
        in_force = self.in_force
        if not in_force or not in_force.reserve:
            return None
        wanted = self._rulebook.rules_on(day.date).reviews.top_up_to or 0
        vacancies = wanted - len(self._membership.members)
        if vacancies <= 0:
            return None
        members = self._membership.security_ids()
        waiting = [each for each in in_force.reserve if each not in members]
        gone = self._gone(day.date) if waiting else set()
        added = [each for each in waiting if each not in gone][:vacancies]
        if not added:
            return None
        pick_of = in_force.picks | in_force.reserve
        picks = {each: pick_of.get(each, "") for each in members + added}
        review_id = _unscheduled_id(ReviewKind.TOP_UP, day.date)
        dates = ReviewDates(review_id, in_force.dates.selection_date, day.previous, day.previous)
        return Review(ReviewKind.TOP_UP, dates, in_force.classified_on, in_force.incumbents, picks)


def _unscheduled_id(kind: ReviewKind, day: dt.date) -> str:
    return f"{kind} {day}"
