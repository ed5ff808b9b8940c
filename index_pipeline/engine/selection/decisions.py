"""What the committee's decisions do to the members and to pending reviews."""

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.common.schema.passes import ChangeType, MembershipChange
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.engine.market.missing import other_key_of, require_not_exited
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.pending_reviews import PendingReviews
from index_pipeline.rulebooks.schedule import MemberRule

_NOT_HELD = "it is neither a member nor a pick of a pending review"


def in_order(decisions: list[Decision], context: SelectionContext) -> list[Decision]:
    """Put the decisions that give a weight last, so that the day's others do not change it."""

    def gives_weight(decision: Decision) -> bool:
        if decision.action is DecisionType.REPLACE:
            return decision.security_id in context.membership.recent_exits and (
                decision.security_key not in context.membership.members
            )
        return decision.action is DecisionType.ADD

    return sorted(decisions, key=gives_weight)


def apply_decision(
    decision: Decision, day: CalculationDay, context: SelectionContext, pending: PendingReviews
) -> None:
    """Carry out a decision before the day's open, and warn if it changes nothing."""
    match decision.action:
        case DecisionType.REMOVE:
            why_not = _remove(decision, day, context, pending)
        case DecisionType.REPLACE:
            why_not = _replace(decision, day, context, pending)
        case DecisionType.ADD:
            why_not = _add(decision, day, context)
        case DecisionType.INCLUDE | DecisionType.EXCLUDE | DecisionType.READMIT:
            why_not = _why_no_review_is_touched(decision, day, context)
    if decision.action is DecisionType.READMIT:
        _warn_if_bought_back(decision, context, pending)
    # Before the first members there is nothing for a decision to change.
    if why_not and context.membership.members:
        _warn(decision, f"the decision to {decision.action} changes nothing: {why_not}", context)


def _warn(decision: Decision, message: str, context: SelectionContext) -> None:
    remedy = "Check its security_id and its date. To put a security in by itself, use `add`."
    code = CalculationCode.DECISION_WITHOUT_EFFECT
    context.warnings.append(decision.fault(code, message, remedy))


def _warn_if_bought_back(
    decision: Decision, context: SelectionContext, pending: PendingReviews
) -> None:
    """It is no longer gone at the fixing, though such a review is not meant to bring it in."""
    security_id = decision.security_id
    was_removed = decision.security_key in context.committee.removed(decision.date - ONE_DAY)
    if not was_removed or context.membership.holds(security_id):
        return
    for review in pending.reviews:
        keeps = context.rules_of(review).reviews.members is not MemberRule.SELECT
        if keeps and security_id in review.incumbents and security_id in review.to_be_held:
            message = (
                f"it is readmitted before the review of {review.id} is fixed, and was a member "
                "when that was selected, so that review buys it back"
            )
            remedy = "To keep it out until a later review, date the readmission after that fixing."
            context.warnings.append(decision.fault(CalculationCode.BOUGHT_BACK, message, remedy))
            return


def _change(decision: Decision, day: CalculationDay, what: str) -> MembershipChange:
    detail = f"the committee's decision to {what}: {decision.reason or 'no reason given'}"
    return MembershipChange(
        day.date, ChangeType.LEAVES, decision.security_id, decision.action, detail
    )


def _remove(
    decision: Decision, day: CalculationDay, context: SelectionContext, pending: PendingReviews
) -> str | None:
    is_member = decision.security_key in context.membership.members
    is_pick = pending.has_pick(decision.security_id)
    pending.drop(decision.security_id, day.date, decision.action, None)
    if is_member:
        context.membership.apply(_change(decision, day, "remove"))
    if is_member or is_pick:
        return None
    return f"{_NOT_HELD}, so it is only kept out of later reviews"


def _replace(
    decision: Decision, day: CalculationDay, context: SelectionContext, pending: PendingReviews
) -> str | None:
    membership, rules = context.membership, context.rulebook.rules_on(day.date).decisions
    leaver, newcomer = decision.security_id, decision.other_security_id or ""
    is_member = decision.security_key in membership.members
    has_just_exited = membership.exited_within(leaver, rules.replace_exited_within, day.date)
    is_pick = rules.replace_in_pending_review and pending.has_pick(leaver)
    if not (is_member or has_just_exited or is_pick):
        pending.drop(leaver, day.date, decision.action, None)
        within = f"the last {rules.replace_exited_within} calculation days"
        return f"{_NOT_HELD}, and has not exited in {within}, so {newcomer} does not enter"
    try:
        require_not_exited(other_key_of(decision), decision, day.previous, context.quotes)
    except DataError as error:
        context.faults.add(error.findings)
        _remove(decision, day, context, pending)
        return None

    change = _change(decision, day, f"replace by {newcomer}")
    if is_member:
        membership.apply(change._replace(change=ChangeType.IS_REPLACED, other_security_id=newcomer))
    elif has_just_exited:
        change = _change(decision, day, f"put it in the place of {leaver}")
        membership.apply(
            change._replace(
                change=ChangeType.TAKES_WEIGHT_OF, security_id=newcomer, other_security_id=leaver
            )
        )
    for review in pending.reviews if is_pick else ():
        if pending.has_place(review, leaver):
            pending.hand_over(review, leaver, newcomer, day.date, decision.action)
        elif leaver in review.picks and newcomer not in review.to_be_held:
            message = (
                f"it was gone before the review of {review.id} was fixed, so that review has no "
                f"place for {newcomer}, which leaves again when it takes effect"
            )
            _warn(decision, message, context)
    pending.drop(leaver, day.date, decision.action, None)
    return None


def _add(decision: Decision, day: CalculationDay, context: SelectionContext) -> str | None:
    if not context.membership.members:
        return None
    with context.faults.noting():
        require_not_exited(decision.security_key, decision, day.previous, context.quotes)
        change = _change(decision, day, f"add it at {(decision.weight or 0) * 100:.6g}%")
        context.membership.apply(
            change._replace(change=ChangeType.GETS_WEIGHT, weight=decision.weight)
        )
    return None


def _why_no_review_is_touched(
    decision: Decision, day: CalculationDay, context: SelectionContext
) -> str | None:
    key, eve = decision.security_key, decision.date - ONE_DAY
    if context.rulebook.latest_rules.holdings == "given":
        return "the index has no reviews of its own"
    if decision.action is DecisionType.READMIT:
        lasting = [each for each in DecisionType if each is not DecisionType.ADD]
        if key not in context.committee.under(eve, *lasting):
            return "no earlier decision about it is in force"
    elif key in context.committee.under(eve, decision.action):
        return "the same decision is in force already"
    elif key in context.quotes.exited(day.previous):
        return "it has left the market"
    return None
