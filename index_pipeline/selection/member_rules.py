"""Limits a selection to keeping, adding or dropping members, for the kinds of review that do."""

from dataclasses import replace

import numpy as np

from index_pipeline.review.candidates import RuleResult
from index_pipeline.rulebooks.schedule import MemberRule
from index_pipeline.selection.screens_and_picks import Selection, StepOutcome, StepResult

_STEP = "members"


def with_member_rule(selection: Selection, rule: MemberRule) -> Selection:
    """Overrule the screens and picks where `reviews.members` says so, as one more recorded step."""
    if rule is MemberRule.SELECT:
        return selection
    is_member = selection.candidates.among(selection.candidates.incumbents)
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
    step = StepResult(_STEP, RuleResult(words, None, None, picked), rows, outcomes)
    decided_by = selection.decided_by.copy()
    decided_by[rows] = len(selection.steps)
    return replace(
        selection,
        steps=[*selection.steps, _STEP],
        step_results=[*selection.step_results, step] if len(rows) else selection.step_results,
        picked=picked,
        decided_by=decided_by,
        reserve=[row for row in selection.reserve if not picked[row]],
    )
