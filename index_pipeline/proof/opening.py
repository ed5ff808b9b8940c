"""Judges the trades before one day's open. Each needs a cause, and each row must be carried out."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np

from index_pipeline.common.rounding import rounded
from index_pipeline.proof.book import Book
from index_pipeline.proof.case import Case
from index_pipeline.proof.events import EXITS, Action, Decision, new_per_old
from index_pipeline.proof.pairs import Pair, judge_pairs
from index_pipeline.proof.record import LedgerEntry, ReviewRow
from index_pipeline.proof.reviews import Reviews
from index_pipeline.proof.sizes import own_size
from index_pipeline.proof.standing import StandingRules
from index_pipeline.proof.verdict import Claim, Statement, same

_BY_RULE = ("follow", "refill", "selection")
# These come before the day's exits, so they may take a member out at its previous price.
_BEFORE_EXITS = ("remove", "replace", "flag", "selection", "spin_off")


class _Sale(NamedTuple):
    cause: str
    value: float


def rebalance(case: Case, book: Book, step: LedgerEntry, day: dt.date, priced_on: dt.date) -> None:
    """Make a rebalance, at the prices that the members have and that the inputs give the others."""
    keys, claim = step.keys, case.claim(Statement.CONTINUITY, day)
    claim.all_equal(keys, "its shares before the rebalance", step.old_shares, book.shares[keys])
    new = keys[book.shares[keys] == 0]
    book.prices[new], book.fx[new] = case.facts.quotes_on(priced_on, new)
    values = book.prices[keys] * book.fx[keys]
    claim.all_equal(keys, "the price at which it is rebalanced", step.prices * step.fx, values)
    is_written_off = (values == 0) & (step.new_shares == 0)
    for key in keys[is_written_off].tolist():
        _judge_write_off(case, key, day)
    book.shares[:] = 0.0
    book.shares[keys] = step.new_shares


def _judge_write_off(case: Case, key: int, day: dt.date) -> None:
    message = "it leaves at a price of 0, which no close and no exit gives"
    has_exit = any(each.key == key and each.date <= day for each in case.facts.actions.exits)
    case.claim(Statement.CONTINUITY, day).holds(has_exit, key, message)


class Opening:
    """One variant before one day's open, at the previous close's prices."""

    def __init__(
        self,
        case: Case,
        standing: StandingRules,
        reviews: Reviews,
        book: Book,
        day: dt.date,
        actions: list[Action],
        yesterdays_actions: list[Action],
    ) -> None:
        self._case, self._facts, self._standing, self._reviews = case, case.facts, standing, reviews
        self._book, self._day, self._previous = book, day, case.calendar.before(day)
        self._rules, self._actions = case.rulebook.rules_on(day), actions
        self._exits, self._yesterdays_exits = _governing(actions), _governing(yesterdays_actions)
        self._decisions = case.facts.decided(self._previous, day, "remove", "replace", "add")
        self._members_before = book.members()
        self._sales: dict[int, _Sale] = {}
        self._unclaimed: dict[int, float] = {}  # the leavers' values that nobody has taken
        self._owed: dict[tuple[str, int], list[float]] = {}  # shares, by cause and receiver
        self._purchases: list[tuple[str, int, float, int]] = []  # cause, key, value, place
        self._pairs: list[Pair] = []
        self._totals: list[float] = []  # the basket's value after each step
        self._given_weight: set[int] = set()  # those that have the weight of their `add`
        self._ever_given_weight: set[int] = set()  # a rebalance may have taken it away since

    def trade(self, steps: list[LedgerEntry]) -> None:
        """Make and judge the record's trades, and then ask for those that it lacks."""
        self._reviews.judge_change_of_members(self._book, steps, self._day)
        self._note_weights()
        for step in steps:
            if step.review:
                self._rebalance(step)
            else:
                self._trade(step)
            self._totals.append(self._book.value())
            self._note_weights()
        for purchase in self._purchases:
            self._judge_size(*purchase)
        if len(self._pairs) > 1:
            judge_pairs(self._case, self._pairs, self._day)
        self._judge_exits()
        for decision in self._decisions:
            self._judge_decision(decision)
        for (cause, key), owed in self._owed.items():
            for shares in owed:
                self._claim(Statement.ROWS).equal(
                    key, f"the shares that a {cause} gives it", 0, shares
                )
        staying = set(self._book.exit_prices)
        self._standing.judge(self._day, self._members_before, self._book.members(), staying, steps)

    def _claim(self, statement: Statement, since: dt.date | None = None) -> Claim:
        return self._case.claim(statement, self._day, since)

    def _rebalance(self, step: LedgerEntry) -> None:
        book, members = self._book, self._book.members()
        rebalance(self._case, book, step, self._day, self._previous)
        self._given_weight.clear()
        self._note_weights()
        is_given = self._reviews.judge_rebalance(step, self._day, book, members)
        for key in members - book.members():
            self._sales[key] = _Sale(step.cause, math.nan)
            if not is_given:
                self._judge_order(key, step.cause)

    def _trade(self, step: LedgerEntry) -> None:
        book, key, shares = self._book, int(step.keys[0]), float(step.new_shares[0])
        claim = self._claim(Statement.CAUSES)
        claim.equal(
            key, f"its shares before the {step.cause}", step.old_shares[0], book.shares[key]
        )
        if not book.shares[key] and (step.cause, key) not in self._owed:
            book.prices[key], book.fx[key] = self._facts.quote(self._previous, key)
        what, price = f"its price in the {step.cause}", book.prices[key] * book.fx[key]
        self._claim(Statement.CONTINUITY).equal(key, what, step.prices[0] * step.fx[0], price)
        if not shares:
            self._sell(key, step.cause)
        elif owed := self._owed.get((step.cause, key)):
            what = f"the shares that a {step.cause} gives it"
            self._claim(Statement.ROWS).equal(key, what, shares, book.shares[key] + owed.pop(0))
        else:
            value = (shares - book.shares[key]) * price
            self._purchases.append((step.cause, key, value, len(self._totals)))
        book.shares[key] = shares

    def _sell(self, key: int, cause: str) -> None:
        book, value = self._book, self._book.value_of(key)
        self._sales[key] = _Sale(cause, value)
        if cause not in ("merger", "replace", "spin_off") or key in self._yesterdays_exits:
            self._unclaimed[key] = value
        if not value and cause not in ("remove", "replace"):
            _judge_write_off(self._case, key, self._day)
        if cause in EXITS:
            self._exit(key, cause)
        elif cause in ("remove", "replace"):
            decisions = [d for d in self._decisions if (d.key, d.action) == (key, cause)]
            self._claim(Statement.CAUSES).holds(decisions, key, f"no decision to {cause} it is due")
            if decisions and cause == "replace" and decisions[0].other is not None:
                newcomer = self._priced(decisions[0].other)
                shares = value / (book.prices[newcomer] * book.fx[newcomer])
                self._owed.setdefault((cause, newcomer), []).append(shares)
        else:
            self._judge_order(key, cause)
            self._standing.judge_sale(key, cause, self._day)

    def _judge_order(self, key: int, cause: str) -> None:
        """No rule between reviews may take a member out ahead of its exit."""
        if key in self._exits and cause not in _BEFORE_EXITS:
            message = f"it leaves by `{cause}` at its previous price, not by its {self._exits[key]}"
            self._claim(Statement.ROWS).holds(False, key, message)

    def _exit(self, key: int, cause: str) -> None:
        action, rules, book = self._exits.get(key), self._rules.actions, self._book
        if not action or action.sets_the_close(rules) or key in self._yesterdays_exits:
            earlier = key in self._yesterdays_exits or key in self._facts.exited(self._previous)
            message = f"it leaves for a {cause}, and no exit without an amount is due"
            self._claim(Statement.CAUSES, since=self._previous).holds(earlier, key, message)
            return
        acquirer = action.other
        treatment = action.treatment(rules) if action.type == "merger" else None
        if acquirer is None or treatment in (None, "target_leaves"):
            self._unclaimed[key] = book.value_of(key)
            return
        has_exited = acquirer in self._sales and self._sales[acquirer].cause in EXITS
        is_member = book.shares[acquirer] or (has_exited and acquirer in self._exits)
        if treatment == "to_member_acquirer" and (acquirer < 0 or not is_member):
            self._unclaimed[key] = book.value_of(key)
            return
        per_old_share = self._splits_before(key, action)
        ratio = action.ratio * per_old_share / self._splits_before(acquirer, action)
        if math.isnan(book.prices[self._priced(acquirer)]):  # it is worth what the deal implies
            cash = np.nan_to_num(self._facts.amount(action)) * per_old_share
            implied = (book.prices[key] - cash) * book.fx[key] / ratio / book.fx[acquirer]
            book.prices[acquirer] = book.stand_ins[acquirer] = implied
        self._owed.setdefault((cause, acquirer), []).append(book.shares[key] * ratio)

    def _priced(self, key: int) -> int:
        """Give a security its previous price, unless it has one as a member."""
        if not self._book.shares[key]:
            self._book.prices[key], self._book.fx[key] = self._facts.quote(self._previous, key)
        return key

    def _splits_before(self, key: int, exit_action: Action) -> float:
        """An exit's terms are per new share after a split on an earlier day with no close."""
        if not self._rules.actions.exit_terms_follow_splits:
            return 1.0
        own = self._facts.actions.of_security(key, self._previous, self._day)
        return new_per_old(action for action in own if action.date < exit_action.date)

    def _judge_exits(self) -> None:
        book, claim = self._book, self._claim(Statement.ROWS)
        for key, action in self._exits.items():
            if not action.sets_the_close(self._rules.actions):
                claim.holds(not book.shares[key], key, f"it is still held after its {action}")
            elif book.shares[key]:
                amount = np.array(self._facts.amount(action))
                price = rounded(amount, self._facts.settings.price_decimals).item()
                splits = new_per_old(each for each in self._actions if each.key == key)
                book.exit_prices[key] = price * self._splits_before(key, action) / splits
        for key in self._yesterdays_exits.keys() & self._members_before:
            message = f"it is still held after its {self._yesterdays_exits[key]}"
            self._claim(Statement.ROWS, self._previous).holds(key in self._sales, key, message)

    def _note_weights(self) -> None:
        for decision in self._decisions:
            weight = self._book.value_of(decision.key) / (self._book.value() or math.nan)
            if decision.action == "add" and same(weight, decision.weight or 0.0):
                self._given_weight.add(decision.key)
                self._ever_given_weight.add(decision.key)

    def _judge_decision(self, decision: Decision) -> None:
        key, claim = decision.key, self._claim(Statement.ROWS)
        if decision.action == "add":
            weight = self._book.value_of(key) / self._book.value()
            if key not in self._given_weight and key not in self._sales:
                claim.equal(key, "its weight after `add`", weight, decision.weight or 0.0)
            elif self._was_bought("add", key):
                message = "it leaves, without having had the weight of its `add`"
                claim.holds(key in self._ever_given_weight, key, message)
        elif key in self._members_before and key not in self._sales:
            claim.holds(False, key, f"it is still held after the decision to {decision.action} it")
        elif decision.action == "replace" and self._awaits_successor(key):
            was_bought = self._was_bought("replace", decision.other)
            is_told = self._case.is_told("decision_without_effect", key, decision.date, self._day)
            message = "it has just exited, and its replacement does not enter"
            self._claim(Statement.ROWS, self._since).holds(was_bought or is_told, key, message)

    def _was_bought(self, cause: str, key: int | None) -> bool:
        return any(purchase[:2] == (cause, key) for purchase in self._purchases)

    @property
    def _since(self) -> dt.date:
        """The close before the earliest exit for which a successor can still be named."""
        within = self._rules.decisions.replace_exited_within
        return self._case.calendar.before(self._day, within + 1)

    def _awaits_successor(self, key: int) -> bool:
        """Whether a former member exited lately, and nobody can have taken its place yet."""
        earlier = self._facts.decided(self._since, self._previous, "replace")
        if self._rules.between_reviews.entry == "leavers_value" or key in {d.key for d in earlier}:
            return False
        changes = self._case.record.changes_of(key, self._since, self._day)
        has_exited = changes and changes[-1]["cause"] in (*EXITS, "flag")
        return bool(has_exited and any(day < self._day for day in self._exit_days(key)))

    def _exit_days(self, key: int) -> list[dt.date]:
        """List the recent days on which an exit or a flag applied to a security."""
        actions = self._facts.actions.of_security(key, self._since, self._day)
        days = [self._case.calendar.on_or_after(a.date) for a in actions if a.type in EXITS]
        changes = self._case.record.changes_of(key, self._since, self._day)
        days += [row["date"] for row in changes if row["cause"] == "flag"]
        return sorted(day for day in days if day > self._since)

    def _last_weights(self, key: int) -> list[float]:
        """Find a leaver's weight at the last close before its exit; NaN if not on record."""
        weights = []
        for day in self._exit_days(key):
            values = self._case.record.evening_values(
                self._case.calendar.before(day), self._book.variant
            )
            weights.append(values.get(key, math.nan) / (math.fsum(values.values()) or math.nan))
        return weights

    def _judge_size(self, cause: str, key: int, value: float, place: int) -> None:
        """Judge a purchase that no merger and no replacement of a member accounts for."""
        case, claim = self._case, self._claim(Statement.CAUSES)
        if cause == "add":
            is_due = any((d.action, d.key) == ("add", key) for d in self._decisions)
            claim.holds(is_due, key, "no decision to add it is due")
            return
        if cause == "replace":
            leavers = {d.key for d in self._decisions if (d.action, d.other) == ("replace", key)}
        elif cause in _BY_RULE:
            self._standing.judge_purchase(key, cause, self._day, self._book.members())
            leavers = set()
            rules = case.rules_of_changes(self._day, by_review=cause == "selection")
            if rules.between_reviews.entry == "leavers_value":
                leavers = {*self._sales, *self._standing.leavers(self._day)}
                if not self._book.shares[key]:  # it has left again since, with this very value
                    leavers.discard(key)
        else:
            claim.holds(False, key, f"it gets shares for a {cause}, which no row gives")
            return
        values = dict(self._unclaimed) if cause in _BY_RULE else {}
        values |= {
            each: self._book.value_of(each) for each in leavers & self._exits.keys() - values.keys()
        }
        if givers := [each for each in leavers if same(value, values.get(each, math.nan))]:
            self._unclaimed.pop(givers[0], None)
            claim.holds(True, key, "")
            alike = [sale for sale in self._sales.values() if same(value, sale.value)]
            if cause in _BY_RULE and len(givers) == 1 and len(alike) <= 1:
                self._pairs.append(Pair(key, givers[0], cause == "selection"))
            return
        weights = [weight for leaver in leavers for weight in self._last_weights(leaver)]
        # Newcomers that are given weights together have them once the last of them is in.
        if any(same(value / total, w) for w in weights for total in self._totals[place:]):
            claim.holds(True, key, "")
        elif any(map(math.isnan, weights)):
            claim.cannot_be_judged()
        elif cause == "replace":
            what = "its weight in the place of a member that has exited"
            expected = max(weights, default=math.nan)
            self._claim(Statement.ROWS, self._since).equal(
                key, what, value / self._totals[-1], expected
            )
        else:
            review = self._review_at(place)
            shares = value / (self._book.prices[key] * self._book.fx[key])
            own_size(case, review, key, shares, self._day, f"its shares as it enters by `{cause}`")

    def _review_at(self, place: int) -> ReviewRow | None:
        """Find the rebalance whose shares the index had at a step of this opening."""
        record = self._case.record
        steps = record.steps.get((self._book.variant, self._day, "open"), [])
        today = [step.review for step in steps[:place] if step.review]
        if today:
            return record.review(today[-1])
        earlier = [r for r in record.reviews if r.sets_weights and r.held_on <= self._previous]
        return earlier[-1] if earlier else None


def _governing(actions: list[Action]) -> dict[int, Action]:
    """Choose each security's exit: of its earliest, one that has terms."""
    exits: dict[int, Action] = {}
    for action in actions:
        if action.type in EXITS:
            first = exits.setdefault(action.key, action)
            lacks_terms = first.amount is None and first.type != "merger"
            if lacks_terms and first.date == action.date and action.amount is not None:
                exits[action.key] = action
    return exits
