"""The life of a review: selection, fixing, the days that its shares are frozen, and the switch."""

import datetime as dt
from collections import deque
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from index_pipeline.calculation.basket import Basket, codes_of
from index_pipeline.calculation.composition import Composer
from index_pipeline.calculation.ledger import Cause
from index_pipeline.calculation.standing import splits_across_fixing
from index_pipeline.calculation.state import Review, State
from index_pipeline.calculation.treatments import share_factor, treatment_of
from index_pipeline.common.arrow import union
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.decisions import Committee, Decision
from index_pipeline.market.sql.universe import Universe, UniverseDay
from index_pipeline.reference.action_types import EXITS
from index_pipeline.review.schedule import ReviewDates, scheduled
from index_pipeline.rulebooks.model import Rulebook

Value = TypeVar("Value")


def _without(by_name: dict[str, Value], gone: set[str]) -> dict[str, Value]:
    kept = by_name.copy()
    for name in gone:
        kept.pop(name, None)
    return kept


class Reviews:
    """An index's reviews from `state` to `end`. Those in `standing` are taken as they were.

    A top-up follows from the exits, so it stands only if it still falls on its day, with its names.
    """

    def __init__(
        self,
        rulebook: Rulebook,
        universe: Universe,
        committee: Committee,
        basket: Basket,
        state: State,
        end: dt.date,
        standing: Mapping[str, Review],
    ) -> None:
        self._rulebook, self._quotes, self._basket = rulebook, universe.quotes, basket
        self._state, self._standing = state, standing
        self.composer = Composer(rulebook, universe, committee)
        self._coming = deque(self._schedule(end))
        self.frozen: set[int] = set()  # every security with frozen shares
        self.stood: set[str] = set()  # those of `standing` that were taken as they were
        self._note_frozen()
        flags = {version.rules.reviews.on_change_of for version in rulebook.versions}
        for flag in filter(None, flags):
            # Only classifications are read as of the day that opens, and not the close before.
            if (table := self._quotes.market.table_having(flag)) not in ("classifications", None):
                message = "reviews.on_change_of needs this flag in classifications"
                fault = Finding("misplaced_flag", "error", message, "Move the column there.")
                raise DataError([replace(fault, file=table, column=flag)])
        self._flag_changes = deque(
            sorted(
                (day, flag, code, value)
                for flag in filter(None, flags)
                for day, code, value in self._quotes.market.flag_changes(flag)
                if day > state.day
            )
        )
        self._standing_openings = {
            self._quotes.calendar.after(review.dates.effective_date): review
            for review in standing.values()
            if review.kind == "flag_change" and review.dates.effective_date > state.day
            if review.classified_on != review.dates.effective_date
        }
        universe.prepare(day for day in self._days_needed() if state.day < day.date <= end)

    def _schedule(self, end: dt.date) -> list[ReviewDates]:
        state = self._state
        first = min([state.last_review, *(review.dates.review for review in state.pending)])
        since = dt.date.fromisoformat(f"{first}-01")
        calendars = self._quotes.market.calendars
        months = {
            d.review: d for d in scheduled(self._rulebook, calendars, since, add_months(end, 12))
        }
        for review in state.pending:  # a closure announced since may have moved its days
            if now := months.get(review.dates.review):
                fixing_date = review.dates.fixing_date if review.fixed else now.fixing_date
                review.dates = replace(
                    now, selection_date=review.classified_on, fixing_date=fixing_date
                )
        stood = [
            self._on_sessions(review.dates, months.get(review.dates.review))
            for review in self._standing.values()
            if review.kind == "scheduled"
        ]
        latest = max([state.last_review, *(dates.review for dates in stood)])
        return stood + [
            d for d in months.values() if d.review > latest and d.effective_date >= state.day
        ]

    def _on_sessions(self, dates: ReviewDates, now: ReviewDates | None) -> ReviewDates:
        """A standing review keeps its days, but for one that has since become a closure."""
        calendar, days = self._quotes.calendar, list[dt.date]()
        for name in ("effective_date", "fixing_date", "selection_date"):
            day = getattr(dates, name)
            if not calendar.is_session(day):
                day = getattr(now, name) if now else calendar.before(day)
            days.append(min([day, *days]))
        return ReviewDates(dates.review, *reversed(days))

    def _days_needed(self) -> list[UniverseDay]:
        dates = [review.dates for review in self._state.pending if not review.fixed]
        return [
            UniverseDay(each.review, day, each.selection_date)
            for each in [*dates, *self._coming]
            if each.review not in self._standing
            for day in (each.selection_date, each.fixing_date)
        ]

    def _note_frozen(self) -> None:
        names = [name for review in self._state.pending for name in review.frozen or ()]
        self.frozen = set(codes_of(names, self._quotes).tolist())

    def due_at_close(self, day: dt.date) -> bool:
        if self._coming and self._coming[0].selection_date <= day:
            return True
        return any(
            (review.dates.effective_date if review.fixed else review.dates.fixing_date) <= day
            for review in self._state.pending
        )

    def after_close(self, day: dt.date) -> None:
        state = self._state
        while self._coming and self._coming[0].selection_date <= day:
            dates = replace(self._coming.popleft(), selection_date=day)
            state.last_review = dates.review
            if dates.review in self._standing:
                state.pending.append(replace(self._standing[dates.review], dates=dates, fixed=None))
            elif not self._is_skipped(dates):
                state.pending.append(
                    self.composer.select("scheduled", dates, day, self._basket.codes)
                )
        for review in state.pending:
            if not review.fixed and review.dates.fixing_date <= day:
                review.dates = replace(review.dates, fixing_date=day)
                self._fix(review, self.composer.gone(day))
        while state.pending and self._may_switch(state.pending[0], day):
            self._switch(state.pending.pop(0), day)
        self._note_frozen()

    def _is_skipped(self, dates: ReviewDates) -> bool:
        skip, in_force = (
            self._rulebook.rules_on(dates.selection_date).reviews.skip,
            self._state.in_force,
        )
        return bool(skip and in_force and skip.applies(dates.month, in_force.found))

    def _fix(self, review: Review, gone: set[str]) -> None:
        stood = self._standing.get(review.dates.review)
        if not stood or stood.picks.keys() != review.picks.keys():
            review.fixed = self.composer.weigh(review, _without(review.picks, gone))
            review.frozen = _without(review.fixed, gone)
            return
        self.stood.add(review.dates.review)
        review.fixed, review.frozen = stood.fixed, _without(stood.fixed or {}, gone)
        day, cause = review.dates.fixing_date, Cause("split", "corrected across the fixing day")
        for name, factor in splits_across_fixing(stood, day, self._quotes).items():
            if name in review.frozen:
                review.frozen[name] *= factor
                self.composer.log.refrozen(day, review, name, cause, review.frozen[name])

    def _may_switch(self, review: Review, day: dt.date) -> bool:
        if not review.fixed or review.dates.effective_date > day:
            return False
        waits = self._rulebook.rules_on(review.classified_on).reviews.wait_for_exchanges
        if not waits or review.dates.review in self._standing:
            return True
        codes = union(self._basket.codes, codes_of(review.frozen or {}, self._quotes))
        securities, calendars = self._quotes.securities, self._quotes.market.calendars
        names, places = securities.labels("exchange")
        exchanges = {names[at] for at in places[securities.rows(codes, np.datetime64(day))]}
        return all(calendars[exchange or "weekdays"].is_full_session(day) for exchange in exchanges)

    def _switch(self, review: Review, day: dt.date) -> None:
        basket, frozen = self._basket, review.frozen
        if not frozen:
            message = f"every pick of the review of {review.dates.review} is gone"
            raise DataError([Finding("no_members", "error", message, "Check the exits.", date=day)])
        review.dates = replace(review.dates, effective_date=day)
        cause = Cause("review" if review.kind == "scheduled" else review.kind, review.dates.review)
        change = codes_of(frozen, self._quotes), np.array(list(frozen.values())), day, cause
        if len(basket):
            with basket.keeping_level(cause):
                basket.take(*change)
            basket.check_level()
        else:
            basket.take(*change)
        self.composer.log.took_effect(review)
        if review.kind != "top_up":
            # A spun-off company that was picked is there to stay.
            basket.leaving = {c: why for c, why in basket.leaving.items() if why[1] != "spin_off"}
            self._state.in_force = replace(review, fixed=None, frozen=None)

    def refreeze(
        self,
        day: dt.date,
        previous: dt.date,
        decisions: list[Decision],
        actions: list[CorporateAction],
    ) -> None:
        """Carry frozen shares through a day's events."""
        rules = self._rulebook.rules_on(day).actions
        followed = {*EXITS, *rules.adjust_frozen_for}
        prices: dict[int, float] = {}
        for decision in decisions:
            if decision.action in ("remove", "replace"):
                self._multiply_frozen(day, decision.security_id, Cause(decision.action), 0.0)
        for action in actions:
            if action.security_key not in self.frozen or action.type not in followed:
                continue
            cause = Cause(action.type, str(action))
            if action.type in EXITS:
                self._multiply_frozen(day, action.security_id, cause, 0.0)
            elif (treatment := treatment_of(action, rules)) != "ignore":
                if action.security_key not in prices:
                    prices[action.security_key] = self._quotes.prices_on(
                        previous, np.array([action.security_key])
                    )[0][0]
                price = prices[action.security_key]
                prices[action.security_key] = self._quotes.theoretical_price(action, price)
                factor = share_factor(action, treatment, price, prices[action.security_key])
                self._multiply_frozen(day, action.security_id, cause, float(factor))

    def _multiply_frozen(self, day: dt.date, name: str, cause: Cause, factor: float) -> None:
        for review in self._state.pending:
            if review.frozen and name in review.frozen and factor != 1:
                review.frozen[name] *= factor
                self.composer.log.refrozen(day, review, name, cause, review.frozen[name])
                if not factor:
                    del review.frozen[name]
                    self.frozen.discard(self._quotes.securities.key_of[name])

    def due_at_open(self, day: dt.date) -> bool:
        flag_changed = bool(self._flag_changes) and self._flag_changes[0][0] <= day
        return flag_changed or day in self._standing_openings or self._vacancies(day) > 0

    def _vacancies(self, day: dt.date) -> int:
        if not (self._state.in_force and self._state.in_force.reserve):
            return 0
        return (self._rulebook.rules_on(day).reviews.top_up_to or 0) - len(self._basket)

    def before_open(self, day: dt.date, previous: dt.date) -> None:
        """A top-up or a change of the membership flag, effective at the previous close."""
        turned = []
        while self._flag_changes and self._flag_changes[0][0] <= day:
            _, flag, code, value = self._flag_changes.popleft()
            if flag == self._rulebook.rules_on(day).reviews.on_change_of:
                turned.append((code, value))
        if not len(self._basket):
            return
        if stood := self._standing_openings.get(day):
            review = deepcopy(stood)
        elif turned:
            joining = np.array([code for code, value in dict(turned).items() if value], int)
            self._basket.require_quotes(
                previous, joining, *self._quotes.prices_on(previous, joining)
            )
            review = self._select_by_flag(day, previous)
        elif topped_up := self._top_up(day, previous):
            review = topped_up
        else:
            return
        # Those that leave at a price today are still members, and are weighted with the rest.
        # One whose exit was loaded late is still held too, but has no size any more.
        staying = self._basket.held - self._quotes.exited(previous).keys()
        names = self._quotes.securities.id_list
        self._fix(review, self.composer.gone(day) - {names[code] for code in staying})
        self._switch(review, previous)

    def _select_by_flag(self, day: dt.date, priced_on: dt.date) -> Review:
        dates = ReviewDates(f"flag_change {day}", priced_on, priced_on, priced_on)
        return self.composer.select("flag_change", dates, day, self._basket.codes)

    def begin_by_flag(self, day: dt.date) -> None:
        """The first members of an index that has no scheduled reviews."""
        stood = self._standing.get(f"flag_change {day}")
        review = deepcopy(stood) if stood else self._select_by_flag(day, day)
        self._fix(review, self.composer.gone(day))
        self._switch(review, day)

    def _top_up(self, day: dt.date, previous: dt.date) -> Review | None:
        in_force, vacancies = self._state.in_force, self._vacancies(day)
        if not in_force or vacancies <= 0:
            return None
        members = [self._quotes.securities.id_list[code] for code in self._basket.codes]
        waiting = [name for name in in_force.reserve if name not in members]
        gone = self.composer.gone(day) if waiting else set()
        added = [name for name in waiting if name not in gone][:vacancies]
        if not added:
            return None
        known = in_force.picks | in_force.reserve
        dates = ReviewDates(f"top_up {day}", in_force.dates.selection_date, previous, previous)
        picks = {name: known.get(name, "") for name in members + added}
        return Review("top_up", dates, in_force.classified_on, in_force.incumbents, picks)
