"""One engine for a day and for twenty years: a state and a last day in, records and a state out.

A calculation day, in order:
1. At the previous close's prices, each with a divisor reset that keeps the level:
   (a) leavers whose time is up, (b) committee decisions, (c) exits, (d) a top-up or flag change.
2. The other corporate actions.
3. The close.
4. A review's selection, fixing or switch.

Days on which nothing happens are closed together, as one block of prices.
"""

import datetime as dt
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import TypeVar

import numpy as np
import pyarrow as pa

from index_pipeline.calculation.basket import Basket
from index_pipeline.calculation.ledger import Cause, Ledger, ShareChange, Stretch
from index_pipeline.calculation.reviews import Reviews
from index_pipeline.calculation.state import Review, State
from index_pipeline.calculation.treatments import Opening
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.decisions import Decision
from index_pipeline.market.sql.universe import Universe
from index_pipeline.reference.action_types import EXITS
from index_pipeline.rulebooks.model import Rulebook

Event = TypeVar("Event", CorporateAction, Decision)


class NotInEffect(Exception):
    """The first review has not taken effect by the day on which the index is to start."""


class Calculation:
    """Runs from the close of `state.day`. `self.state` is the state after the last day closed."""

    def __init__(
        self,
        rulebook: Rulebook,
        universe: Universe,
        state: State,
        end: dt.date,
        standing: Mapping[str, Review] | None = None,
    ) -> None:
        self.rulebook, self.quotes, self.state = rulebook, universe.quotes, deepcopy(state)
        self.days = self.quotes.calendar.between(state.day + ONE_DAY, end)
        self.began, self.began_with_members = state.day, bool(state.members)
        self.committee = self.quotes.market.committee(rulebook.id)
        self.ledger = Ledger(rulebook.variants, self.quotes)
        self.basket = Basket(self.state, len(rulebook.variants), self.quotes, self.ledger)
        self.reviews = Reviews(
            rulebook, universe, self.committee, self.basket, self.state, end, standing or {}
        )
        self.warnings: list[Finding] = self.reviews.composer.warnings
        self._set_base_dates()

    def _set_base_dates(self) -> None:
        start = self.state.start
        self._base_dates = [
            max(start, self.state.base_dates[variant] or start) if start else dt.date.max
            for variant in self.rulebook.variants
        ]
        self.ledger.published_from[:] = self._base_dates

    def run(self) -> "Calculation":
        basket, reviews, dates = self.basket, self.reviews, self.days.tolist()
        if not dates:
            return self
        previous = self.state.day
        actions, decisions = self._agenda(previous, dates)
        self._catch_up(previous)
        waiting = 0  # the first day that is not yet closed
        for today, day in enumerate(dates):
            if self._opening_is_due(day, actions[today], decisions[today]):
                self._close(self.days[waiting:today])
                waiting = today
                self._open(day, previous, actions[today], decisions[today])
            special = basket.exit_prices or basket.cash.any() or day in self._base_dates
            if special or reviews.due_at_close(day):
                self._close(self.days[waiting:today])
                self._close_and_review(day, self.days[today : today + 1])
                waiting = today + 1
            previous = day
        self._close(self.days[waiting:])
        self.state.day = previous
        basket.save(self.state)
        return self

    def open_next_day(self) -> "Calculation":
        """Only steps 1 and 2 of the first day, to show what will open."""
        previous, day = self.state.day, self.days[0].item()
        [actions], [decisions] = self._agenda(previous, [day])
        self._catch_up(previous)
        self._open(day, previous, actions, decisions, provisional=True)
        return self

    def _catch_up(self, day: dt.date) -> None:
        """A closure announced late can move a review's day back to the last close."""
        if self.reviews.due_at_close(day):
            self.ledger.at(day, "close")
            self.reviews.after_close(day)

    def _agenda(
        self, previous: dt.date, dates: list[dt.date]
    ) -> tuple[list[list[CorporateAction]], list[list[Decision]]]:
        def by_day(events: Sequence[Event]) -> list[list[Event]]:
            days: list[list[Event]] = [[] for _ in dates]
            for event in events:
                if previous < event.date <= dates[-1]:
                    days[bisect_left(dates, event.date)].append(event)
            return days

        return by_day(self.quotes.market.actions(previous, dates[-1])), by_day(
            self.committee.decisions
        )

    def _opening_is_due(
        self, day: dt.date, actions: list[CorporateAction], decisions: list[Decision]
    ) -> bool:
        held, frozen = self.basket.held, self.reviews.frozen
        return (
            bool(decisions)
            or any(
                action.security_key in held or action.security_key in frozen for action in actions
            )
            or any(last_day < day for last_day, _ in self.basket.leaving.values())
            or self.reviews.due_at_open(day)
        )

    def _open(
        self,
        day: dt.date,
        previous: dt.date,
        actions: list[CorporateAction],
        decisions: list[Decision],
        provisional: bool = False,
    ) -> None:
        self.ledger.at(day, "open")
        rules, variants = self.rulebook.rules_on(day), self.rulebook.variants
        opening = Opening(self.basket, self.quotes, rules, variants, day, previous)
        if not provisional:
            self.reviews.refreeze(day, previous, decisions, actions)
        opening.release_leavers()
        for decision in decisions:
            opening.decide(decision)
        opening.exits(actions)
        self.reviews.before_open(day, previous)
        for action in actions:
            if action.type not in EXITS:
                try:
                    opening.adjust(action)
                except DataError as error:
                    # The child's first close is not known the evening before.
                    if not provisional or error.findings[0].code != "unpriced_spin_off":
                        raise
                    self.warnings += error.findings
        if len(self.basket):
            self.basket.check_level()

    def _close(self, days: np.ndarray) -> None:
        basket = self.basket
        if not len(days) or not len(basket):
            return
        prices, fx = self.quotes.prices_over(days, basket.codes)
        for code, price in basket.exit_prices.items():
            if code in basket.held:
                prices[:, basket.place(code)] = price
        converted = prices * fx
        # Not a matrix product, whose rounding would depend on how many days are closed at once.
        values = np.stack([(converted * shares).sum(axis=1) for shares in basket.shares], axis=1)
        if np.isnan(values).any():
            row = np.isnan(values).any(axis=1).argmax()
            basket.require_quotes(days[row].item(), basket.codes, prices[row], fx[row])
        levels = (values + basket.cash) / basket.divisors
        self.ledger.at(days[-1].item(), "close")
        if basket.cash.any() or not values.all():
            cause = Cause("dividend", "the day's dividends are reinvested across the index")
            basket.reset_divisors(cause, values[0] + basket.cash, values.min(axis=0))
        basket.mark(prices[-1], fx[-1])
        basket.levels = levels[-1]
        stretch = Stretch(days, basket.codes, prices, fx, basket.shares, basket.divisors, levels)
        self.ledger.stretches.append(stretch)

    def _close_and_review(self, day: dt.date, days: np.ndarray) -> None:
        if len(self.basket):
            self._close(days)
            self._rebase(day)
            self.reviews.after_close(day)
            return
        self.ledger.at(day, "close")
        self.reviews.after_close(day)
        if day == self.state.start and not self.rulebook.rules_on(day).reviews.months:
            self.reviews.begin_by_flag(day)
        if not len(self.basket):
            if day == self.state.start:
                raise NotInEffect
            return
        self.state.start = self.state.start or day
        self._set_base_dates()
        self.basket.divisors = self.basket.value()  # any level will do until the base date
        self._close(days)
        self._rebase(day)

    def _rebase(self, day: dt.date) -> None:
        """Scale the variants whose base date it is to their base values."""
        basket = self.basket
        if not (starting := np.array(self._base_dates) == day).any():
            return
        bases = np.array([variant.base_value for variant in self.rulebook.bases.values()])
        basket.divisors = np.where(starting, basket.value() / bases, basket.divisors)
        basket.levels = np.where(starting, bases, basket.levels)
        last = self.ledger.stretches[-1]
        self.ledger.stretches[-1] = last._replace(
            divisors=basket.divisors, levels=basket.levels[None]
        )
        zero, marks = np.zeros_like(basket.shares), basket.marks.copy()
        change = ShareChange(basket.codes, basket.fx, zero, basket.shares, marks, marks, zero)
        self.ledger.shares_changed(Cause("start", "the first holdings"), change)

    def levels(self) -> pa.Table | None:
        return self.ledger.levels(self.rulebook.latest_rules.prices.level_decimals)

    def tables(self) -> dict[str, pa.Table]:
        tables = {
            "levels": self.levels(),
            "holdings": self.ledger.holdings(),
            "share_changes": self.ledger.share_changes(),
            "divisor_changes": self.ledger.divisor_changes(),
            **self.reviews.composer.log.tables(),
        }
        return {name: rows for name, rows in tables.items() if rows is not None and len(rows)}
