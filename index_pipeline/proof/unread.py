"""Judges the rows that were left out for a fault: the index must have had no use for them."""

import datetime as dt

import numpy as np

from index_pipeline.common.arrow import rows_with, to_numpy
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.ingest.folder import table_of
from index_pipeline.proof.case import Case
from index_pipeline.proof.verdict import Statement

# A row of these tables is about its own day. One of any other holds until it is replaced.
_OF_ONE_DAY = ("prices", "corporate_actions")


def prove_nothing_is_unread(case: Case) -> None:
    """Hold each row that could not be read against the members and picks of the result."""
    for fault in case.result.unread_rows:
        day = _first_day_used(case, fault)
        place = f"row {fault.row} of {fault.file}" if fault.row else f"a row of {fault.file}"
        key = case.facts.key_of.get(fault.security_id or "")
        claim = case.claim(Statement.ROWS, day or case.last_day)
        claim.holds(not day, key, f"{place} is left out, and the index needs it: {fault.message}")


def _first_day_used(case: Case, fault: Finding) -> dt.date | None:
    record, table = case.record, table_of(fault)
    if table == "constituents":  # which index the row is of is not known
        rows = case.facts.market.table("constituents")
        given = [review.held_on for review in record.new_reviews if review.kind == "given"]
        is_whole_set = fault.date and np.datetime64(fault.date) not in to_numpy(rows["date"])
        if fault.date and is_whole_set and case.rulebook.latest_rules.holdings == "given":
            given += [fault.date] if case.last_close < fault.date <= case.last_day else []
        return next((day for day in given if fault.date in (day, None)), None)
    if table == "fx":
        return fault.date if fault.date and _lacks_a_rate(case, fault.date) else None
    key = case.facts.key_of.get(fault.security_id or "")
    if key is None:
        return None
    # A member also needs its rows of the day on which it leaves, and a pick those before it enters.
    held = record.dates[record.keys == key].tolist()
    days = {*held, *map(case.calendar.after, held), *map(case.calendar.before, held[:1])}
    for review in record.new_reviews:
        if key in record.keys_in(record.of_review("weights", review.id)):
            days.update(
                case.calendar.between(review.selection_date, review.effective_date).tolist()
            )
    since = case.calendar.on_or_after(fault.date) if fault.date else dt.date.min
    until = since if fault.date and table in _OF_ONE_DAY else case.last_day
    return min((day for day in days if since <= day <= min(until, case.last_day)), default=None)


def _lacks_a_rate(case: Case, day: dt.date) -> bool:
    if day not in case.record.rows_of:
        return False
    own = case.rulebook.latest_rules.currency
    quoted = {case.facts.text("currency", key, day) for key in case.record.members(day)}
    needed = {major_unit(currency) for currency in quoted} - {own}
    for currency in (needed | {own}) - {"USD"} if needed else ():
        rates = rows_with(case.facts.market.table("fx"), "currency", currency)
        if np.datetime64(day) not in to_numpy(rates["date"]):
            return True
    return False
