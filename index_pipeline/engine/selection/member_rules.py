"""Limits a selection to keeping, adding or dropping members, for the kinds of review that do."""

from dataclasses import replace

import numpy as np

from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.review.candidates import RuleResult
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.screening import StepOutcome, StepResult
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.schedule import MemberRule

_STEP = "members"


def with_member_rule(selection: Selection, rule: MemberRule, excluded: set[int]) -> Selection:
    """Overrule the screens and picks where `reviews.members` says so, as one more recorded step.

    A member that the committee has `excluded` stays under no rule.
    """
    if rule is MemberRule.SELECT:
        return selection
    candidates = selection.candidates
    is_member = candidates.among(candidates.incumbents) & ~candidates.among(excluded)
    match rule:
        case MemberRule.KEEP:
            picked, words = is_member, "this review keeps the members as they are"
        case MemberRule.ADD:
            picked, words = selection.picked | is_member, "this review only adds members"
        case MemberRule.DROP:
            picked, words = selection.picked & is_member, "this review only drops members"
    is_overruled = picked != selection.picked
    rows = np.flatnonzero(is_overruled | is_member if rule is MemberRule.KEEP else is_overruled)
    outcomes = np.where(picked[rows], StepOutcome.TAKEN, StepOutcome.FAILED)
    # One that is turned away for being no member is better than any in its pick's reserve.
    with_reserve = [n for n, pick in enumerate(candidates.rules.picks.values()) if pick.reserve]
    must_wait = selection.picked & ~picked & np.isin(candidates.pick, with_reserve)
    outcomes[must_wait[rows]] = StepOutcome.IN_RESERVE
    reserve_pick = np.where(must_wait, candidates.pick, selection.reserve_pick)
    reserve_pick[picked] = -1
    reserve = np.flatnonzero(reserve_pick >= 0)
    reserve = reserve[np.lexsort((selection.ranks[reserve], reserve_pick[reserve]))]
    step = StepResult(_STEP, RuleResult(words, None, None, picked), rows, outcomes)
    decided_by = selection.decided_by.copy()
    decided_by[rows] = len(selection.steps)
    return replace(
        selection,
        steps=[*selection.steps, _STEP],
        step_results=[*selection.step_results, step] if len(rows) else selection.step_results,
        picked=picked,
        decided_by=decided_by,
        reserve=reserve.tolist(),
        reserve_pick=reserve_pick,
    )


def chosen_in(selection: Selection) -> set[int]:
    """Find the keys that the screens and picks took, of a selection under `with_member_rule`."""
    is_chosen = selection.picked & (selection.decided_by != len(selection.steps) - 1)
    return set(selection.candidates.keys[is_chosen].tolist())


def only_keeps(review: Review, child: str, context: SelectionContext) -> bool:
    """Whether a review holds a spun-off company without choosing it. That leaves on its day."""
    if review.kind is ReviewKind.TOP_UP or child in review.unchosen_children:
        return True
    keeps = context.rules_of(review).reviews.members is MemberRule.KEEP
    return keeps and review.kind is ReviewKind.SCHEDULED
