"""Judges what reviews say that they saw of the index's own weights, and of other indices."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrow import plain, rows_with, to_numpy
from index_pipeline.common.dates import add_months
from index_pipeline.engine.review.schedule import ReviewDates, scheduled, version_for
from index_pipeline.proof.case import Case
from index_pipeline.proof.facts import Facts
from index_pipeline.proof.record import OtherRecord, ReviewRow
from index_pipeline.proof.verdict import Claim, Statement, all_are_same
from index_pipeline.rulebooks.index_columns import reads_held_weight


class _Answer(NamedTuple):
    """Who is in another index, but for those of whom the proof cannot tell."""

    keys: set[int]
    in_doubt: set[int]


def prove_index_facts(case: Case) -> None:
    """The rest of the proof reads `held_weight` and `member_of` as each review records them."""
    for review in case.record.new_reviews:
        claim = case.claim(Statement.REVIEWS, review.effective_date, review=review)
        # A review that selects nobody has the rest from the one that did.
        selects = review.facts and len(case.record.of_review("selections", review.id))
        for day, weights in review.facts.held_weights.items():
            if selects or (day == review.fixing_date and reads_held_weight(case.rules_of(review))):
                _judge_weights(case, claim, review, day, weights)
        for question, security_ids in review.facts.members_of.items() if selects else ():
            index_id, _, is_pending = question.partition(" ")
            other = case.result.others.get(index_id)
            answer = other and (_picks if is_pending else _members)(case, review, other)
            if not answer or not answer.keys:
                claim.cannot_be_judged()
                continue
            found = {case.facts.key_of[each] for each in security_ids}
            if (found ^ answer.keys) & answer.in_doubt:
                claim.cannot_be_judged()
            message = f"the review of {review.id} wrongly {{}} it for one of {index_id}"
            claim.of_none(found - answer.keys - answer.in_doubt, message.format("takes"))
            claim.of_none(answer.keys - answer.in_doubt - found, message.format("does not take"))


def _judge_weights(
    case: Case, claim: Claim, review: ReviewRow, day: dt.date, weights: dict[str, float]
) -> None:
    """They made the day's close, unless the review goes by what another left after it."""
    variant = case.record.first_variant(day)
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


def _members(case: Case, review: ReviewRow, other: OtherRecord) -> _Answer | None:
    calendar = case.facts.market.calendars[other.rulebook.latest_rules.calendar]
    day = calendar.on_or_before(review.selection_date)
    if day <= other.first_day:
        return None
    return _Answer(_held(case, other, day), set())


def _held(case: Case, other: OtherRecord, day: dt.date) -> set[int]:
    return set(case.record.keys_in(other.table("holdings", day, day)).tolist())


def _picks(case: Case, review: ReviewRow, other: OtherRecord) -> _Answer | None:
    """Find the other index's picks for the same effective day, as they stand at the selection."""
    calendars, day = case.facts.market.calendars, review.effective_date
    months = add_months(day, -4), add_months(day, 13)
    own = (e for e in scheduled(case.rulebook, calendars, *months) if e.review == review.id)
    day = next((each.effective_date for each in own), day)  # before any wait for an exchange
    selections = plain(other.table("selections", dt.date.min, dt.date.max))
    for dates in scheduled(other.rulebook, calendars, *months):  # of one day's, only one is held
        if dates.effective_date == day and len(
            rows := rows_with(selections, "review", dates.review)
        ):
            picks = set(case.record.keys_in(rows_with(rows, "status", "picked")).tolist())
            rules = version_for(other.rulebook, dates.review, dates.selection_date).rules
            if rules.reviews.members in ("keep", "add"):  # one that is not listed yet has no row
                listed = set(case.record.keys_in(rows).tolist())
                picks |= _held(case, other, dates.selection_date) - listed
            return _as_changed(case, other, dates, picks, review.selection_date)
    return None


def _as_changed(
    case: Case, other: OtherRecord, dates: ReviewDates, picks: set[int], until: dt.date
) -> _Answer:
    """Take another index's picks through its committee's decisions, its flags and the exits."""
    facts, selected = Facts(other.rulebook, case.facts.market), dates.selection_date
    until = facts.calendar.on_or_before(until)
    rules = version_for(other.rulebook, dates.review, selected).rules
    days = facts.days_after(selected, until)
    in_doubt = {key for day in (selected, *days) for key in facts.gone(day)}
    children: set[int] = set()  # whose time may be up
    if rules.reviews.members != "select":
        has_stayed = _held(case, other, selected) & _held(case, other, until)
        children = {each.other for each in facts.actions.spin_offs if each.other is not None}
        children -= has_stayed - facts.under(selected, "exclude")
    for each in facts.decided(selected, until, "replace"):
        if each.key in picks and each.other is not None:
            reaches = other.rulebook.rules_on(each.date).decisions.replace_in_pending_review
            is_plain = reaches and each.key not in facts.gone(facts.calendar.before(each.date))
            (picks if is_plain and each.key not in children else in_doubt).add(each.other)
    if dates.fixing_date <= until:
        weights = rows_with(
            plain(other.table("weights", dt.date.min, dt.date.max)), "review", dates.review
        )
        in_doubt.update(case.record.keys_in(weights)[to_numpy(weights["weight"]) == 0].tolist())
        in_doubt |= facts.flagged(rules.reviews.drop_at_fixing, dates.fixing_date)
        in_doubt |= facts.flagged(rules.reviews.drop_at_fixing, until)
    in_doubt |= children
    betweens = [other.rulebook.rules_on(day).between_reviews for day in days]
    if any(each.follow or each.refill for each in betweens):
        in_doubt.update(range(len(case.ids)))  # only that index's own proof follows those
    gone = facts.gone(until) - {each.other for each in facts.decided(selected, until, "replace")}
    return _Answer(picks - gone, in_doubt - gone)
