"""The types of corporate action, each declared once.

The input table's choices, the row checks, the rulebook's `actions` keys, the engine, the quality
checks and the SQL models all read this table. A name that is not in it raises ValueError.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from index_pipeline.common.declared_enum import DeclaredEnum


class Treatment(StrEnum):
    """What an index does about a corporate action. docs/corporate-actions.md has examples."""

    KEEP_WEIGHT = "keep_weight"
    KEEP_SHARES = "keep_shares"
    TAKE_UP = "take_up"
    IGNORE = "ignore"
    INTO_PAYER = "into_payer"
    ACROSS_INDEX = "across_index"
    ADD_CHILD = "add_child"
    ADD_UNPRICED_CHILD = "add_unpriced_child"
    TARGET_LEAVES = "target_leaves"
    TO_ACQUIRER = "to_acquirer"
    TO_MEMBER_ACQUIRER = "to_member_acquirer"


@dataclass(frozen=True)
class ActionDefinition:
    """All that the pipeline knows about one type of corporate action."""

    description: str
    # The columns that a row of this type must fill in.
    required_terms: tuple[str, ...] = ()
    # From (price, ratio, amount): what a share is worth once the action has gone ex. An action
    # without one is an exit, which ends the security's life in the index.
    theoretical_price: Callable[[float, float, float], float] | None = None
    # What a rulebook may choose under `actions`. The first is the default.
    treatments: tuple[Treatment, ...] = ()
    # From the ratio: what every holder's share count is multiplied by.
    new_per_old: Callable[[float], float] | None = None
    # From the ratio: the same, for a holder who takes up an offer.
    new_per_old_if_taken_up: Callable[[float], float] | None = None
    pays_cash: bool = False
    # Whether by default it moves the last close of a security that has not traded since.
    adjusts_halted_price: bool = False
    # What vendors call it. Only names under which the terms mean the same as ours.
    other_names: tuple[str, ...] = ()


def _price_after_rights(price: float, ratio: float, subscription_price: float) -> float:
    if subscription_price < price:
        return (price + ratio * subscription_price) / (1 + ratio)
    return price  # nobody subscribes above the market


def _price_after_buyback(price: float, fraction: float, offer_price: float) -> float:
    if offer_price > price:
        return (price - fraction * offer_price) / (1 - fraction)
    return price  # nobody tenders below the market


_WEIGHT_OR_SHARES = (Treatment.KEEP_WEIGHT, Treatment.KEEP_SHARES)


class ActionType(DeclaredEnum):
    """A type of corporate action.

    On one security and day, actions apply in the order of this list: exits first, then cash, and
    new share counts last.
    """

    definition: ActionDefinition

    MERGER = ActionDefinition(
        "The company is merged into another, whose shares its holders get.",
        treatments=(
            Treatment.TARGET_LEAVES,
            Treatment.TO_ACQUIRER,
            Treatment.TO_MEMBER_ACQUIRER,
        ),
        other_names=(
            "merged",
            "stock_merger",
            "share_merger",
            "cash_and_stock_merger",
            "stock_and_cash_merger",
        ),
    )
    ACQUISITION = ActionDefinition(
        "The company is bought for cash.",
        other_names=(
            "acquired",
            "takeover",
            "cash_takeover",
            "cash_acquisition",
            "cash_merger",
            "buyout",
            "squeeze_out",
        ),
    )
    DELISTING = ActionDefinition("The listing ends.", other_names=("delisted", "delist"))
    BANKRUPTCY = ActionDefinition("The company fails.", other_names=("bankrupt", "insolvency"))
    NATIONALIZATION = ActionDefinition(
        "The state takes the company over.", other_names=("nationalisation",)
    )
    SUSPENSION = ActionDefinition("A halted security is removed from the index.")
    DIVIDEND = ActionDefinition(
        "An ordinary cash dividend, which only the gross and net variants reinvest.",
        required_terms=("amount",),
        theoretical_price=lambda price, _ratio, amount: price - amount,
        treatments=(Treatment.ACROSS_INDEX, Treatment.INTO_PAYER),
        pays_cash=True,
        other_names=(
            "cash_dividend",
            "regular_dividend",
            "ordinary_dividend",
            "div",
            "regular_cash",
            "regular_cash_dividend",
            "interim_dividend",
            "final_dividend",
            "quarterly_dividend",
            "annual_dividend",
        ),
    )
    SPECIAL_DIVIDEND = ActionDefinition(
        "A one-off cash payment, which every variant adjusts for.",
        required_terms=("amount",),
        theoretical_price=lambda price, _ratio, amount: price - amount,
        treatments=_WEIGHT_OR_SHARES,
        pays_cash=True,
        adjusts_halted_price=True,
        other_names=(
            "special_cash_dividend",
            "special_cash",
            "extraordinary_dividend",
            "extra_dividend",
            "return_of_capital",
            "capital_return",
            "capital_repayment",
        ),
    )
    SPIN_OFF = ActionDefinition(
        "Holders get shares of another company, the child.",
        required_terms=("ratio",),
        theoretical_price=lambda price, ratio, child_price: price - ratio * child_price,
        treatments=(*_WEIGHT_OR_SHARES, Treatment.ADD_CHILD, Treatment.ADD_UNPRICED_CHILD),
        adjusts_halted_price=True,
        other_names=("demerger", "spin_out"),
    )
    BUYBACK = ActionDefinition(
        "The company offers to buy a fraction of its shares at a price.",
        required_terms=("ratio", "amount"),
        theoretical_price=_price_after_buyback,
        treatments=(Treatment.IGNORE, *_WEIGHT_OR_SHARES, Treatment.TAKE_UP),
        new_per_old_if_taken_up=lambda fraction: 1 - fraction,
        other_names=("tender", "tender_offer", "self_tender", "share_buyback"),
    )
    RIGHTS = ActionDefinition(
        "Holders may buy new shares at a subscription price.",
        required_terms=("ratio", "amount"),
        theoretical_price=_price_after_rights,
        treatments=(*_WEIGHT_OR_SHARES, Treatment.TAKE_UP),
        new_per_old_if_taken_up=lambda ratio: 1 + ratio,
        adjusts_halted_price=True,
        other_names=(
            "rights_issue",
            "rights_offering",
            "rights_offer",
            "open_offer",
            "entitlement_offer",
        ),
    )
    BONUS = ActionDefinition(
        "Holders get extra shares for nothing.",
        required_terms=("ratio",),
        theoretical_price=lambda price, ratio, _amount: price / (1 + ratio),
        treatments=_WEIGHT_OR_SHARES,
        new_per_old=lambda ratio: 1 + ratio,
        adjusts_halted_price=True,
        other_names=(
            "stock_dividend",
            "share_dividend",
            "bonus_issue",
            "bonus_shares",
            "scrip_issue",
            "capitalisation_issue",
            "capitalization_issue",
        ),
    )
    SPLIT = ActionDefinition(
        "Each old share becomes a number of new ones.",
        required_terms=("ratio",),
        theoretical_price=lambda price, ratio, _amount: price / ratio,
        treatments=_WEIGHT_OR_SHARES,
        new_per_old=lambda ratio: ratio,
        adjusts_halted_price=True,
        other_names=("stock_split", "share_split", "forward_split", "subdivision"),
    )

    def theoretical_price(self, price: float, ratio: float, amount: float) -> float:
        """What a share that cost `price` is worth once the action has gone ex."""
        if self.definition.theoretical_price is None:
            raise ValueError(f"A {self} is an exit, and leaves no theoretical price.")
        return self.definition.theoretical_price(price, ratio, amount)

    def new_per_old(self, ratio: float) -> float:
        """What a split or a bonus issue multiplies a share count by."""
        if self.definition.new_per_old is None:
            raise ValueError(f"A {self} does not multiply share counts.")
        return self.definition.new_per_old(ratio)


# Usual names that are refused, since a row under them can mean two things. Each has its advice.
AMBIGUOUS_NAMES = {
    **dict.fromkeys(
        ("reverse_split", "reverse_stock_split", "consolidation", "share_consolidation"),
        "Vendors give its ratio both ways round. Write split, with new shares per old share: 0.1 "
        "for 1-for-10.",
    ),
    **dict.fromkeys(
        ("scrip", "scrip_dividend", "optional_dividend", "choice_dividend"),
        "If holders may take cash, write dividend with that amount. If they get only shares, write "
        "bonus, with extra shares per old share: 0.05 for 5%.",
    ),
    **dict.fromkeys(
        ("distribution", "cash_distribution", "capital_gain", "capital_gains"),
        "Write dividend if it is a regular payment, or special_dividend if the price variant is to "
        "adjust for it too.",
    ),
    **dict.fromkeys(
        ("halt", "halted", "trading_halt", "suspended"),
        "A halt needs no row, since the last close is carried. Write suspension only to remove the "
        "security from its indices.",
    ),
    **dict.fromkeys(
        ("liquidation", "liquidating_dividend"),
        "Write special_dividend if the listing goes on, or delisting with the last payment as its "
        "amount if it ends.",
    ),
    **dict.fromkeys(
        ("name_change", "ticker_change", "symbol_change"),
        "It is not an action: keep the security_id, and add a row with a date to securities.",
    ),
}

# The types that change a security's price or share count, and those that take it out.
ADJUSTMENTS = tuple(each for each in ActionType if each.definition.theoretical_price)
EXITS = tuple(each for each in ActionType if each not in ADJUSTMENTS)
# The types that multiply every holder's share count.
SPLITS = tuple(each for each in ActionType if each.definition.new_per_old)
CASH_PAYMENTS = tuple(each for each in ActionType if each.definition.pays_cash)
# The types that move the price variant's prices too: all adjustments but ordinary dividends.
CAPITAL_CHANGES = tuple(each for each in ADJUSTMENTS if each is not ActionType.DIVIDEND)

RETURN_OF_CAPITAL = "return_of_capital"
# The other names that say more than their type does. Two such payments of one day are two events.
TYPE_DETAILS = {
    **{f"{when}_dividend": when for when in ("interim", "final", "quarterly", "annual")},
    **dict.fromkeys(
        ("return_of_capital", "capital_return", "capital_repayment"), RETURN_OF_CAPITAL
    ),
}
