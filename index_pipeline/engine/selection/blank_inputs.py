"""Warns where a blank in an input column, which fails every comparison, decides who is out."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from index_pipeline.common.arrow import are_blank
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import some_of
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.screening import StepOutcome, StepResult
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.conditions import columns_read
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import INPUT_COLUMNS

_WITHOUT_A_PLACE = (StepOutcome.NO_PLACE_LEFT, StepOutcome.IN_RESERVE, StepOutcome.OVER_A_QUOTA)
_HAS_NO_PLACE = np.array([each in _WITHOUT_A_PLACE for each in sorted(StepOutcome)])  # by outcome


def warnings_of_blank_inputs(selection: Selection) -> list[Finding]:
    """Warn of each member that only a blank puts out, and once for each column of the others.

    For those a blank is an answer, unless the column is the user's own and most have a value.
    """
    candidates, rules = selection.candidates, selection.candidates.rules
    steps = selection.step_results
    blanks = [list(_blank_inputs(_columns_of(step, rules), candidates)) for step in steps]
    if not any(blanks):
        return []
    is_member = candidates.among(candidates.incumbents)
    is_settled = selection.picked.copy()  # or out on its merits
    doubted: dict[str, np.ndarray] = {}
    for step, own_blanks in zip(steps, blanks, strict=True):
        lost = np.append(step.failed_rows, step.rows[_HAS_NO_PLACE[step.outcomes]])
        is_excused = np.zeros(len(candidates), bool)
        for name, is_blank in own_blanks:
            is_gap = name in rules.inputs and is_blank[step.rows].mean() < 0.5
            is_gap = is_gap and not step.rule_result.rule.endswith("is not blank")
            rows = lost[is_blank[lost] & (is_member[lost] | is_gap)]
            doubted.setdefault(name, np.zeros(len(candidates), bool))[rows] = True
            is_excused[rows] = True
        is_settled[lost[~is_excused[lost]]] = True

    findings, day = [], candidates.dates.selection_date
    for name, is_out in doubted.items():
        findings += _of_members(name, is_out & ~is_settled & is_member, candidates, day)
        if others := _ids(is_out & ~is_settled & ~is_member, candidates):
            finding = CalculationCode.OUT_FOR_A_BLANK.finding(
                f"a blank, where most have a value, keeps out {some_of(others)}",
                f"Fill in the values. If they are meant to be out, require `{name} is not blank`.",
                date=day,
                column=name,
            )
            findings.append(finding)
    return findings


def warnings_of_blank_leavers(leavers: Candidates, day: dt.date) -> list[Finding]:
    """Warn of each member that stops meeting `follow`, and has a blank in what that reads."""
    read = columns_read(leavers.rules.between_reviews.follow)
    return [
        finding
        for name, is_blank in _blank_inputs(read, leavers)
        for finding in _of_members(name, is_blank, leavers, day)
    ]


def _columns_of(step: StepResult, rules: Rules) -> list[str]:
    """List the columns that a rule compares, or that it ranks by first."""
    rule = step.rule_result
    if step.ranks is not None:
        screen = rules.screens.get(step.name)
        ranking = screen.by if screen and screen.one_per else rules.picks[step.name].by
        return [ranking[0].column]
    # Where two columns are compared, the second is the threshold.
    named = (name for name in (rule.column, rule.threshold) if isinstance(name, str))
    return [name for name in named if name in rules.columns or _is_input(name, rules)]


def _is_input(name: str, rules: Rules) -> bool:
    return (name in rules.inputs or name in INPUT_COLUMNS) and name in rules.columns_used


def _blank_inputs(columns: list[str], candidates: Candidates) -> Iterator[tuple[str, np.ndarray]]:
    """Give each input behind these columns, with the candidates for which both are blank."""
    rules = candidates.rules
    for column in columns:
        if (is_blank := are_blank(candidates.column(column))).any():
            for name in sorted(rules.column_plan.behind([column])):
                if _is_input(name, rules):
                    yield name, is_blank & are_blank(candidates.column(name))


def _ids(is_wanted: np.ndarray, candidates: Candidates) -> list[str]:
    return candidates.column("security_id").filter(is_wanted).to_pylist() if is_wanted.any() else []


def _of_members(
    name: str, is_out: np.ndarray, candidates: Candidates, day: dt.date
) -> list[Finding]:
    return [
        CalculationCode.OUT_FOR_A_BLANK.finding(
            f"it is a member, and is out because its {name} is blank",
            "Fill in the value, if it is known.",
            security_id=security_id,
            date=day,
        )
        for security_id in _ids(is_out, candidates)
    ]
