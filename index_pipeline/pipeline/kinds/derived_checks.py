"""How far a derived index can be published, and whether its days are fit for that."""

import datetime as dt
from collections.abc import Collection
from dataclasses import replace

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.derived.checks import days_read, findings_of
from index_pipeline.engine.derived.records import DerivedCalculation
from index_pipeline.engine.derived.sources import Parent, Sources
from index_pipeline.engine.passes import last_day_of
from index_pipeline.pipeline.parents import ParentIndex, ParentIndices, stopped_by_parent
from index_pipeline.pipeline.quality import unused_rows
from index_pipeline.pipeline.quality.action_amounts import rate_moves
from index_pipeline.pipeline.quality.calendar_ends import ending_soon, with_cause
from index_pipeline.pipeline.quality.far_rates import far_rates
from index_pipeline.pipeline.quality.official_levels import official_gaps


def last_ready_day(
    sources: Sources, indices: ParentIndices, end: dt.date | None, accepted: Collection[str]
) -> tuple[dt.date, list[Finding]]:
    """Find the last day that every parent is ready for, and what holds back the day after it.

    Without `end`, the index is due as far as any parent has got, or would have got if not stopped.
    """
    rulebook = sources.rulebook
    if not end:
        end = max(_due_up_to(sources, parent, indices) for parent in sources.parents)
    end = last_day_of(rulebook, end)

    stops: list[Finding] = []
    for parent in sources.parents:
        if parent.index_id:
            stops += _stop_by_index(sources, parent, indices[parent.index_id], end)
        else:
            stops += _stop_by_series(sources, parent, end, accepted)
    if not stops:
        return end, []
    day = min(stop.date or end for stop in stops)
    found = [replace(stop, index_id=rulebook.id) for stop in stops if stop.date == day]
    return day - ONE_DAY, list(dict.fromkeys(found))


def checked_warnings(calculation: DerivedCalculation, accepted: Collection[str]) -> list[Finding]:
    """Give the warnings on a calculation's days. Raises DataError if they may not be published."""
    rulebook = calculation.rulebook
    first, last = calculation.days[0].state.day, calculation.state.day
    warnings, errors = [], []
    of_data = _rate_moves(calculation) + _official_gaps(calculation)
    exposures = dict(rulebook.latest_rules.of)
    of_data += unused_rows.of_series(calculation.sources.market, exposures, first, last)
    of_data += ending_soon(calculation.sources.calendar, last)
    for found in (*rulebook.warnings, *findings_of(calculation), *of_data):
        finding = replace(found, index_id=rulebook.id)
        checks = rulebook.rules_on(max(finding.date or last, first)).checks
        stops = finding.severity == Severity.ERROR or finding.code in checks.stop_on
        if stops and finding.name not in accepted:
            errors.append(replace(finding, severity=Severity.ERROR))
        else:
            warnings.append(replace(finding, severity=Severity.WARNING))
    if errors:
        raise DataError(errors)
    return warnings


def _rate_moves(calculation: DerivedCalculation) -> list[Finding]:
    """Doubt the FX rates that convert a parent, or that a hedge is marked at. A jump stops it."""
    sources, currency = calculation.sources, calculation.rulebook.latest_rules.currency
    converted = {parent.currency for parent in sources.parents} - {currency}
    hedged = {(each.date, each.currency) for day in calculation.days for each in day.hedges}
    hedged |= {(day, currency) for day, _ in hedged}
    if not converted and not hedged:
        return []
    days = as_days([day.state.day for day in calculation.days])
    always = (*converted, currency) if converted else ()
    findings = far_rates(sources.market, always, days, lambda *_: 1.0)
    for move in rate_moves(sources.market, days_read(calculation)[0] + ONE_DAY):
        is_used = move.date and move.date <= calculation.state.day
        if is_used and (move.column in always or (move.date, move.column) in hedged):
            severity = Severity.ERROR if move.code == MarketCode.RATE_JUMP else Severity.WARNING
            findings.append(replace(move, severity=severity))
    return findings


def _official_gaps(calculation: DerivedCalculation) -> list[Finding]:
    sources, first = calculation.sources, calculation.days[0]
    levels = {day.state.day: day.state.level for day in calculation.days}
    if first.accrual.previous_level:
        levels[sources.calendar.before(first.state.day)] = first.accrual.previous_level
    [variant] = sources.rulebook.variants
    return official_gaps(sources.rulebook, sources.market, {variant: levels}, lambda *_: [])


def _next_own_day(sources: Sources, parent: Parent, index: ParentIndex) -> dt.date:
    """A parent index's first unpublished day. Up to then it is closed, and can be carried."""
    return sources.market.calendars[index.document["calendar"]].after(parent.levels.days[-1])


def _due_up_to(sources: Sources, parent: Parent, indices: ParentIndices) -> dt.date:
    last_level = parent.levels.days[-1]
    if not parent.index_id:
        return last_level
    index = indices[parent.index_id]
    next_day = _next_own_day(sources, parent, index)
    last_priced = sources.market.last_priced or last_level
    if index.errors:
        return sources.calendar.on_or_after(next_day)
    if _ends_before(index, next_day):
        return max(last_level, last_priced)
    return max(last_level, min(last_priced, next_day - ONE_DAY))


def _ends_before(index: ParentIndex, day: dt.date) -> bool:
    end_date = index.document.get("end_date")
    return bool(end_date and dt.date.fromisoformat(end_date) < day)


def _stop_by_index(
    sources: Sources, parent: Parent, index: ParentIndex, end: dt.date
) -> list[Finding]:
    assert parent.index_id
    next_day = _next_own_day(sources, parent, index)
    day = sources.calendar.on_or_after(next_day)
    if day > end:
        return []
    stop = stopped_by_parent(parent.index_id, index, day)
    if _ends_before(index, next_day):
        message = f"its parent {parent.index_id} ended on {parent.levels.days[-1]}"
        stop = replace(stop, message=message, remedy="Give this index an `end_date` too.")
    return [stop]


def _stop_by_series(
    sources: Sources, parent: Parent, end: dt.date, accepted: Collection[str]
) -> list[Finding]:
    """After its last level, a holiday cannot be told from a late file, so an operator must."""
    last_level = parent.levels.days[-1]
    for day in sources.calendar.between(last_level + ONE_DAY, end).tolist():
        late = DerivedCode.PARENT_LATE.finding(
            f"the levels of {parent.name} end on {last_level}",
            "Run again when the files are in. If its market was closed, accept this.",
            date=day,
            index_id=sources.rulebook.id,
            fingerprint=parent.name,
        )
        if late.name not in accepted:
            return [with_cause(late, [sources.calendar], day)]
    return []
