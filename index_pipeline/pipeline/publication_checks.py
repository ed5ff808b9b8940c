"""Calculates an index and checks the result, without writing anything."""

import datetime as dt
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import pyarrow as pa

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.engine.passes import Calculation, preview_next_open
from index_pipeline.findings.codes.members import MemberCode
from index_pipeline.findings.codes.runs import RunCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.quality.members import MemberChecks
from index_pipeline.quality.price_moves import BLOCKING_IN_MEMBERS
from index_pipeline.rulebooks.model import Rulebook


@dataclass
class Assessment:
    """The days of a calculation that are fit to publish, and what the checks found."""

    calculation: Calculation | None  # None if not even one day could be calculated
    tables: dict[str, pa.Table]
    warnings: list[Finding]
    stopped_by: list[Finding]  # why the days after the calculation's last are not ready


def today_in(rulebook: Rulebook) -> dt.date:
    """Get today's date in the index's time zone."""
    return dt.datetime.now(ZoneInfo(rulebook.latest_rules.timezone)).date()


def assess(
    rulebook: Rulebook,
    inputs: Inputs,
    calculate: Callable[[dt.date], Calculation],
    end: dt.date,
    accepted: Collection[str],
) -> Assessment:
    """Calculate as many days up to `end` as are fit to publish, and check them.

    `calculate` runs the engine up to a day. Raises DataError if nothing may be published.

    Late files only hold back their own day and those after it. A fault in the data holds back
    every day of the run, because it is not known on which side of it the data are wrong.
    """

    def of_index(findings: list[Finding]) -> list[Finding]:
        return [replace(finding, index_id=rulebook.id) for finding in findings]

    calendar = inputs.market.calendars[rulebook.latest_rules.calendar]
    stopped_by: list[Finding] = []
    tomorrow = calendar.after(today_in(rulebook))
    if tomorrow <= end:
        message = "is in the future, so it cannot be calculated"
        stopped_by = of_index([RunCode.FUTURE_DAY.finding(message, "Wait for it.", date=tomorrow)])
        end = tomorrow - ONE_DAY
    priced = inputs.market.last_priced or end
    while True:
        try:
            calculation = calculate(end)
        except DataError as error:
            day = min(finding.date or dt.date.min for finding in error.findings)
            if not priced < day <= end:
                jumps = of_index(_errors_hidden_by(day, calculate, inputs))
                hidden = [jump for jump in jumps if jump.name not in accepted]
                raise DataError(of_index(error.findings) + hidden) from None
            message, remedy = f"the prices end on {priced}", "Run again when the files are in."
            stopped_by = of_index([MemberCode.PRICES_MISSING.finding(message, remedy, date=day)])
            end = day - ONE_DAY
            continue
        tables = calculation.tables()
        checks = MemberChecks(calculation, tables.get("holdings"))
        late = of_index(checks.late_days())
        stop = next((finding for finding in late if finding.name not in accepted), None)
        if not stop or not stop.date:
            break
        stopped_by, end = [stop], stop.date - ONE_DAY
        if calculation.first_day == stop.date:
            return Assessment(None, {}, [], stopped_by)

    found = of_index(checks.of_members(inputs.findings))
    if errors := [f for f in found if f.severity == Severity.ERROR and f.name not in accepted]:
        raise DataError(errors)
    warnings = [
        replace(f, severity=Severity.WARNING) for f in late + found + of_index(checks.warnings())
    ]
    warnings += of_index(_faults_of_next_open(calculation))
    return Assessment(calculation, tables, warnings, stopped_by)


def _errors_hidden_by(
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
        replace(f, severity=Severity.ERROR)
        for f in later
        if f.security_id in calculation.state.members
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
                f,
                code=str(RunCode.NEXT_OPEN),
                severity=Severity.WARNING,
                message=f"{day} will stop: {f.message}",
            )
            for f in error.findings
        ]
    return []
