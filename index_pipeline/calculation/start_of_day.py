"""What entries, exits and corporate actions do to the basket before the open."""

import math

import numpy as np

from index_pipeline.calculation.basket import Basket
from index_pipeline.calculation.ledger import Cause
from index_pipeline.calculation.state import ActionRules
from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.missing import keys_of, other_key_of
from index_pipeline.market.period import CalculationDay
from index_pipeline.market.quotes import Quotes
from index_pipeline.market.treatments import share_factor, treatment_of
from index_pipeline.reference.action_types import SPLITS, ActionType, Treatment
from index_pipeline.reference.terms import Variant
from index_pipeline.schema.passes import ChangeType, MembershipChange


class StartOfDay:
    """Applies one day's events, at the prices and FX rates of the previous calculation day."""

    def __init__(
        self,
        basket: Basket,
        quotes: Quotes,
        rules: ActionRules,
        variants: tuple[str, ...],
        day: CalculationDay,
    ) -> None:
        self._basket = basket
        self._quotes = quotes
        self._rules = rules.actions
        self._withholding = rules.withholding
        self._variants = variants
        self._day = day
        # By the parent's key, the spin-offs whose value is still in the parent's price.
        self._unvalued_spin_offs: dict[int, CorporateAction] = {}

    def apply_change(self, change: MembershipChange) -> None:
        """Make one row of `membership_changes`, and reset the divisor so that the level stays."""
        basket = self._basket
        key = self._key_of(change.security_id)
        change_type = ChangeType(change.change)
        if change_type is ChangeType.IS_SPUN_OFF:
            return  # the child enters in its turn among the day's corporate actions
        if key not in basket.members:
            raise ValueError(f"{change.security_id} cannot leave on {change.date}: it is not held.")
        if change_type is ChangeType.LEAVES_AT_PRICE:
            basket.exit_prices[key] = change.price or 0.0
            return
        cause = Cause(change.cause, change.detail, key)
        position = basket.position_of(key)
        value = basket.shares[:, position] * basket.prices[:, position] * basket.fx[position]
        with basket.keeping_level(cause):
            shares = basket.remove(key, cause)
            if change_type is ChangeType.LEAVES:
                return
            other = self._key_of(change.other_security_id or "")
            position = basket.admit(other, self._day.previous)
            if change_type is ChangeType.IS_CONVERTED:
                basket.add_shares(other, cause, shares * change.ratio)
            else:
                price = basket.prices[:, position] * basket.fx[position]
                basket.add_shares(other, cause, value / price)

    def apply_action(self, action: CorporateAction) -> None:
        """Adjust a member's shares and price for an action that is not an exit."""
        basket, key = self._basket, action.security_key
        treatment = treatment_of(action, self._rules)
        if treatment is Treatment.IGNORE:
            return
        if action.type is ActionType.DIVIDEND and self._variants == (Variant.PRICE,):
            return
        cause = Cause(action.type, f"{action}; {treatment.replace('_', ' ')}", key)
        if treatment is Treatment.ADD_CHILD:
            self._add_child(action, cause)
            return
        if action.type not in SPLITS and key in self._unvalued_spin_offs:
            self._move_value_to_child(self._unvalued_spin_offs.pop(key))

        position = basket.position_of(key)
        old_prices = basket.prices[:, position].tolist()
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

    def _key_of(self, security_id: str) -> int:
        return int(keys_of([security_id], self._quotes)[0])

    def _dividend_fx(self, key: int) -> float:
        if self._rules.dividend_fx == "ex_date":
            _, fx = self._quotes.prices_on(self._day.date, np.array([key]))
            return float(fx[0])
        return float(self._basket.fx[self._basket.position_of(key)])

    def _restate_per_new_share(self, key: int, old_per_new: float) -> None:
        """The terms of the day's earlier actions are per old share."""
        if key in self._basket.exit_prices:
            self._basket.exit_prices[key] *= old_per_new
        if key in self._unvalued_spin_offs:
            spin_off = self._unvalued_spin_offs[key]
            self._unvalued_spin_offs[key] = spin_off._replace(ratio=spin_off.ratio * old_per_new)

    def _counted_fraction(self, action: CorporateAction, variant: str) -> float:
        """The part of an action's amount that a variant counts."""
        is_dividend = action.type is ActionType.DIVIDEND
        if variant == Variant.PRICE and is_dividend:
            return 0.0
        if variant != Variant.NET or not action.type.definition.pays_cash:
            return 1.0
        if is_dividend or self._rules.tax_special_dividends:
            return 1 - self._withholding_rate(action)
        return 1.0

    def _withholding_rate(self, action: CorporateAction) -> float:
        country = self._quotes.securities.text(
            "country_incorporation", action.security_key, np.datetime64(action.date)
        )
        rate = self._quotes.market.withholding(country, action.date)
        if rate is None:
            rate = self._withholding.get(country)
        if rate is None:
            whose = f"'{country}'" if country else "a blank country_incorporation"
            message = f"the net variant needs a withholding rate for {whose}"
            remedy = "Add the country's rate to the withholding table; 0 if there is no tax."
            raise DataError([action.fault(CalculationCode.NO_WITHHOLDING_RATE, message, remedy)])
        return rate

    def _add_child(self, action: CorporateAction, cause: Cause) -> None:
        basket, child = self._basket, other_key_of(action)
        position = basket.admit(child, self._day.previous, price=0.0)
        # The ratio counts shares as they close today, and the child's own splits are still to come.
        coming_splits = math.prod(
            split.new_per_old
            for split in self._day.actions
            if split.type in SPLITS and split.security_key == child and split.date >= action.date
        )
        parent_shares = basket.shares[:, basket.position_of(action.security_key)]
        old_shares = basket.shares[:, position]
        shares = old_shares + parent_shares * (action.ratio / coming_splits)
        # The new shares enter at zero; any that the index already held keep their value.
        basket.adjust(child, cause, shares, basket.prices[:, position] * old_shares / shares)
        self._unvalued_spin_offs[action.security_key] = action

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
