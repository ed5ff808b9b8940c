"""Warns of securities that a selection leaves out only for a gap or a slip in their data."""

from contextlib import suppress

import numpy as np

from index_pipeline.common.arrow import are_blank, to_numpy
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.review.candidates import Candidates, RuleResult
from index_pipeline.engine.review.entrants import issuer_numbers
from index_pipeline.engine.review.screening import Screening, StepOutcome, overrides_on
from index_pipeline.engine.selection.blank_inputs import warnings_of_blank_inputs
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.run_review import is_traded_value
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.model import input_columns_behind
from index_pipeline.rulebooks.schedule import MemberRule

# Every security should have these, so a blank is a gap in the data and not an answer.
_EXPECTED_COLUMNS = {
    "free_float",
    "listing_date",
    "security_type",
    "exchange",
    "country_listing",
    "country_incorporation",
    "country_domicile",
}
_HAS_SHARE_COUNT = "has a share count"  # as the step `universe` records it


def warnings_of_blanks(selection: Selection, context: SelectionContext) -> list[Finding]:
    """Warn of each security that is out only because a basic fact about it is blank."""
    candidates = selection.candidates
    blank_column: dict[int, str] = {}
    failed_on_merit = np.zeros(len(candidates), bool)
    for step in selection.step_results:
        failed = step.failed_rows
        if (is_blank := _are_blank(step.rule_result, failed, candidates)) is not None:
            blank_column.update(
                dict.fromkeys(failed[is_blank].tolist(), step.rule_result.column or "")
            )
            failed = failed[~is_blank]
        failed_on_merit[failed] = True
    why = {
        row: f"its {column} is blank"
        + (", or none of its closes has a volume" if is_traded_value(column) else "")
        for row, column in blank_column.items()
        if not failed_on_merit[row]
    }
    why |= dict.fromkeys(_out_for_no_share_count(selection, context), "it has no share count")
    findings = [
        CalculationCode.OUT_FOR_A_BLANK.finding(
            f"it is out because {reason}",
            "Fill in the value, if it is known.",
            security_id=context.id_of(candidates.keys[row]),
            date=candidates.dates.selection_date,
        )
        for row, reason in why.items()
        if not selection.picked[row]
    ]
    return list(
        {each.name: each for each in warnings_of_blank_inputs(selection) + findings}.values()
    )


def _are_blank(rule: RuleResult, rows: np.ndarray, candidates: Candidates) -> np.ndarray | None:
    """Mark the rows that lack what a rule read. None if a blank is an answer like any other."""
    column = rule.column or ""
    if rule.values is None or not (column in _EXPECTED_COLUMNS or is_traded_value(column)):
        return None
    is_blank = are_blank(rule.values)[rows]
    if is_traded_value(column) and (is_zero := to_numpy(rule.values)[rows] == 0).any():
        closed_on = to_numpy(candidates.column("price_date"))[rows]
        is_blank |= is_zero & (closed_on == np.datetime64(candidates.dates.selection_date))
    return is_blank


def _out_for_no_share_count(selection: Selection, context: SelectionContext) -> list[int]:
    """Find the rows that fail no screen on what is known of them, by screening once more."""
    steps = (step for step in selection.step_results if step.rule_result.rule == _HAS_SHARE_COUNT)
    uncounted = next(steps, None)
    if not uncounted or selection.candidates.rules.reviews.members is MemberRule.KEEP:
        return []
    candidates = selection.candidates.copy()
    rows = uncounted.rows[~are_blank(candidates.column("local_price"))[uncounted.rows]]
    if not len(rows):
        return []
    candidates.still_in[:], candidates.pick[:] = True, -1
    overrides = overrides_on(candidates.dates.selection_date, context.committee)
    trial = Screening(candidates, overrides, columns_used={})
    with suppress(PipelineError):  # a Python step may fail on a blank; earlier screens count
        trial.run()
    failed_on_merit = np.zeros(len(candidates), bool)
    for step in trial.step_results:
        values, failed = step.rule_result.values, step.failed_rows
        reads_count = "shares_outstanding" in input_columns_behind(
            candidates.rules.column_plan.behind([step.rule_result.column or ""])
        )
        if values is not None and reads_count:
            failed = failed[~are_blank(values)[failed]]
        failed_on_merit[failed] = True
    return [row for row in rows.tolist() if not failed_on_merit[row]]


def warnings_of_types(selection: Selection, context: SelectionContext) -> list[Finding]:
    """Warn of each security with a flag of `checks.out_for_type` that only its type keeps out."""
    candidates, day = selection.candidates, selection.candidates.dates.selection_date
    flagged = context.flags.carrying(candidates.rules.checks.out_for_type, day)
    if not flagged:
        return []
    out_for_type = np.zeros(len(candidates), bool)
    failed_other = np.zeros(len(candidates), bool)
    for step in selection.step_results:
        rule = step.rule_result
        if rule.column == "security_type":
            missed = np.isin(step.outcomes, [StepOutcome.FAILED, StepOutcome.NOT_IN_THIS_CLASS])
            out_for_type[step.rows[missed & ~rule.met[step.rows]]] = True
        else:
            failed_other[step.failed_rows] = True
    # A company's other listings are meant to be out.
    securities = context.quotes.securities
    issuer = issuer_numbers(securities, candidates.keys, day)
    considered = selection.picked | (selection.reserve_pick >= 0) | failed_other
    has_other_listing = np.isin(issuer, issuer[considered])
    doubtful = candidates.among(set(flagged)) & out_for_type & ~considered & ~has_other_listing
    return [
        CalculationCode.OUT_FOR_TYPE.finding(
            f"it has the flag {flagged[key]}, and is out only because its security_type is "
            f"'{securities.text('security_type', key, np.datetime64(day))}'",
            "If it is a listed investment company that should count, enter it as `ordinary`.",
            security_id=context.id_of(key),
            date=day,
        )
        for key in candidates.keys[doubtful].tolist()
    ]
