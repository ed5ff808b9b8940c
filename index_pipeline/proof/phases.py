"""Judges a review that is phased in: each close from its effective day on makes an equal step."""

import datetime as dt

import numpy as np

from index_pipeline.proof.case import Case
from index_pipeline.proof.record import LedgerEntry, ReviewRow
from index_pipeline.proof.verdict import TOLERANCE, Claim, Statement

_ROUNDING = 1e-13


def whole_rebalance(
    case: Case, step: LedgerEntry, day: dt.date, variant: str
) -> LedgerEntry | None:
    """Give the rebalance that a trade after the close makes or begins.

    A later step of a phase is judged here, by the step before it, and gives None.
    """
    review = case.record.review(step.review or "")
    steps = case.steps_of(review) if review else 1
    if not review or steps == 1:
        return step
    claim, prices = case.claim(Statement.REVIEWS, day, review=review), step.prices * step.fx
    if day == review.effective_date:
        held, what = step.old_shares, f"the value after the first step of the review of {review.id}"
        claim.equal(None, what, step.new_shares @ prices, held @ prices)
        target = held + steps * (step.new_shares - held)
        return step._replace(new_shares=np.where(np.abs(target) < TOLERANCE * held, 0.0, target))
    if day not in case.later_steps(review):
        claim.holds(False, None, f"it is traded for the review of {review.id}, which is over")
    else:
        _judge_later_step(case, claim, review, step, variant)
    return None


def require_steps(case: Case, variant: str, day: dt.date) -> None:
    """Ask for the step that a close is due to make."""
    for review in case.phases_on(day):
        if day > review.effective_date:
            is_made = _step_on(case, review, variant, day) is not None
            message = f"a step of the review of {review.id} is due, and is not made"
            case.claim(Statement.REVIEWS, day, review=review).holds(is_made, None, message)


def _step_on(case: Case, review: ReviewRow, variant: str, day: dt.date) -> LedgerEntry | None:
    steps = case.record.steps_at(variant, day, "close")
    return next((step for step in steps if step.review == review.id), None)


def _judge_later_step(
    case: Case, claim: Claim, review: ReviewRow, step: LedgerEntry, variant: str
) -> None:
    eve = case.calendar.before(claim.day)
    before, phase = _step_on(case, review, variant, eve), case.rules_of(review).reviews.phase
    assert phase
    if before is None:  # it came before the variant's first close
        claim.cannot_be_judged()
        return
    what = f"its {phase.by} after a step of the review of {review.id}"
    if phase.by == "shares":
        # Both ends follow the actions, so each step trades the same part of what the last one left.
        places = before.keys.searchsorted(step.keys).clip(max=len(before.keys) - 1)
        is_plain = before.keys[places] == step.keys
        is_plain &= ~np.isin(step.keys, list(_receivers(case, variant, claim.day)))
        if not is_plain.all():
            claim.cannot_be_judged()
        old, new = before.old_shares[places][is_plain], before.new_shares[places][is_plain]
        found = step.new_shares[is_plain] / step.old_shares[is_plain]
        _agree(claim, step.keys[is_plain], what, found, 2 - old / new)
        return
    earliest: np.ndarray | None
    if eve == review.effective_date:
        earliest = _weights(before, before.old_shares)
    else:
        earlier = _step_on(case, review, variant, case.calendar.before(eve))
        is_plain_day = earlier and _is_undisturbed(case, earlier, before, variant, eve)
        earliest = _weights(earlier, earlier.new_shares) if earlier and is_plain_day else None
    if earliest is None or not _is_undisturbed(case, before, step, variant, claim.day):
        claim.cannot_be_judged()
        return
    expected = 2 * _weights(before, before.new_shares) - earliest
    _agree(claim, step.keys, what, _weights(step, step.new_shares), expected)


def _agree(claim: Claim, keys: np.ndarray, what: str, found: np.ndarray, own: np.ndarray) -> None:
    """What the last step sells out is a difference of two equal figures, but for their rounding."""
    claim.all_equal(keys, what, found, np.where(np.abs(own - found) < _ROUNDING, found, own))


def _weights(step: LedgerEntry, shares: np.ndarray) -> np.ndarray:
    values = shares * step.prices * step.fx
    return values / values.sum()


def _is_undisturbed(
    case: Case, before: LedgerEntry, step: LedgerEntry, variant: str, day: dt.date
) -> bool:
    """Whether two steps have the same members, each with a value, and none got another's shares."""
    is_valued = bool(before.prices.all() and step.prices.all())
    return (
        is_valued and np.array_equal(before.keys, step.keys) and not _receivers(case, variant, day)
    )


def _receivers(case: Case, variant: str, day: dt.date) -> set[int]:
    """Find who got shares before a day's open, by a deal, a decision or a spin-off."""
    trades = case.record.steps_at(variant, day, "open")
    bought = {int(step.keys[0]) for step in trades if step.new_shares[0]}
    actions = case.facts.actions.between(
        case.calendar.before(day), day, np.ones(len(case.ids), bool)
    )
    rules = case.rulebook.rules_on(day).actions
    return bought | {
        action.other
        for action in actions
        if action.type == "spin_off" and action.treatment(rules) == "add_child"
        if action.other is not None
    }
