"""What entries, exits and corporate actions do to the basket before the open."""

import datetime as dt
from collections import Counter
from functools import partial
from itertools import groupby

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import EXITS, SPLITS, ActionType, Treatment
from index_pipeline.common.reference.terms import Variant
from index_pipeline.common.schema.passes import ChangeCause, ChangeType, MembershipChange
from index_pipeline.engine.calculation.basket import Basket
from index_pipeline.engine.calculation.ledger import Cause
from index_pipeline.engine.calculation.state import ActionRules, LastWeight
from index_pipeline.engine.calculation.tax import Tax
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.missing import keys_of, other_key_of
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.treatments import share_factor, treatment_of

_GIVE_A_WEIGHT = (ChangeType.GETS_WEIGHT, ChangeType.TAKES_WEIGHT_OF)


class StartOfDay:
    """Applies one day's events, at the prices and FX rates of the previous calculation day."""

    def __init__(
        self,
        basket: Basket,
        quotes: Quotes,
        rules: ActionRules,
        variants: tuple[str, ...],
        day: CalculationDay,
        tax: Tax,
    ) -> None:
        self._basket = basket
        self._quotes = quotes
        self._rules = rules.actions
        self._tax_rate = partial(tax.rate, rules=rules)
        self._variants = variants
        self._day = day
        self._value_at_close = basket.value()
        self._values_left: dict[str, np.ndarray] = {}  # of the day's leavers, by security id
        # By the parent's key, the spin-offs whose value is still in the parent's price.
        self._unvalued_spin_offs: dict[int, list[CorporateAction]] = {}
        self.warnings: list[Finding] = []
        # By key and ex-date, the shares that are paid on, before any payment is reinvested.
        self._entitled_shares: dict[tuple[int, dt.date], np.ndarray] = {}
        # Each estimated dividend, with the cash by variant that its confirmation will add.
        self.still_owed: list[tuple[CorporateAction, np.ndarray]] = []

    def apply_changes(self, changes: list[MembershipChange]) -> None:
        """Make rows of `membership_changes`, each with a divisor reset that keeps the level."""
        for gives_weights, group in groupby(changes, lambda each: each.change in _GIVE_A_WEIGHT):
            if gives_weights:
                self._give_weights(list(group))
            else:
                for change in group:
                    self._apply_change(change)

    def note_rebalance(self) -> None:
        """Take a leaver's weight, from now on, to be of the holdings that were just taken."""
        self._value_at_close = self._basket.value()

    def resize(self, change: MembershipChange) -> None:
        """Set a member's shares anew, at the prices that the day's actions have left."""
        basket, key = self._basket, self._key_of(change.security_id)
        for parent, spin_offs in list(self._unvalued_spin_offs.items()):
            if key == parent or any(key == each.other_key for each in spin_offs):
                for spin_off in self._unvalued_spin_offs.pop(parent):
                    self._move_value_to_child(spin_off)
        position, cause = basket.position_of(key), Cause(change.cause, change.detail, key)
        if change.index_shares is None:
            shares = basket.shares[:, position] * change.ratio
        else:
            shares = np.full(len(self._variants), change.index_shares)
        with basket.keeping_level(cause):
            basket.adjust(key, cause, shares, basket.prices[:, position].copy())

    def _apply_change(self, change: MembershipChange) -> None:
        basket, key = self._basket, self._key_of(change.security_id)
        cause, leaver = Cause(change.cause, change.detail, key), change.other_security_id or ""
        match ChangeType(change.change):
            case ChangeType.IS_SPUN_OFF:
                pass  # the child enters in its turn among the day's corporate actions
            case ChangeType.LEAVES_AT_PRICE:
                self._note_leaver(change, key)
                basket.exit_prices[key] = change.price or 0.0
            case ChangeType.LEAVES | ChangeType.IS_REPLACED | ChangeType.IS_CONVERTED:
                with basket.keeping_level(cause):
                    self._leave(change, key, cause)
            case ChangeType.TAKES_VALUE_OF if not self._values_left[leaver].all():
                self._give_weights([change])  # it left at zero, so its last weight must serve
            case ChangeType.TAKES_VALUE_OF:
                with basket.keeping_level(cause):
                    self._add_value(key, cause, self._values_left[leaver])
            case ChangeType.ENTERS:
                with basket.keeping_level(cause):
                    basket.admit(key, self._day.previous)
                    basket.add_shares(key, cause, np.full(len(self._variants), change.index_shares))
            case other:
                raise ValueError(f"A change of the type {other} has no place here.")

    def _value_of(self, key: int) -> np.ndarray:
        basket, position = self._basket, self._basket.position_of(key)
        return basket.shares[:, position] * basket.prices[:, position] * basket.fx[position]

    def _note_leaver(self, change: MembershipChange, key: int) -> None:
        """Remember a leaver's value and weight, for a successor."""
        if key not in self._basket.members:
            raise ValueError(f"{change.security_id} cannot leave on {change.date}: it is not held.")
        value = self._value_of(key)
        self._values_left[change.security_id] = value
        earlier = self._basket.last_weights.get(change.security_id)
        had_exit_price_yesterday = earlier and earlier.exited_on == self._day.previous
        if not had_exit_price_yesterday:
            weights = (value / self._value_at_close).tolist()
            self._basket.last_weights[change.security_id] = LastWeight(change.date, weights)

    def _leave(self, change: MembershipChange, key: int, cause: Cause) -> None:
        basket = self._basket
        self._note_leaver(change, key)
        if change.cause in list(ChangeCause):  # an exit or a decision is a row that gives the zero
            basket.require_value(key, self._day.previous)
        position = basket.position_of(key)
        price, fx = float(basket.prices[0, position]), float(basket.fx[position])
        shares = basket.remove(key, cause)
        if change.change == ChangeType.IS_REPLACED:
            newcomer = self._key_of(change.other_security_id or "")
            self._add_value(newcomer, cause, self._values_left[change.security_id])
        elif change.change == ChangeType.IS_CONVERTED:
            acquirer, ratio = self._key_of(change.other_security_id or ""), change.ratio or 1.0
            self._admit_acquirer(acquirer, (price - (change.price or 0.0)) * fx / ratio, change)
            basket.add_shares(acquirer, cause, shares * ratio)

    def _admit_acquirer(self, key: int, implied_value: float, change: MembershipChange) -> None:
        """Take an acquirer in. One that has not traded yet is worth what the deal implies."""
        basket, previous = self._basket, self._day.previous
        if key in basket.members or self._quotes.has_traded(key, previous) or implied_value <= 0:
            basket.admit(key, previous)
            return
        _, fx = self._quotes.prices_on(previous, np.array([key]))
        price = implied_value / float(np.nan_to_num(fx[0], nan=1.0))  # `admit` reports no rate
        basket.admit(key, previous, price)
        self._stand_in(key, price, f"the merger of {change.security_id}")

    def _stand_in(self, key: int, price: float, event: str) -> None:
        self._basket.stand_in_prices[key] = price
        if not self._quotes.has_traded(key, self._day.date):
            finding = CalculationCode.NOT_TRADED_YET.finding(
                f"it enters through {event} and has no close yet, so it is valued at {price:.10g} "
                "until it has one",
                "Add its closes as they come. For a spin-off, the amount is the child's price.",
                security_id=self._quotes.securities.id_list[key],
                date=self._day.date,
            )
            self.warnings.append(finding)

    def _give_weights(self, changes: list[MembershipChange]) -> None:
        """Give several securities their weights together, so that none dilutes another."""
        basket, weights = self._basket, []
        others = basket.value()
        for change in changes:
            key = self._key_of(change.security_id)
            if change.change == ChangeType.GETS_WEIGHT:
                weights.append(np.full(len(self._variants), change.weight))
                others = others - (self._value_of(key) if key in basket.members else 0.0)
            else:
                last_weight = basket.last_weights[change.other_security_id or ""]
                weights.append(np.array(last_weight.by_variant))
        rest = 1 - np.sum(weights, axis=0)
        if (rest <= 0).any() or (others <= 0).any():
            raise self._cannot_size(changes[0].security_id, "the day's weights leave no others")
        for change, weight in zip(changes, weights, strict=True):
            key = self._key_of(change.security_id)
            cause, value = Cause(change.cause, change.detail, key), others * weight / rest
            with basket.keeping_level(cause):
                if change.change == ChangeType.GETS_WEIGHT:
                    shares = self._shares_worth(key, value)
                    if basket.phase:
                        basket.phase.settle(key)
                    basket.adjust(
                        key, cause, shares, basket.prices[:, basket.position_of(key)].copy()
                    )
                else:
                    self._add_value(key, cause, value)

    def _add_value(self, key: int, cause: Cause, value: np.ndarray) -> None:
        self._basket.add_shares(key, cause, self._shares_worth(key, value))

    def _shares_worth(self, key: int, value: np.ndarray) -> np.ndarray:
        """Admit a security, and work out how many of its shares a value buys."""
        basket = self._basket
        position = basket.admit(key, self._day.previous)
        price = basket.prices[:, position] * basket.fx[position]
        if not price.all() or not value.all():
            why = "it, or the member whose place it takes, has not traded yet and counts as zero"
            raise self._cannot_size(self._quotes.securities.id_list[key], why)
        return value / price

    def _cannot_size(self, security_id: str, why: str) -> DataError:
        finding = CalculationCode.CANNOT_SIZE.finding(
            f"its index shares cannot be worked out: {why}",
            "Check the day's decisions. A spin-off's amount gives its child a price.",
            security_id=security_id,
            date=self._day.date,
        )
        return DataError([finding])

    def actions_in_order(self) -> list[CorporateAction]:
        """List the day's actions other than exits.

        Each of a day's spin-offs is per old share, so those that add a child come before those that
        change the parent's shares. The ratio counts the child's shares as they close, so the
        child's own actions come before its parent's.
        """
        actions = [action for action in self._day.actions if action.type not in EXITS]
        spin_offs = [each for each in actions if each.type is ActionType.SPIN_OFF]
        adding = [a for a in spin_offs if treatment_of(a, self._rules) is Treatment.ADD_CHILD]
        if not adding:
            return actions
        with_actions, generation = {each.security_key for each in actions}, Counter[int | None]()
        for each in adding * len(adding):
            if each.other_key in with_actions:
                own = generation[each.security_key]
                generation[each.security_key] = max(own, generation[each.other_key] + 1)

        def order(action: CorporateAction) -> tuple[object, ...]:
            return generation[action.security_key], action.order()[:3], action not in adding

        return sorted(actions, key=order)

    def apply_action(self, action: CorporateAction) -> None:
        """Adjust a member's shares and price for an action that is not an exit."""
        basket, key = self._basket, action.security_key
        treatment = treatment_of(action, self._rules)
        stand_in = basket.stand_in_prices.get(key)
        if (
            stand_in
            and action.type not in SPLITS
            and action.type in self._quotes.moves_halted_price
        ):
            basket.stand_in_prices[key] = self._quotes.theoretical_price(action, stand_in)
        if treatment is Treatment.IGNORE:
            return
        if action.type is ActionType.DIVIDEND and self._variants == (Variant.PRICE,):
            return
        if action.type is ActionType.DIVIDEND:
            self._note_what_is_owed(action, treatment)
        cause = Cause(action.type, f"{action}; {treatment.replace('_', ' ')}", key)
        if treatment is Treatment.ADD_CHILD:
            self._add_child(action, cause)
            return
        if action.type not in SPLITS or treatment is Treatment.KEEP_SHARES:
            for spin_off in self._unvalued_spin_offs.pop(key, []):
                self._move_value_to_child(spin_off)

        position = basket.position_of(key)
        old_prices = basket.prices[:, position].tolist()
        if action.type in SPLITS and not any(old_prices):  # a child that still counts as zero
            shares = basket.shares[:, position] * action.new_per_old
            basket.adjust(key, cause, shares, np.array(old_prices))
            self._restate_per_new_share(key, 1 / action.new_per_old)
            return
        new_prices, factors = [], []
        for variant, price in zip(self._variants, old_prices, strict=True):
            counted = self._counted_fraction(action, variant)
            new_prices.append(self._quotes.theoretical_price(action, price, counted))
            factors.append(share_factor(action, treatment, price, new_prices[-1]))
        if action.type in SPLITS:
            self._restate_per_new_share(key, new_prices[0] / old_prices[0])

        shares, prices = basket.shares[:, position] * factors, np.array(new_prices)
        if treatment is Treatment.ACROSS_INDEX:
            basket.adjust(key, cause, shares, prices, payout_fx=self._dividend_fx(key))
        elif treatment in (Treatment.KEEP_SHARES, Treatment.TAKE_UP):
            with basket.keeping_level(cause):
                basket.adjust(key, cause, shares, prices)
        else:
            basket.adjust(key, cause, shares, prices)

    def _note_what_is_owed(self, dividend: CorporateAction, treatment: Treatment) -> None:
        basket, key = self._basket, dividend.security_key
        position = basket.position_of(key)
        shares = self._entitled_shares.setdefault((key, dividend.date), basket.shares[:, position])
        if dividend.confirmation and dividend.amount is not None:
            rest = dividend._replace(amount=dividend.confirmation[1] - dividend.amount)
            is_across = treatment is Treatment.ACROSS_INDEX
            fx = self._dividend_fx(key) if is_across else basket.fx[position]
            counted = [self._counted_fraction(dividend, variant) for variant in self._variants]
            self.still_owed.append((dividend, shares * counted * self._quotes.amount(rest) * fx))

    def _key_of(self, security_id: str) -> int:
        return int(keys_of([security_id], self._quotes)[0])

    def _dividend_fx(self, key: int) -> float:
        if self._rules.dividend_fx == "ex_date":
            return self._quotes.rate_of_price(key, self._day.previous, self._day.date)
        return float(self._basket.fx[self._basket.position_of(key)])

    def _restate_per_new_share(self, key: int, old_per_new: float) -> None:
        """The terms of the day's earlier actions are per old share."""
        if key in self._basket.exit_prices:
            self._basket.exit_prices[key] *= old_per_new
        if key in self._basket.stand_in_prices:
            self._basket.stand_in_prices[key] *= old_per_new
        self._unvalued_spin_offs[key] = [
            spin_off._replace(ratio=spin_off.ratio * old_per_new)
            for spin_off in self._unvalued_spin_offs.get(key, [])
        ]

    def _counted_fraction(self, action: CorporateAction, variant: str) -> float:
        """The part of an action's amount that a variant counts."""
        is_dividend = action.type is ActionType.DIVIDEND
        if variant == Variant.PRICE and is_dividend:
            return 0.0
        if variant != Variant.NET or not action.type.definition.pays_cash:
            return 1.0
        return 1 - self._tax_rate(action)

    def _add_child(self, action: CorporateAction, cause: Cause) -> None:
        basket, child = self._basket, other_key_of(action)
        is_new = child not in basket.members
        position = basket.admit(child, self._day.previous, price=0.0)
        parent_shares = basket.shares[:, basket.position_of(action.security_key)]
        old_shares = basket.shares[:, position]
        shares = old_shares + parent_shares * action.ratio
        basket.note_new_shares(child, cause, shares - old_shares)
        # The new shares enter at zero; any that the index already held keep their value.
        basket.adjust(child, cause, shares, basket.prices[:, position] * old_shares / shares)
        self._unvalued_spin_offs.setdefault(action.security_key, []).append(action)
        if is_new and not self._quotes.has_traded(child, self._day.date):
            price = 0.0
            if action.amount is not None:  # it is in the parent's currency
                parent_fx = basket.fx[basket.position_of(action.security_key)]
                price = float(self._quotes.amount(action) * parent_fx / basket.fx[position])
            self._stand_in(child, price, f"the spin-off from {action.security_id}")

    def _move_value_to_child(self, spin_off: CorporateAction) -> None:
        """Take the child out of its parent's price, for a further action of the day to act on."""
        basket, parent_key, child_key = self._basket, spin_off.security_key, other_key_of(spin_off)
        parent, child = basket.position_of(parent_key), basket.position_of(child_key)
        old_prices = basket.prices[:, parent]
        prices = np.array([self._quotes.theoretical_price(spin_off, each) for each in old_prices])
        moved = basket.shares[:, parent] * (old_prices - prices) * basket.fx[parent]
        gain = moved / (basket.shares[:, child] * basket.fx[child])
        cause = Cause(spin_off.type, f"{spin_off}; valued for a further action", parent_key)
        basket.adjust(parent_key, cause, basket.shares[:, parent], prices)
        basket.adjust(child_key, cause, basket.shares[:, child], basket.prices[:, child] + gain)
