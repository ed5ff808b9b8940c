"""Works out the points that the confirmation of an estimated dividend adds to a close."""

import datetime as dt
import math

from index_pipeline.common.arrow import as_rows, rows_with
from index_pipeline.proof.case import Case
from index_pipeline.proof.events import Action


def confirmations_by_day(case: Case) -> dict[dt.date, list[Action]]:
    """List the dividends that are confirmed on each of the days to be proved."""
    found: dict[dt.date, list[Action]] = {}
    for dividend in case.facts.actions.estimated:
        assert dividend.confirmed
        day = case.calendar.on_or_after(dividend.confirmed[0])
        if case.last_close < day <= case.last_day and dividend.date > case.result.first_day:
            found.setdefault(day, []).append(dividend)
    return found


def confirmed_points(case: Case, dividend: Action, variant: str) -> float:
    """Give the difference × the ex-date's index shares / its divisor; NaN if not on record."""
    assert dividend.confirmed and dividend.amount is not None
    facts, record, key = case.facts, case.record, dividend.key
    day = case.calendar.on_or_after(dividend.date)
    eve = case.calendar.before(day)
    if variant == "price" or not len(
        rows_with(record.between("levels", eve, eve), "variant", variant)
    ):
        return 0.0
    paid = [
        row["old_shares"]
        for row in sorted(record.changes_of(key, day, day), key=lambda row: row["sequence"])
        if (row["variant"], row["cause"]) == (variant, "dividend")
        if str(dividend.date) in row["detail"]
    ]
    if not paid:  # an estimate of nothing leaves no record of the shares that it was paid on
        return math.nan if key in record.members(day) else 0.0
    [close] = as_rows(rows_with(record.between("levels", day, day), "variant", variant))
    resets = as_rows(rows_with(record.between("divisor_changes", day, day), "variant", variant))
    resets = [row for row in resets if (row["moment"], row["cause"]) == ("close", "dividend")]
    first_reset = min(resets, key=lambda row: row["sequence"], default=None)
    divisor = first_reset["old_divisor"] if first_reset else close["divisor"]
    cash = facts.amount(dividend._replace(amount=dividend.confirmed[1] - dividend.amount))
    cash *= 1 - facts.tax(dividend, day) if variant == "net" else 1
    rules = case.rulebook.rules_on(day).actions
    on_ex_date = (dividend.treatment(rules), rules.dividend_fx) == ("across_index", "ex_date")
    fx = facts.dividend_rate(key, day) if on_ex_date else facts.quote(eve, key)[1]
    return cash * fx * paid[0] / divisor
