"""Judges what reviews say that they saw of the index's own weights, and of other indices."""

import datetime as dt

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_list, plain, rows_with
from index_pipeline.common.dates import add_months
from index_pipeline.engine.review.schedule import scheduled
from index_pipeline.proof.case import Case
from index_pipeline.proof.record import OtherRecord, ReviewRow
from index_pipeline.proof.verdict import Claim, Statement, all_are_same


def prove_index_facts(case: Case) -> None:
    """The rest of the proof reads `held_weight` and `member_of` as each review records them."""
    for review in case.record.new_reviews:
        claim = case.claim(Statement.REVIEWS, review.effective_date, review=review)
        # A review that selects nobody has the rest from the one that did.
        selects = review.facts and len(case.record.of_review("selections", review.id))
        for day, weights in review.facts.held_weights.items():
            if selects or day == review.fixing_date:
                _judge_weights(case, claim, review, day, weights)
        for question, security_ids in review.facts.members_of.items() if selects else ():
            index_id, _, is_pending = question.partition(" ")
            other = case.result.others.get(index_id)
            expected = other and (_picks if is_pending else _members)(case, review, other)
            if not expected:
                claim.cannot_be_judged()
                continue
            for security_id in expected.symmetric_difference(security_ids):
                says = "takes" if security_id in security_ids else "does not take"
                message = f"the review of {review.id} wrongly {says} it for one of {index_id}"
                claim.holds(False, case.facts.key_of.get(security_id), message)
            claim.holds(True, None, "")


def _judge_weights(
    case: Case, claim: Claim, review: ReviewRow, day: dt.date, weights: dict[str, float]
) -> None:
    """They made the day's close, unless the review goes by what another left after it."""
    variant = case.rulebook.variants[0]
    closing = case.record.closing_values(day, variant) if day > case.result.first_day else None
    if closing is None:
        claim.cannot_be_judged()
        return
    after = [
        (
            step.keys[step.new_shares > 0],
            (step.new_shares * step.prices * step.fx)[step.new_shares > 0],
        )
        for step in case.record.steps_at(variant, day, "close")
        if step.review != review.id
    ]
    possible = [closing]
    if review.classified_on > day:  # it is held before the next open
        possible = [[closing, *after][-1]]
    elif any(
        r.selection_date == day and case.rules_of(r).reviews.members != "select"
        for r in case.record.reviews
    ):
        possible += after
    keys = np.array([case.facts.key_of.get(each, -1) for each in weights], int)
    found = np.array(list(weights.values()))
    is_right = any(
        np.array_equal(keys, own) and all_are_same(found, values / values.sum())
        for own, values in possible
    )
    claim.holds(is_right, None, f"the review of {review.id} has other held weights than {day} has")


def _members(case: Case, review: ReviewRow, other: OtherRecord) -> set[str] | None:
    calendar = case.facts.market.calendars[other.rulebook.latest_rules.calendar]
    day = calendar.on_or_before(review.selection_date)
    if day <= other.first_day:
        return None
    return set(as_list(plain(other.table("holdings", day, day))["security_id"]))


def _picks(case: Case, review: ReviewRow, other: OtherRecord) -> set[str]:
    calendars, day = case.facts.market.calendars, review.effective_date
    months = add_months(day, -4), add_months(day, 13)
    own = (
        each for each in scheduled(case.rulebook, calendars, *months) if each.review == review.id
    )
    day = next((each.effective_date for each in own), day)  # before any wait for an exchange
    theirs = [
        e.review for e in scheduled(other.rulebook, calendars, *months) if e.effective_date == day
    ]
    rows = plain(other.table("selections", dt.date.min, dt.date.max))
    rows = rows.filter(pc.field("review").isin(theirs or [""]))  # of which only one is held
    return set(as_list(rows_with(rows, "status", "picked")["security_id"]))
