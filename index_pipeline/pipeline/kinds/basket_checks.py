"""Calculates an index of securities and checks the result, without writing anything."""

import datetime as dt
from collections.abc import Callable, Collection
from dataclasses import replace

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding, Severity, by_impact
from index_pipeline.engine.passes import (
    Calculation,
    CalculationFailed,
)
from index_pipeline.pipeline.kinds.kind import Assessment
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.quality import imported_doubts, judgements, unused_rows
from index_pipeline.pipeline.quality.calendar_ends import with_cause
from index_pipeline.pipeline.quality.members import MemberChecks
from index_pipeline.pipeline.quality.next_open import faults_of_next_open
from index_pipeline.pipeline.quality.unknown_values import unknown_values
from index_pipeline.rulebooks.model import Rulebook


def assess(
    rulebook: Rulebook,
    inputs: Inputs,
    calculate: Callable[[dt.date], Calculation],
    end: dt.date,
    accepted: Collection[str],
) -> Assessment[Calculation]:
    """Calculate as many days up to `end` as are fit to publish, and check them.

    `calculate` runs the engine up to a day. Raises DataError if nothing may be published; after
    its errors come the warnings on members, so that one run tells all.

    Late or stale files, and a level beyond its limit, only hold back their own day and those after
    it. A fault in the data holds back every day of the run, because it is not known on which side
    of it the data are wrong.
    """

    def of_index(findings: list[Finding]) -> list[Finding]:
        return [replace(finding, index_id=rulebook.id) for finding in findings]

    def unaccepted(findings: list[Finding]) -> list[Finding]:
        return [finding for finding in findings if finding.name not in accepted]

    stopped_by: list[Finding] = []
    priced = inputs.market.last_priced or end
    of_data = list(dict.fromkeys([*inputs.findings, *inputs.new_findings]))
    while True:
        try:
            calculation = calculate(end)
        except DataError as error:
            day = min(finding.date or dt.date.min for finding in error.findings)
            if not priced < day <= end:
                faults = _with_members(error, of_data, accepted)
                faults += unaccepted(unknown_values(rulebook, inputs.market))  # it may be the cause
                raise DataError(of_index(faults)) from None
            message, remedy = f"the prices end on {priced}", "Run again when the files are in."
            late = MemberCode.PRICES_MISSING.finding(message, remedy, date=day)
            calendar = inputs.market.calendars[rulebook.latest_rules.calendar]
            stopped_by = of_index([with_cause(late, [calendar], day)])
            end = day - ONE_DAY
            continue
        checks = MemberChecks(calculation, calculation.daily_tables.get("holdings"))
        doubts = judgements.without_overridden(of_data, calculation)
        of_members = checks.of_members(doubts + judgements.odd_values(calculation))
        not_ready = checks.days_not_ready()
        holds = _holds(unaccepted(not_ready))
        if not holds:
            break
        day = holds[0].date or dt.date.min
        stopped_by = holds + unaccepted([f for f in of_members if f.date and f.date >= day])
        end = day - ONE_DAY
        if calculation.first_day == day:
            return Assessment(None, [], stopped_by)

    own = judgements.without_overridden(checks.warnings(of_members), calculation)
    found = not_ready + _without_explained(of_members + own)
    found += [*rulebook.warnings, *_unread_rows_of_members(calculation, of_data)]
    if any(version.rules.checks.notice_sessions for version in rulebook.versions):
        found += checks.short_notice(inputs.first_seen(since=calculation.period.last_close))
    found += checks.ruled(
        [
            *unused_rows.of_basket(calculation),
            *judgements.overrides_across_actions(calculation),
            *judgements.trading_after_exit(calculation),
            *imported_doubts.of_basket(calculation),
        ]
    )
    found += checks.ruled(faults_of_next_open(calculation))
    if any(finding.severity == Severity.ERROR for finding in unaccepted(found)):
        raise DataError(by_impact(unaccepted(found) + stopped_by))
    warnings = [replace(finding, severity=Severity.WARNING) for finding in found]
    return Assessment(calculation, warnings, stopped_by)


def _unread_rows_of_members(calculation: Calculation, of_data: list[Finding]) -> list[Finding]:
    """A row that could not be read was let pass on a forecast. Who was held has the last word."""
    faults = [f for f in of_data if f.severity == Severity.ERROR and f.security_id]
    used = calculation.securities_held_or_picked() if faults else set()
    return [fault for fault in faults if fault.security_id in used]


def _holds(not_ready: list[Finding]) -> list[Finding]:
    """Choose the errors that hold days back, in order. After a late day, all others are late."""
    errors = [finding for finding in not_ready if finding.severity == Severity.ERROR]
    holds = []
    for error in sorted(errors, key=lambda finding: finding.date or dt.date.min):
        holds.append(error)
        if error.code == MemberCode.PRICES_MISSING:
            break
    return holds


def _with_members(
    error: DataError, of_data: list[Finding], accepted: Collection[str]
) -> list[Finding]:
    """Add to the engine's faults the findings on the members, as far as it could work them out."""
    if not isinstance(error, CalculationFailed):
        return error.findings
    checks = MemberChecks(error.calculation, None)
    of_members = [finding for finding in checks.of_members(of_data) if finding.name not in accepted]
    return error.findings + by_impact(of_members)


def _without_explained(findings: list[Finding]) -> list[Finding]:
    """Leave out each large move that has been told as a spin-off, and as gravely."""
    spun_off = {
        (finding.security_id, finding.date): finding.severity
        for finding in findings
        if finding.code == MarketCode.UNRECORDED_SPIN_OFF
    }
    return [
        finding
        for finding in findings
        if finding.code != MarketCode.LARGE_MOVE
        or spun_off.get((finding.security_id, finding.date))
        not in (finding.severity, Severity.ERROR)
    ]
