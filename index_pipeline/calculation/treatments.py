"""What corporate actions and committee decisions do to a basket before the open."""

import datetime as dt
import math

import numpy as np

from index_pipeline.calculation.basket import Basket
from index_pipeline.calculation.ledger import Cause
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.rounding import rounded
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction, governing_exits
from index_pipeline.market.decisions import Decision
from index_pipeline.market.quotes import Quotes
from index_pipeline.reference.action_types import SPLITS
from index_pipeline.rulebooks.actions import Actions
from index_pipeline.rulebooks.model import Rules


def treatment_of(action: CorporateAction, rules: Actions) -> str:
    treatment: str = getattr(rules, action.type)
    if treatment in ("add_child", "add_unpriced_child"):
        priced = action.amount is not None and treatment == "add_unpriced_child"
        return "keep_weight" if priced or not action.other_security_id else "add_child"
    return treatment


def share_factor(
    action: CorporateAction, treatment: str, price: float, theoretical: float
) -> float:
    """What index shares are multiplied by."""
    if treatment in ("keep_shares", "across_index") or theoretical == price:
        return 1.0
    if treatment == "take_up":
        return 1 + action.ratio if action.type == "rights" else 1 - action.ratio
    if action.type in SPLITS:  # exactly, where price / theoretical would round
        return action.new_per_old
    return price / theoretical


class Opening:
    """One day's events, at the prices and FX of the previous calculation day."""

    def __init__(
        self,
        basket: Basket,
        quotes: Quotes,
        rules: Rules,
        variants: tuple[str, ...],
        day: dt.date,
        previous: dt.date,
    ) -> None:
        self._basket, self._quotes, self._rules, self._variants = basket, quotes, rules, variants
        self._day, self._previous = day, previous
        self._spun_off: dict[
            int, CorporateAction
        ] = {}  # parents whose marks still hold the child's value

    def release_leavers(self) -> None:
        for code, (last_day, why) in sorted(self._basket.leaving.items()):
            if last_day < self._day:
                cause = Cause(why, f"leaves after the close of {self._previous}", code)
                with self._basket.keeping_level(cause):
                    self._basket.remove(code, cause)

    def decide(self, decision: Decision) -> None:
        basket = self._basket
        if decision.security_key not in basket.held or decision.action not in ("remove", "replace"):
            return
        by = f" by {decision.other_security_id}" if decision.action == "replace" else ""
        why = decision.reason or "no reason given"
        detail = f"the committee's decision to {decision.action}{by}: {why}"
        cause = Cause(decision.action, detail, decision.security_key)
        at = basket.place(decision.security_key)
        value = basket.shares[:, at] * basket.marks[:, at] * basket.fx[at]
        with basket.keeping_level(cause):
            basket.remove(decision.security_key, cause)
            if decision.action == "replace":
                other = self._known(decision)
                if other in self._quotes.exited(self._previous):
                    raise _fault(decision, "other_has_exited", "has left the market")
                at = basket.admit(other, self._previous)
                self._add(other, cause, value / (basket.marks[:, at] * basket.fx[at]))
                basket.leaving.pop(other, None)  # a spun-off company is now there to stay

    def exits(self, actions: list[CorporateAction]) -> None:
        # A fault in the terms of a security that the index cannot hold today must not stop it.
        reached = set(self._basket.held)
        mergers = [action for action in actions if action.type == "merger"]
        for _ in mergers:
            reached |= {
                m.other_key
                for m in mergers
                if m.security_key in reached and m.other_key is not None
            }
        for action in governing_exits(
            action for action in actions if action.security_key in reached
        ):
            self._exit(action)

    def _exit(self, action: CorporateAction) -> None:
        basket = self._basket
        if action.security_key not in basket.held:
            return
        if action.amount is not None:
            price = rounded(np.array(self._quotes.amount(action)), self._quotes.price_decimals)
            basket.exit_prices[action.security_key] = float(price)
            basket.leaving[action.security_key] = self._day, action.type
            return
        merger = (
            self._rules.actions.treatment_for(action.type)
            if action.type == "merger"
            else "target_leaves"
        )
        converts = merger == "to_acquirer" or (
            merger == "to_member_acquirer" and action.other_key in basket.held
        )
        treatment = "shares go to the acquirer" if converts else "leaves at its last price"
        cause = Cause(action.type, f"{action}; {treatment}", action.security_key)
        with basket.keeping_level(cause):
            shares = basket.remove(action.security_key, cause)
            if converts:
                acquirer = self._known(action)
                if acquirer not in basket.held and acquirer in self._quotes.exited(self._previous):
                    raise _fault(action, "other_has_exited", "has left the market")
                basket.admit(acquirer, self._previous)
                self._add(acquirer, cause, shares * action.ratio)

    def _add(self, code: int, cause: Cause, shares: np.ndarray) -> None:
        basket, at = self._basket, self._basket.place(code)
        basket.adjust(code, cause, basket.shares[:, at] + shares, basket.marks[:, at].copy())

    def _known(self, event: CorporateAction | Decision) -> int:
        if event.other_key is None:
            raise _fault(event, "unknown_other_security", "is not in the securities table")
        return event.other_key

    def adjust(self, action: CorporateAction) -> None:
        basket = self._basket
        if action.security_key not in basket.held:
            return
        treatment = treatment_of(action, self._rules.actions)
        if treatment == "ignore" or (action.type == "dividend" and self._variants == ("price",)):
            return
        cause = Cause(action.type, f"{action}; {treatment.replace('_', ' ')}", action.security_key)
        if treatment == "add_child":
            self._add_child(action, cause)
            return
        at = basket.place(action.security_key)
        prices = basket.marks[:, at].tolist()
        if action.type not in SPLITS and action.security_key in self._spun_off:
            spin_off = self._spun_off.pop(action.security_key)
            prices = self._move_value_to_child(spin_off)
        marks = [
            self._quotes.theoretical_price(action, price, self._received(action, variant))
            for variant, price in zip(self._variants, prices, strict=True)
        ]
        factors = [
            share_factor(action, treatment, *pair) for pair in zip(prices, marks, strict=True)
        ]
        if action.type in SPLITS:
            self._restate_per_new_share(action.security_key, marks[0] / prices[0])
        change = action.security_key, cause, basket.shares[:, at] * factors, np.array(marks)
        if treatment == "across_index":
            rate = basket.fx[at]
            if self._rules.actions.dividend_fx == "ex_date":
                rate = self._quotes.prices_on(self._day, np.array([action.security_key]))[1][0]
            basket.adjust(*change, paid_at=rate)
        elif treatment in ("keep_shares", "take_up"):
            with basket.keeping_level(cause):
                basket.adjust(*change)
        else:
            basket.adjust(*change)

    def _restate_per_new_share(self, code: int, old_per_new: float) -> None:
        """The terms of the day's earlier actions are per old share."""
        if code in self._basket.exit_prices:
            self._basket.exit_prices[code] *= old_per_new
        if spin_off := self._spun_off.get(code):
            self._spun_off[code] = spin_off._replace(ratio=spin_off.ratio * old_per_new)

    def _received(self, action: CorporateAction, variant: str) -> float:
        """The part of an action's amount that a variant counts."""
        is_dividend = action.type == "dividend"
        if variant == "price":
            return 0.0 if is_dividend else 1.0
        taxed = action.type == "special_dividend" and self._rules.actions.tax_special_dividends
        return 1 - self._tax(action) if variant == "net" and (is_dividend or taxed) else 1.0

    def _tax(self, action: CorporateAction) -> float:
        securities = self._quotes.securities
        country = securities.text(
            "country_incorporation", action.security_key, np.datetime64(action.date)
        )
        rate = self._quotes.market.withholding(country, action.date)
        rate = self._rules.withholding.get(country) if rate is None else rate
        if rate is None:
            whose = f"'{country}'" if country else "a blank country_incorporation"
            message = f"the net variant needs a withholding rate for {whose}"
            remedy = "Add the country's rate to the withholding table; 0 if there is no tax."
            raise DataError([action.fault(CalculationCode.NO_WITHHOLDING_RATE, message, remedy)])
        return rate

    def _add_child(self, action: CorporateAction, cause: Cause) -> None:
        basket, child = self._basket, self._known(action)
        is_new = child not in basket.held
        at = basket.admit(child, self._previous, at_zero=True)
        # The ratio counts shares as they close today, and the child's own splits are still to come.
        splits = self._quotes.market.actions(action.date, self._day, *SPLITS)
        ratio = action.ratio / math.prod(
            split.new_per_old for split in splits if split.security_key == child
        )
        shares = basket.shares[:, at] + basket.shares[:, basket.place(action.security_key)] * ratio
        # The new shares enter at zero; any that the index already held keep their value.
        basket.adjust(child, cause, shares, basket.marks[:, at] * basket.shares[:, at] / shares)
        self._spun_off[action.security_key] = action
        if is_new and (sessions := self._rules.actions.child_sessions):
            exchange = self._quotes.securities.text("exchange", child, np.datetime64(action.date))
            calendar = self._quotes.market.calendars[exchange or self._rules.calendar]
            basket.leaving[child] = calendar.after(action.date - ONE_DAY, sessions), "spin_off"

    def _move_value_to_child(self, spin_off: CorporateAction) -> list[float]:
        """The parent's marks without its child, for a further action on the same day to act on."""
        basket, child = self._basket, self._known(spin_off)
        at, to = basket.place(spin_off.security_key), basket.place(child)
        marks = np.array([self._quotes.theoretical_price(spin_off, p) for p in basket.marks[:, at]])
        moved = basket.shares[:, at] * (basket.marks[:, at] - marks) * basket.fx[at]
        gain = moved / (basket.shares[:, to] * basket.fx[to])
        cause = Cause("spin_off", f"{spin_off}; valued for a further action", spin_off.security_key)
        basket.adjust(spin_off.security_key, cause, basket.shares[:, at], marks)
        basket.adjust(child, cause, basket.shares[:, to], basket.marks[:, to] + gain)
        return marks.tolist()


def _fault(event: CorporateAction | Decision, code: str, what: str) -> DataError:
    message = f"the index must take in {event.other_security_id}, which {what}"
    remedy = "Correct other_security_id, or add that security with its prices."
    where = event.security_id, event.date, event.file, event.row, "other_security_id"
    return DataError([Finding(code, "error", message, remedy, *where)])
