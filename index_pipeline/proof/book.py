"""One variant's holdings as the proof keeps them, and what corporate actions do to them."""

import datetime as dt
import math

import numpy as np

from index_pipeline.proof.events import EXITS, SPLITS, Action
from index_pipeline.proof.facts import Facts

_ALL = slice(None)


class Book:
    """Index shares, prices and FX rates, each by security key. A non-member has no shares."""

    def __init__(self, variant: str, size: int) -> None:
        self.variant = variant
        self.shares, self.prices, self.fx = np.zeros((3, size))
        self.divisor = self.level = math.nan
        # What is particular to one day.
        self.exit_prices: dict[int, float] = {}
        self.stand_ins: dict[int, float] = {}  # for a member that has never traded
        self.accrued = self.cash = 0.0  # dividends across the index, at the open and when paid

    def hold(
        self, keys: np.ndarray, shares: np.ndarray, prices: np.ndarray, fx: np.ndarray
    ) -> None:
        """Replace all holdings."""
        self.shares[:] = 0.0
        self.shares[keys], self.prices[keys], self.fx[keys] = shares, prices, fx

    def end_day(self, divisor: float, level: float) -> None:
        """Take a close's divisor and level, and forget what was particular to its day."""
        self.divisor, self.level = divisor, level
        self.exit_prices = {}
        self.accrued = self.cash = 0.0

    def members(self) -> set[int]:
        """The keys of the securities that are held."""
        return set(np.flatnonzero(self.shares).tolist())

    def value(self, keys: np.ndarray | slice = _ALL) -> float:
        """The value of all holdings, in the index currency. `keys` may say where they are."""
        return float((self.shares[keys] * self.prices[keys]) @ self.fx[keys]) + self.accrued

    def value_of(self, key: int) -> float:
        """The value of one holding."""
        return float(self.shares[key] * self.prices[key] * self.fx[key])

    def apply_actions(self, actions: list[Action], day: dt.date, facts: Facts) -> None:
        """Adjust the members' shares and prices for a day's actions, other than exits."""
        rules = facts.rulebook.rules_on(day).actions
        due = [
            (a, a.treatment(rules)) for a in actions if self.shares[a.key] and a.type not in EXITS
        ]
        # Each spin-off is per old share, so children are counted before any raises the shares.
        due.sort(
            key=lambda pair: (pair[0].date, "dividend" not in pair[0].type, pair[1] != "add_child")
        )
        children = []
        for action, treatment in due:
            if treatment == "add_child":
                children.append(self._spin_off(action, facts))
            elif treatment != "ignore" and (action.type, self.variant) != ("dividend", "price"):
                self._adjust(action, treatment, day, facts)
            self._adjust_stand_in(action, facts)
        # The ratio counts shares as they close, so the child's own actions are not for them.
        for child, shares, value in children:
            is_new = not self.shares[child]
            if is_new:
                close, self.fx[child] = facts.quote(facts.calendar.before(day), child)
            value += self.value_of(child)
            self.shares[child] += shares
            self.prices[child] = value / (self.shares[child] * self.fx[child])
            if is_new and math.isnan(close):
                self.stand_ins[child] = self.prices[child]

    def _spin_off(self, action: Action, facts: Facts) -> tuple[int, float, float]:
        """Take a child out of its parent's price. Returns its key, shares and value."""
        assert action.other is not None
        key, price = action.key, np.nan_to_num(facts.amount(action))  # zero until it has one
        shares = self.shares[key] * action.ratio
        self.prices[key] = action.price_after(self.prices[key], price)
        return action.other, shares, shares * price * self.fx[key]

    def _adjust(self, action: Action, treatment: str, day: dt.date, facts: Facts) -> None:
        key, amount = action.key, facts.amount(action)
        if self.variant == "net":
            amount *= 1 - facts.tax(action, day)
        price = self.prices[key]
        self.prices[key] = new_price = action.price_after(price, amount)
        if treatment == "across_index":
            on_ex_date = facts.rulebook.rules_on(day).actions.dividend_fx == "ex_date"
            paid = self.shares[key] * amount
            self.accrued += paid * self.fx[key]
            self.cash += paid * (facts.dividend_rate(key, day) if on_ex_date else self.fx[key])
        self.shares[key] *= action.share_factor(treatment, price, new_price)

    def _adjust_stand_in(self, action: Action, facts: Facts) -> None:
        """A price that stands in for a first close is carried like that of a halted security."""
        price = self.stand_ins.get(action.key)
        if price and (action.type in SPLITS or action.type in facts.settings.adjust_halted_for):
            amount = np.nan_to_num(facts.amount(action))
            self.stand_ins[action.key] = action.price_after(price, amount)
