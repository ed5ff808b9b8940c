"""What corporate actions and flags do to the members: exits, and spun-off companies."""

import datetime as dt
import math

import numpy as np

from index_pipeline.common.arrow import DAY
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.action_types import EXITS, SPLITS, ActionType, Treatment
from index_pipeline.common.rounding import rounded
from index_pipeline.common.schema.passes import ChangeCause, ChangeType, MembershipChange
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.corporate_actions import CorporateAction, governing_exits
from index_pipeline.engine.market.missing import other_key_of, require_not_exited
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.treatments import has_cash_part, leaves_at_price, treatment_of
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.member_rules import only_keeps
from index_pipeline.engine.selection.pending_reviews import PendingReviews
from index_pipeline.engine.selection.state import UNTIL_IT_TRADES, PendingDeletion
from index_pipeline.rulebooks.rules import Rules

# A deal's terms are doubted if they are further than this from the target's price.
_LARGEST_DEAL_GAP = 0.2


def delete_due(context: SelectionContext, day: CalculationDay, pending: PendingReviews) -> None:
    """Take out the members whose last day has passed.

    A pending review that only keeps a spun-off company must not buy it back.
    """
    for key, (last_day, cause) in sorted(context.membership.pending_deletions.items()):
        if last_day >= day.date:
            continue
        security_id, detail = context.id_of(key), f"leaves after the close of {day.previous}"
        context.membership.apply(
            MembershipChange(day.date, ChangeType.LEAVES, security_id, cause, detail)
        )
        for review in pending.reviews if cause == ActionType.SPIN_OFF else ():
            if only_keeps(review, security_id, context):
                pending.withdraw(review, security_id, day.date, cause, detail)


def remove_flagged(context: SelectionContext, day: CalculationDay, rules: Rules) -> list[str]:
    """Take out the members that carry a flag of `remove_flagged`. Returns all that carry one."""
    flags = rules.between_reviews.remove_flagged
    waits = rules.between_reviews.flagged_leave == "after_close"
    flagged = context.flags.carrying(flags, day.date - ONE_DAY if waits else day.date)
    for key in sorted(flagged.keys() & context.membership.members):
        security_id = context.id_of(key)
        holder = "its issuer" if flagged[key] in rules.issuer_flags else "it"
        detail = f"{holder} has the flag {flagged[key]}; leaves at its last price"
        context.membership.apply(
            MembershipChange(day.date, ChangeType.LEAVES, security_id, ChangeCause.FLAG, detail)
        )
        context.membership.recent_exits[security_id] = day.date
    # A review that is not in effect yet has no close to wait for.
    return [context.id_of(key) for key in sorted(flagged | context.flags.carrying(flags, day.date))]


def apply_exits(context: SelectionContext, day: CalculationDay, rules: Rules) -> None:
    """Take out the members that are merged, bought, delisted or otherwise gone."""
    membership = context.membership
    for action in _exits_that_count(context, day):
        if action.security_key not in membership.members:
            continue
        change = MembershipChange(
            day.date,
            ChangeType.LEAVES,
            action.security_id,
            action.type,
            f"{action}; leaves at its last price",
        )
        with context.faults.noting():
            change = _with_terms(change, action, context, day, rules)
        membership.apply(change)
        membership.recent_exits[action.security_id] = day.date


def _exits_that_count(context: SelectionContext, day: CalculationDay) -> list[CorporateAction]:
    exits = [action for action in day.actions if action.type in EXITS]
    if not exits:
        return []
    # A fault in the terms of a security that the index cannot hold today must not stop it.
    reachable = set(context.membership.members)
    mergers = [action for action in exits if action.type is ActionType.MERGER]
    for _ in mergers:  # an acquirer may itself be merged on the same day
        for merger in mergers:
            if merger.security_key in reachable and merger.other_key is not None:
                reachable.add(merger.other_key)
    governing = []
    for key in dict.fromkeys(a.security_key for a in exits if a.security_key in reachable):
        own = [action for action in exits if action.security_key == key]
        try:
            governing += governing_exits(own)
        except DataError as error:
            context.faults.add(error.findings)
            governing.append(own[0])
    return governing_exits(governing)  # puts a merger before the exit of its acquirer


def _with_terms(
    change: MembershipChange,
    action: CorporateAction,
    context: SelectionContext,
    day: CalculationDay,
    rules: Rules,
) -> MembershipChange:
    """Turn a plain exit into one at a price, or into the acquirer's shares, as its terms say."""
    quotes, members = context.quotes, context.membership.members
    if leaves_at_price(action, rules.actions):
        price = float(rounded(np.array(quotes.amount(action)), quotes.price_decimals))
        price *= _earlier_splits(action.security_key, action, day, rules)
        return change._replace(change=ChangeType.LEAVES_AT_PRICE, detail=str(action), price=price)
    per_old_share = _earlier_splits(action.security_key, action, day, rules)
    ratio = action.ratio * per_old_share / _earlier_splits(action.other_key, action, day, rules)
    cash = None
    if has_cash_part(action, rules.actions):
        cash = quotes.amount(action) * per_old_share
        _check_deal(action._replace(ratio=ratio), cash, context, day)
    treatment = rules.actions.treatment_for(action.type)
    acquirer_is_member = action.other_key in members
    if treatment is Treatment.TARGET_LEAVES:
        return change
    if treatment is Treatment.TO_MEMBER_ACQUIRER and not acquirer_is_member:
        return change
    if not acquirer_is_member:
        require_not_exited(other_key_of(action), action, day.previous, quotes)
    return change._replace(
        change=ChangeType.IS_CONVERTED,
        detail=f"{action}; shares go to the acquirer",
        other_security_id=action.other_security_id,
        ratio=ratio,
        price=cash,
    )


def _earlier_splits(
    key: int | None, action: CorporateAction, day: CalculationDay, rules: Rules
) -> float:
    """The factor of a security's splits that went ex before an exit, on a day with no close.

    The exit's terms are per new share, while the basket still has the old ones.
    """
    if not rules.actions.exit_terms_follow_splits:
        return 1.0
    return math.prod(
        each.new_per_old
        for each in day.actions
        if each.security_key == key and each.type in SPLITS and each.date < action.date
    )


def _check_deal(
    action: CorporateAction, cash: float, context: SelectionContext, day: CalculationDay
) -> None:
    """Warn if shares plus cash are far from the target's price, as when the amount is the total."""
    if action.other_key is None:
        return
    keys = np.array([action.security_key, action.other_key])
    (target, acquirer), (target_fx, acquirer_fx) = context.quotes.prices_on(day.previous, keys)
    deal = action.ratio * acquirer * acquirer_fx / target_fx + cash
    if abs(deal / target - 1) > _LARGEST_DEAL_GAP:
        message = (
            f"the shares and the cash of its merger ({action}) are worth {deal:.6g}, and its last "
            f"price was {target:.6g}"
        )
        remedy = "Check the terms. The amount is only the cash that is paid beside the shares."
        context.warnings.append(action.fault(CalculationCode.ODD_MERGER_TERMS, message, remedy))


def children_to_add(
    context: SelectionContext, day: CalculationDay, rules: Rules
) -> list[CorporateAction]:
    """List the day's spin-offs of members whose child the rulebook adds."""
    return [
        action
        for action in day.actions
        if action.type is ActionType.SPIN_OFF
        and action.security_key in context.membership.members
        and treatment_of(action, rules.actions) is Treatment.ADD_CHILD
    ]


def add_spun_off_companies(context: SelectionContext, day: CalculationDay, rules: Rules) -> None:
    """Take in the children of members' spin-offs, where the rulebook adds them."""
    membership = context.membership
    for action in children_to_add(context, day, rules):
        with context.faults.noting():
            child = other_key_of(action)
            if child in membership.members:
                continue
            require_not_exited(child, action, day.date, context.quotes)
            membership.apply(
                MembershipChange(
                    day.date,
                    ChangeType.IS_SPUN_OFF,
                    context.id_of(child),
                    action.type,
                    str(action),
                    other_security_id=action.security_id,
                )
            )
            if not rules.actions.child_sessions:
                continue
            last_day = UNTIL_IT_TRADES
            if context.quotes.has_traded(child, day.date):
                last_day = _last_session(child, action.date, context.quotes, rules)
            membership.pending_deletions[child] = PendingDeletion(last_day, action.type)


def time_children_that_traded(context: SelectionContext, day: CalculationDay) -> None:
    """After a close: count a spun-off company's sessions from its first close, if it came late."""
    deletions, quotes = context.membership.pending_deletions, context.quotes
    for key, deletion in deletions.items():
        if deletion.last_day != UNTIL_IT_TRADES:
            continue
        since_last_close = np.arange(np.datetime64(day.previous), np.datetime64(day.date)) + DAY
        closed_on = quotes.closes.dates(since_last_close[:, None], np.array([key]))
        if (closed_on > NEVER).any():
            first_close = closed_on[closed_on > NEVER].min().item()
            rules = context.rulebook.rules_on(day.date)
            last_day = _last_session(key, first_close, quotes, rules)
            deletions[key] = deletion._replace(last_day=last_day)


def _last_session(child: int, first_day: dt.date, quotes: Quotes, rules: Rules) -> dt.date:
    exchange = quotes.securities.text("exchange", child, np.datetime64(first_day))
    calendar = quotes.market.calendars[exchange or rules.calendar]
    return calendar.after(first_day - ONE_DAY, rules.actions.child_sessions or 1)
