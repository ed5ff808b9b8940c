"""Which treatment a corporate action gets, and what it does to a number of shares."""

import math
from collections.abc import Iterable

from index_pipeline.common.reference.action_types import EXITS, SPLITS, ActionType, Treatment
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.rulebooks.actions import Actions


def treatment_of(action: CorporateAction, rules: Actions) -> Treatment:
    """Decide the treatment of one action, which for a spin-off depends on its terms too."""
    treatment = rules.treatment_for(action.type)
    if treatment not in (Treatment.ADD_CHILD, Treatment.ADD_UNPRICED_CHILD):
        return treatment
    if not action.other_security_id:
        return Treatment.KEEP_WEIGHT
    if treatment is Treatment.ADD_UNPRICED_CHILD and action.amount is not None:
        return Treatment.KEEP_WEIGHT
    return Treatment.ADD_CHILD


def has_cash_part(action: CorporateAction, rules: Actions) -> bool:
    """Whether an action is a merger that is paid in shares and in cash."""
    if action.type is not ActionType.MERGER or rules.merger_amount != "cash_part":
        return False
    in_shares = bool(action.other_security_id) and not math.isnan(action.ratio)
    return in_shares and action.amount is not None


def leaves_at_price(action: CorporateAction, rules: Actions) -> bool:
    """Whether an action is an exit whose amount stands in for the close of its ex-date."""
    return action.type in EXITS and action.amount is not None and not has_cash_part(action, rules)


def factor_of_splits(splits: Iterable[CorporateAction], rules: Actions) -> float:
    """Work out what the splits among some actions multiply index shares by."""
    return math.prod(
        action.new_per_old
        for action in splits
        if action.type in SPLITS and treatment_of(action, rules) is Treatment.KEEP_WEIGHT
    )


def share_factor(
    action: CorporateAction, treatment: Treatment, price: float, theoretical_price: float
) -> float:
    """Work out what index shares are multiplied by when an action moves their price."""
    definition = action.type.definition
    if treatment in (Treatment.KEEP_SHARES, Treatment.ACROSS_INDEX) or theoretical_price == price:
        return 1.0
    if treatment is Treatment.TAKE_UP and definition.new_per_old_if_taken_up:
        return definition.new_per_old_if_taken_up(action.ratio)
    if definition.new_per_old:  # exact, where the ratio of two prices would be rounded
        return definition.new_per_old(action.ratio)
    return price / theoretical_price
