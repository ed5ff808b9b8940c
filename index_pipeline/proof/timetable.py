"""Judges whether each review, and each set of given holdings, takes effect on its day."""

import datetime as dt
from itertools import chain

import pyarrow.compute as pc

from index_pipeline.common.arrow import as_list
from index_pipeline.common.dates import add_months
from index_pipeline.engine.review.schedule import ReviewDates, scheduled, version_for
from index_pipeline.proof.case import Case
from index_pipeline.proof.conditions import Conditions
from index_pipeline.proof.events import rows_for
from index_pipeline.proof.record import ReviewRow
from index_pipeline.proof.verdict import Statement

_LONGEST_WAIT = dt.timedelta(days=21)
_SESSIONS_A_MONTH = 15  # at the least


def prove_timetable(case: Case) -> None:
    """Hold the record's reviews against the days that `calendar` gives."""
    if case.rulebook.latest_rules.holdings == "given":
        _judge_given(case)
        return
    held = {review.id: review for review in case.record.new_reviews if review.kind == "scheduled"}
    first = min([case.last_close, *(review.effective_date for review in held.values())])
    reach, calendars = _months_of_reach(case), case.facts.market.calendars
    months = add_months(first, -reach), add_months(case.last_day, reach)
    conditions, due = Conditions(case), scheduled(case.rulebook, calendars, *months)
    earliest = min(
        [add_months(case.last_close, -reach), *(r.selection_date for r in held.values())]
    )
    for dates in chain(due, conditions.of_sessions(earliest, case.last_day)):
        if dates.review in held:
            review = held.pop(dates.review)
            _judge_days(case, review, dates)
            _judge_occasion(case, conditions, review, dates, due)
        elif case.last_close - _LONGEST_WAIT <= dates.effective_date <= case.last_day:
            _judge_absence(case, conditions, dates, due)
    for review in held.values():
        claim = case.claim(Statement.REVIEWS, review.effective_date, review=review)
        claim.holds(False, None, f"the rules have no review of {review.id}")


def _months_of_reach(case: Case) -> int:
    """Count the months by which an effective day can lie outside its review's month."""
    return 1 + max(
        rule.months_before + (rule.sessions_before + rule.sessions_after) // _SESSIONS_A_MONTH
        if rule
        else 0
        for rule in (rules.reviews.effective for rules in case.rulebook.all_rules)
    )


def _judge_given(case: Case) -> None:
    rows = rows_for(case.rulebook.id, case.facts.market.table("constituents"))
    taken = {review.held_on for review in case.record.new_reviews}
    for day in as_list(pc.unique(rows["date"])):
        if case.last_close < day <= case.last_day:
            claim = case.claim(Statement.ROWS, case.calendar.on_or_after(day))
            claim.holds(day in taken, None, f"the holdings of {day} are not taken")


def _judge_days(case: Case, review: ReviewRow, dates: ReviewDates) -> None:
    claim = case.claim(Statement.REVIEWS, review.effective_date, review=review)
    expected = {"selection_date": dates.selection_date, "effective_date": dates.effective_date}
    if review.sets_weights:
        expected["fixing_date"] = dates.fixing_date
    if case.rules_of(review).reviews.wait_for_exchanges:
        # It may be sooner than that, if a pick whose exchange is closed has dropped out.
        latest = _first_open_day(case, dates)
        expected["effective_date"] = min(max(review.effective_date, dates.effective_date), latest)
        day, record = review.effective_date, case.record
        held = record.evening_values(day, record.first_variant(day))
        is_open = _all_are_open(case, {*held, *record.members(day)}, day)
        claim.holds(is_open, None, f"the review of {review.id} does not wait for an exchange")
    for name, day in expected.items():
        found = getattr(review, name)
        message = f"the {name} of the review of {review.id} is {found}, and the rules give {day}"
        claim.holds(found == day, None, message)
    if _may_be_skipped(case, dates):
        skip = case.rulebook.rules_on(dates.selection_date).reviews.skip
        found_too_few = (
            skip and review.eligible_counts.get(skip.while_pick, 0) < skip.found_at_least
        )
        is_needed = skip and skip.also_at_own_selection and found_too_few
        claim.holds(is_needed, None, f"the review of {review.id} is held, and the rules skip it")


def _judge_occasion(
    case: Case,
    conditions: Conditions,
    review: ReviewRow,
    dates: ReviewDates,
    due: list[ReviewDates],
) -> None:
    """A review that is held has met its `when`, and no other stood in its way."""
    claim = case.claim(Statement.REVIEWS, review.effective_date, review=review)
    schedule, day = case.rules_of(review).reviews, review.selection_date
    if schedule.when and (is_met := conditions.is_met(dates)) is None:
        claim.cannot_be_judged()
    elif schedule.when:
        claim.holds(is_met, None, f"the review of {review.id} is held, and no member meets `when`")
    if schedule.every:
        # Another kind of `every` may be selected later, and take effect sooner.
        known = {each.review for each in due}
        others = [
            other
            for other in case.record.reviews
            if other.effective_date >= day and other.kind == "scheduled"
            if other.id in known or other.selection_date < day
        ]
        is_free = not any(conditions.is_in_the_way(other.dates, dates) for other in others)
        is_free &= all(other is review for other in case.phases_on(dates.selection_date))
        claim.holds(is_free, None, f"the review of {review.id} is held in the way of another")


def _gives_way(
    case: Case, conditions: Conditions, dates: ReviewDates, due: list[ReviewDates]
) -> bool:
    held = [review for review in case.record.reviews if review.kind == "scheduled"]
    if not conditions.rules_of(dates).reviews.every:
        same_day = {each.review for each in due if each.effective_date == dates.effective_date}
        begun = [*(review.id for review in held), *(each.review for each in case.result.pending)]
        return not same_day.isdisjoint(set(begun) - {dates.review})
    others = chain(due, (review.dates for review in held), case.result.pending)
    is_blocked = any(conditions.is_in_the_way(other, dates) for other in others)
    return is_blocked or bool(case.phases_on(dates.selection_date))


def _judge_absence(
    case: Case, conditions: Conditions, dates: ReviewDates, due: list[ReviewDates]
) -> None:
    rules = version_for(case.rulebook, dates.review, dates.selection_date).rules.reviews
    day = dates.effective_date
    if day <= case.result.first_day:
        return
    if rules.wait_for_exchanges:
        day = _first_open_day(case, dates)
    if rules.weights == "keep":
        day = case.calendar.after(day)  # its trades are made at the next open
    if case.last_close < day <= case.last_day:
        claim = case.claim(Statement.REVIEWS, day, since=dates.selection_date)
        is_met = conditions.is_met(dates)
        if is_met is None or (rules.every and dates.selection_date <= case.result.first_day):
            claim.cannot_be_judged()
            return
        is_right = not is_met or case.record.review(dates.review) or _may_be_skipped(case, dates)
        is_right = is_right or _gives_way(case, conditions, dates, due)
        claim.holds(
            is_right, None, f"the review of {dates.review} is due, and does not take effect"
        )


def _may_be_skipped(case: Case, dates: ReviewDates) -> bool:
    skip = case.rulebook.rules_on(dates.selection_date).reviews.skip
    is_listed = skip and dates.is_of_a_month and dates.month in skip.months
    review = is_listed and case.record.in_force(dates.selection_date)
    return bool(
        skip and review and review.eligible_counts.get(skip.while_pick, 0) >= skip.found_at_least
    )


def _first_open_day(case: Case, dates: ReviewDates) -> dt.date:
    """Find the first day on which all who were ever a pick, and the members, have full sessions."""
    record, day = case.record, dates.effective_date
    tables = (record.of_review(name, dates.review) for name in ("weights", "frozen_changes"))
    picks = {key for rows in tables for key in record.keys_in(rows).tolist()}
    if day <= case.result.first_day:  # who the members were is not on record
        picks |= record.members(case.result.first_day)
    while day <= case.last_day and not _all_are_open(case, picks | record.members(day), day):
        day = case.calendar.after(day)
    return day


def _all_are_open(case: Case, keys: set[int], day: dt.date) -> bool:
    exchanges = {case.facts.text("exchange", key, day) for key in keys}
    return all(
        case.facts.market.calendars[name or "weekdays"].is_full_session(day) for name in exchanges
    )
