"""Proves an index of securities, by walking each variant from one close to the next.

1. The record's trades before the open are made, and each must have a cause (`opening`).
2. The day's actions are worked out from the input rows alone (`book`).
3. The holdings that result must be the published ones, and must open at yesterday's level.
4. At the input's closes they must give today's level.
5. Any rebalance after the close is made. What it holds is judged in `reviews`.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from index_pipeline.common.arrow import as_tuples, to_numpy
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.proof.book import Book
from index_pipeline.proof.case import Case
from index_pipeline.proof.estimates import confirmations_by_day, confirmed_points
from index_pipeline.proof.events import EXITS, Action
from index_pipeline.proof.feeds import prove_feeds
from index_pipeline.proof.first_holdings import judge_first_holdings
from index_pipeline.proof.index_facts import prove_index_facts
from index_pipeline.proof.opening import Opening, rebalance
from index_pipeline.proof.phases import require_steps, whole_rebalance
from index_pipeline.proof.record import Evening, Result
from index_pipeline.proof.resizing import prove_resizing
from index_pipeline.proof.reviews import Reviews
from index_pipeline.proof.standing import StandingRules
from index_pipeline.proof.timetable import prove_timetable
from index_pipeline.proof.unread import prove_nothing_is_unread
from index_pipeline.proof.verdict import Statement, Verdict, all_are_same, are_same
from index_pipeline.rulebooks.model import Rulebook


def prove_basket(
    rulebook: Rulebook,
    market: MarketData,
    universe_from: Callable[[dt.date], Universe],
    result: Result,
    verdict: Verdict,
) -> None:
    """Judge every statement about a result, and add the outcomes to `verdict`."""
    case = Case(rulebook, market, universe_from, result, verdict)
    walk = _Walk(case)
    for variant in rulebook.variants:
        walk.through(variant)
    walk.compare_prices()
    prove_timetable(case)
    prove_index_facts(case)
    prove_resizing(case)
    prove_nothing_is_unread(case)
    prove_feeds(case)
    if not result.before and case.lead_in:  # the first holdings rest on it
        prove_basket(rulebook, market, universe_from, case.lead_in.result, verdict)


class _Walk:
    """The days of a result, with what the inputs say of each."""

    def __init__(self, case: Case) -> None:
        self._case, self._record, self._facts = case, case.record, case.facts
        self._standing = StandingRules(case)
        self._reviews = Reviews(case, self._standing)
        self._prices, self._fx = case.facts.quotes(self._record.dates, self._record.keys)
        self._published_prices = to_numpy(self._record.holdings["price"])
        self._published_fx = to_numpy(self._record.holdings["fx"])
        self._has_blanks = bool(np.isnan(self._prices).any())
        self._levels: dict[str, dict[dt.date, list[float]]] = defaultdict(dict)
        columns = "variant", "date", "level", "unrounded_level", "divisor"
        for variant, day, *figures in as_tuples(self._record.own("levels"), *columns):
            self._levels[variant][day] = figures
        self._keys_before, self._keys_after = map(
            self._keys_of, (case.result.before, case.result.after)
        )
        self._actions, self._confirmed = self._actions_by_day(), confirmations_by_day(case)
        # The days that can have a duty to trade, though the record shows none.
        self._due = {day for day, own in self._actions.items() if any(a.type in EXITS for a in own)}
        self._due |= {case.calendar.after(day) for day in self._due} | self._standing.days
        self._due |= {case.calendar.on_or_after(each.date) for each in case.facts.decisions}

    def _actions_by_day(self) -> dict[dt.date, list[Action]]:
        case = self._case
        is_involved = np.zeros(len(case.ids), bool)
        is_involved[self._record.keys] = True
        is_involved[self._keys_before] = True
        for steps in self._record.steps.values():
            for step in steps:
                is_involved[step.keys] = True
        by_day = defaultdict(list)
        since = case.calendar.before(case.last_close)
        for action in case.facts.actions.between(since, case.last_day, is_involved):
            by_day[case.calendar.on_or_after(action.date)].append(action)
        return dict(by_day)

    def _keys_of(self, evening: Evening | None) -> np.ndarray:
        members = evening.members if evening else ()
        return np.fromiter(map(self._facts.key_of.__getitem__, members), int, len(members))

    def through(self, variant: str) -> None:
        """Prove one variant's days."""
        case, before, levels = self._case, self._case.result.before, self._levels[variant]
        book, previous = Book(variant, len(case.ids)), None
        if before and variant in before.shares:
            previous = before.day
            self._take_over(book, before, self._keys_before)
            self._after_close(book, previous)  # a late closure can move a rebalance back to it
        if not levels and not previous:
            base_date = case.rulebook.bases[variant].base_date or dt.date.min
            has_time = case.last_day < case.calendar.on_or_after(max(base_date, case.last_day))
            case.claim(Statement.RETURN, case.last_day).holds(has_time, None, f"no {variant} level")
            return
        all_shares = to_numpy(self._record.holdings[f"{variant}_shares"])
        busy_days, last_rows = self._busy_days(variant), None
        first = case.calendar.after(previous) if previous else min(levels)
        for day in case.calendar.between(first, case.last_day).tolist():
            rows = self._record.rows_of.get(day)
            if rows is None or day not in levels:
                case.claim(Statement.RETURN, day).holds(False, None, f"no {variant} level")
                return
            if (
                last_rows
                and day not in busy_days
                and self._is_unchanged(last_rows, rows, all_shares)
            ):
                # The same shares, at the same prices and divisor, open at the same level.
                case.verdict.held.update((Statement.CAUSES, Statement.CONTINUITY))
            elif previous:
                if last_rows:
                    self._hold(book, last_rows, all_shares)
                self._open(book, day, previous, self._record.keys[rows], all_shares[rows])
            self._close(book, day, rows, all_shares[rows], is_first=not previous)
            require_steps(case, variant, day)
            last_rows = rows
            if (
                not previous
                or day == case.last_day
                or (variant, day, "close") in self._record.steps
            ):
                self._hold(book, rows, all_shares)
                if not previous:
                    self._begin(book, day)
                self._after_close(book, day)
                last_rows = None
            previous = day
        if case.result.after:
            self._hand_over(book, case.result.after)

    def _busy_days(self, variant: str) -> set[dt.date]:
        """Find the days whose open has, or should have, anything to do."""
        recorded = (*self._record.steps, *self._record.divisors)
        days = {day for own, day, moment in recorded if (own, moment) == (variant, "open")}
        for day, actions in self._actions.items():
            if variant != "price" or self._has_blanks or any(a.type != "dividend" for a in actions):
                days.add(day)
        return days | self._due

    def _is_unchanged(self, before: slice, rows: slice, shares: np.ndarray) -> bool:
        return all(
            own[before].tobytes() == own[rows].tobytes() for own in (self._record.keys, shares)
        )

    def _hold(self, book: Book, rows: slice, shares: np.ndarray) -> None:
        """Each day goes on from what was published, so that one fault fails one day."""
        prices, fx = self._published_prices[rows], self._published_fx[rows]
        book.hold(self._record.keys[rows], shares[rows], prices, fx)

    def _take_over(self, book: Book, evening: Evening, keys: np.ndarray) -> None:
        book.hold(keys, *map(np.array, (evening.shares[book.variant], evening.prices, evening.fx)))
        book.divisor, book.level = evening.divisors[book.variant], evening.levels[book.variant]
        if self._has_blanks:
            book.stand_ins = dict(zip(keys.tolist(), evening.prices, strict=True))

    def _open(
        self, book: Book, day: dt.date, previous: dt.date, keys: np.ndarray, shares: np.ndarray
    ) -> None:
        case, when = self._case, (book.variant, day, "open")
        steps, actions = self._record.steps.get(when, []), self._actions.get(day, [])
        opening = None
        if steps or day in self._due:
            yesterdays = self._actions.get(previous, [])
            opening = Opening(case, self._standing, self._reviews, book, day, actions, yesterdays)
            opening.trade([step for step in steps if step.cause != "resize"])
        if actions:
            book.apply_actions(actions, day, self._facts)
        for step in steps:
            if step.cause == "resize":  # `resizing` judges whether it was due, and its size
                claim = case.claim(Statement.CAUSES, day)
                what = f"its {book.variant} shares before they are resized"
                claim.all_equal(step.keys, what, step.old_shares, book.shares[step.keys])
                book.shares[step.keys] = step.new_shares

        has_others = np.count_nonzero(book.shares != 0) != len(keys)
        if has_others or not all_are_same(shares, book.shares[keys]):
            self._tell_shares(book, day, keys, shares)
        else:
            case.verdict.held[Statement.CAUSES] += 1
            case.verdict.held[Statement.ROWS] += len(actions)
        book.divisor = self._record.divisors.get(when, book.divisor)
        what, level = (
            f"the {book.variant} level at the open",
            (book.value() if has_others else book.value(keys)) / book.divisor,
        )
        case.claim(Statement.CONTINUITY, day).equal(None, what, level, book.level)

    def _tell_shares(self, book: Book, day: dt.date, keys: np.ndarray, shares: np.ndarray) -> None:
        published = np.zeros_like(book.shares)
        published[keys] = shares
        for key in np.flatnonzero(~are_same(published, book.shares)).tolist():
            own = [
                str(each) for each in self._actions.get(day, []) if key in (each.key, each.other)
            ]
            claim = self._case.claim(Statement.ROWS if own else Statement.CAUSES, day)
            what = f"its {book.variant} shares" + (f" after the {' and '.join(own)}" if own else "")
            claim.equal(key, what, published[key], book.shares[key])

    def _close(
        self, book: Book, day: dt.date, rows: slice, shares: np.ndarray, is_first: bool
    ) -> None:
        case, variant = self._case, book.variant
        keys, prices, fx = self._record.keys[rows], self._prices[rows], self._fx[rows]
        if is_first:
            self._prices_of_first_day(day, rows)
        for key, price in book.exit_prices.items():
            prices[keys == key] = price
        if self._has_blanks:
            for row in np.flatnonzero(np.isnan(prices)):
                prices[row] = book.stand_ins.get(keys[row], np.nan)
            book.stand_ins = dict(zip(keys.tolist(), prices.tolist(), strict=True))
        value = float((shares * prices) @ fx)
        published, level, divisor = self._levels[variant][day]
        claim = case.claim(Statement.RETURN, day)
        if not is_first:
            self._judge_level(book, day, level, (value + book.cash) / book.divisor)
        decimals = self._facts.settings.level_decimals
        claim.equal(None, f"the rounded {variant} level", published, rounded(level, decimals))
        claim.equal(None, f"the {variant} divisor", divisor, value / level)
        book.end_day(divisor, level)

    def _judge_level(self, book: Book, day: dt.date, level: float, from_prices: float) -> None:
        confirmed = self._confirmed.get(day, [])
        points = sum(confirmed_points(self._case, each, book.variant) for each in confirmed)
        since = min((each.date for each in confirmed), default=None)
        claim = self._case.claim(Statement.RETURN, day, since)
        if math.isnan(points):
            claim.cannot_be_judged()
        else:
            claim.equal(None, f"the {book.variant} level", level, from_prices + points)

    def _prices_of_first_day(self, day: dt.date, rows: slice) -> None:
        """Without the open, a price that an exit or a deal has set must be taken as it is."""
        keys, prices = self._record.keys[rows], self._prices[rows]
        exits = [action.key for action in self._actions.get(day, []) if action.type in EXITS]
        for row in np.flatnonzero(np.isnan(prices) | np.isin(keys, exits)):
            prices[row] = self._published_prices[rows][row]
            self._case.claim(Statement.RETURN, day).cannot_be_judged()

    def _begin(self, book: Book, day: dt.date) -> None:
        """Judge a first day: a variant's own, or the one from which a restatement holds."""
        case, base = self._case, self._case.rulebook.bases[book.variant]
        base_date = base.base_date and case.calendar.on_or_after(base.base_date)
        if day > case.result.first_day and day != base_date:
            case.claim(Statement.CONTINUITY, day).cannot_be_judged()
            return
        official = self._facts.official_level(book.variant, day)
        expected = official if official == book.level else base.base_value
        what = f"the first {book.variant} level"
        case.claim(Statement.RETURN, day).equal(None, what, book.level, expected)
        judge_first_holdings(case, self._reviews, book, day)

    def _after_close(self, book: Book, day: dt.date) -> None:
        when = book.variant, day, "close"
        for step in self._record.steps.get(when, ()):
            whole = whole_rebalance(self._case, step, day, book.variant)
            rebalance(self._case, book, step, day, priced_on=day)
            if whole:
                self._reviews.judge_rebalance(whole, day, book)
        if when in self._record.steps:
            book.divisor = self._record.divisors.get(when, book.divisor)
            what = f"the {book.variant} level after the rebalance"
            level = book.value() / book.divisor
            self._case.claim(Statement.CONTINUITY, day).equal(None, what, level, book.level)

    def _hand_over(self, book: Book, evening: Evening) -> None:
        """Tomorrow goes on from the stored state, so that must be what has been proved."""
        stated = Book(book.variant, len(book.shares))
        self._take_over(stated, evening, self._keys_after)
        claim, what = self._case.claim(Statement.CONTINUITY, evening.day), "handed to the next day"
        keys = np.flatnonzero(book.shares + stated.shares)
        for name in ("shares", "prices", "fx"):
            found, expected = getattr(stated, name)[keys], getattr(book, name)[keys]
            claim.all_equal(keys, f"its {name} as {what}", found, expected)
        claim.equal(None, f"the {book.variant} divisor as {what}", stated.divisor, book.divisor)
        claim.equal(None, f"the {book.variant} level as {what}", stated.level, book.level)

    def compare_prices(self) -> None:
        """Hold every published price and rate against the inputs, now that exits are known."""
        record, case = self._record, self._case
        agree = are_same(self._published_prices, self._prices) & are_same(
            self._published_fx, self._fx
        )
        case.verdict.held[Statement.RETURN] += int(agree.sum())
        for row in np.flatnonzero(~agree):
            claim, key = case.claim(Statement.RETURN, record.dates[row].item()), record.keys[row]
            claim.equal(key, "its price", self._published_prices[row], self._prices[row])
            claim.equal(key, "its FX rate", self._published_fx[row], self._fx[row])
