"""Calculates an index and checks the result, without writing anything."""

import datetime as dt
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import pyarrow as pa

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.engine.passes import Calculation, preview_next_open
from index_pipeline.findings.finding import Finding
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.quality.action_amounts import RATE_JUMP
from index_pipeline.quality.members import MemberChecks
from index_pipeline.quality.price_moves import BLOCKING_IN_MEMBERS
from index_pipeline.rulebooks.model import Rulebook

# Errors that rest on a judgement, so that an operator can overrule them. With the others there
# is no right number to publish.
ACCEPTABLE = (*BLOCKING_IN_MEMBERS, RATE_JUMP, "prices_missing", "history_rescaled")


@dataclass
class Assessment:
    calculation: Calculation | None  # None if not even one day could be calculated
    tables: dict[str, pa.Table]
    warnings: list[Finding]
    stopped_by: list[Finding]  # why the days after the calculation's last are not ready


def today_in(rulebook: Rulebook) -> dt.date:
    return dt.datetime.now(ZoneInfo(rulebook.latest_rules.timezone)).date()


def assess(
    rulebook: Rulebook,
    inputs: Inputs,
    calculate: Callable[[dt.date], Calculation],
    end: dt.date,
    accepted: Collection[str],
) -> Assessment:
    """`calculate` runs the engine up to a day. Raises DataError if nothing may be published.

    Late files only hold back their own day and those after it. A fault in the data holds back
    every day of the run, because it is not known on which side of it the data are wrong.
    """

    def own(findings: list[Finding]) -> list[Finding]:
        return [replace(finding, index_id=rulebook.id) for finding in findings]

    calendar = inputs.market.calendars[rulebook.latest_rules.calendar]
    stopped_by: list[Finding] = []
    if (tomorrow := calendar.after(today_in(rulebook))) <= end:
        message = "is in the future, so it cannot be calculated"
        stopped_by = own([Finding("future_day", "error", message, "Wait for it.", date=tomorrow)])
        end = tomorrow - ONE_DAY
    priced = inputs.market.last_priced or end
    while True:
        try:
            calculation = calculate(end)
        except DataError as error:
            day = min(finding.date or dt.date.min for finding in error.findings)
            if not priced < day <= end:
                jumps = own(_jumps_beside(day, calculate, inputs))
                hidden = [jump for jump in jumps if jump.name not in accepted]
                raise DataError(own(error.findings) + hidden) from None
            message, remedy = f"the prices end on {priced}", "Run again when the files are in."
            stopped_by = own([Finding("prices_missing", "error", message, remedy, date=day)])
            end = day - ONE_DAY
            continue
        tables = calculation.tables()
        checks = MemberChecks(calculation, tables.get("holdings"))
        late = own(checks.late_days())
        stop = next((finding for finding in late if finding.name not in accepted), None)
        if not stop or not stop.date:
            break
        stopped_by, end = [stop], stop.date - ONE_DAY
        if calculation.first_day == stop.date:
            return Assessment(None, {}, [], stopped_by)

    found = own(checks.of_members(inputs.findings))
    if errors := [f for f in found if f.severity == "error" and f.name not in accepted]:
        raise DataError(errors)
    warnings = [replace(f, severity="warning") for f in late + found + own(checks.warnings())]
    warnings += own(_faults_of_next_open(calculation))
    return Assessment(calculation, tables, warnings, stopped_by)


def _jumps_beside(
    fault: dt.date, calculate: Callable[[dt.date], Calculation], inputs: Inputs
) -> list[Finding]:
    """Errors in members' prices that the engine's own fault on that day would hide.

    From that day on the members are not known, so they are taken to be those of the day before.
    """
    suspects = [finding for finding in inputs.findings if finding.code in BLOCKING_IN_MEMBERS]
    if not suspects or fault == dt.date.min:
        return []
    try:
        calculation = calculate(fault - ONE_DAY)
    except PipelineError:
        return []
    later = [f for f in suspects if f.date and f.date >= fault]
    return MemberChecks(calculation, None).of_members(suspects) + [
        replace(f, severity="error") for f in later if f.security_id in calculation.state.members
    ]


def _faults_of_next_open(calculation: Calculation) -> list[Finding]:
    """Tonight's opening file needs tomorrow's events, and there is still time to correct them."""
    state, quotes = calculation.state, calculation.quotes
    day = quotes.calendar.after(state.day)
    touched = {action.security_key for action in quotes.market.actions(state.day + ONE_DAY, day)}
    touched |= {
        d.security_key
        for d in quotes.market.committee(calculation.rulebook.id).decisions
        if state.day < d.date <= day
    }
    try:
        if any(quotes.securities.id_list[key] in state.members for key in touched):
            preview_next_open(calculation.rulebook, quotes.market, state)
    except DataError as error:
        return [
            replace(
                f, code="next_open", severity="warning", message=f"{day} will stop: {f.message}"
            )
            for f in error.findings
        ]
    return []
