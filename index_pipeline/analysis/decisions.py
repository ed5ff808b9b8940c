"""What became of the committee's decisions, from the records of the days on which they applied."""

import datetime as dt
from dataclasses import dataclass

import pyarrow.compute as pc

from index_pipeline.analysis.causes import review_in_words
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.store.stored_index import StoredIndex

_FOR_REVIEWS = (DecisionType.EXCLUDE, DecisionType.INCLUDE, DecisionType.READMIT)


@dataclass(frozen=True)
class DecisionOutcome:
    """A decision, and what it did."""

    date: dt.date
    security_id: str
    action: str
    other_security_id: str | None
    weight: float | None
    reason: str | None
    changed_shares: bool
    outcome: str


def outcome_of(stored_index: StoredIndex, decision: Decision) -> DecisionOutcome:
    """Look up what a decision changed, or why it changed nothing."""
    calendar = stored_index.market.calendars[stored_index.rulebook.latest_rules.calendar]
    day = calendar.on_or_after(decision.date)
    concerned = list(filter(None, [decision.security_id, decision.other_security_id]))
    is_own = (pc.field("cause") == decision.action.value) & pc.field("security_id").isin(concerned)

    changed_shares = len(stored_index.table("share_changes", day, day).filter(is_own)) > 0
    effects = ["it changed the index shares"] if changed_shares else []
    reviews = stored_index.table("frozen_changes", day, day).filter(is_own)["review"]
    for review in dict.fromkeys(reviews.to_pylist()):
        effects.append(f"it changed the frozen shares of the {review_in_words(review)}")
    effects += [
        finding["message"]
        for finding in as_rows(stored_index.table("findings", decision.date, decision.date))
        if finding["code"] == CalculationCode.DECISION_WITHOUT_EFFECT
        and finding["security_id"] == decision.security_id
    ]
    if not effects:
        effects.append("it changed no shares on its day")
        if decision.action in _FOR_REVIEWS:
            effects.append("it holds for the reviews that are selected from then on")
    return DecisionOutcome(
        date=decision.date,
        security_id=decision.security_id,
        action=decision.action,
        other_security_id=decision.other_security_id,
        weight=decision.weight,
        reason=decision.reason,
        changed_shares=changed_shares,
        outcome="; ".join(effects),
    )
