"""Works out and checks one index's next days, without writing anything."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pyarrow as pa

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError, RulebookError, StoreError
from index_pipeline.derived.records import DerivedCalculation
from index_pipeline.engine.passes import (
    IN_MEMORY,
    Calculation,
    Passes,
    calculate_next_days,
    last_day_of,
)
from index_pipeline.engine.start import Start, TooEarly, calculate_from_start
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.findings.codes.runs import RunCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.continuity import changed_inputs, check_continuity, rescaled_members
from index_pipeline.pipeline.correction_impact import NOTICE_CODES, CorrectionImpact, Corrections
from index_pipeline.pipeline.data_findings import split_blocking_findings
from index_pipeline.pipeline.derived.next_days import first_days, later_days
from index_pipeline.pipeline.derived.parents import ParentIndices, sources_of, stored_parents
from index_pipeline.pipeline.index_start import explain_start, missing_columns_by
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.prove import Days, corrected_until, require_proof
from index_pipeline.pipeline.publication_checks import Assessment, assess
from index_pipeline.pipeline.recalculation import start_of
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class IndexOutcome:
    """What a run did for one index."""

    index_id: str
    tables: dict[str, pa.Table] = field(default_factory=dict)  # the rows that it added
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: bool = False

    @property
    def errors(self) -> list[Finding]:
        """The findings that stopped the index."""
        return [finding for finding in self.findings if finding.severity == Severity.ERROR]

    @property
    def span(self) -> tuple[dt.date, dt.date] | tuple[None, None]:
        """The first and the last day that were added."""
        if not self.tables:
            return None, None
        days = self.tables["levels"]["date"]
        return days[0].as_py(), days[-1].as_py()


@dataclass
class Attempt:
    """An index's next days as they were worked out, before anything is written."""

    outcome: IndexOutcome
    stored_index: StoredIndex | None  # what the days follow on
    corrections: Corrections  # that wait for a restatement
    changed_inputs: list[str] = field(default_factory=list)  # for days already published
    calculation: Calculation | DerivedCalculation | None = None
    new_warnings: list[Finding] = field(default_factory=list)  # accepted ones included


@dataclass(frozen=True)
class _Request:
    """What `calculate_index` was asked for."""

    inputs: Inputs
    requested: RequestedIndex
    head: Commit | None
    accepted: set[str]
    start: dt.date | None
    end: dt.date | None
    passes: Passes
    parents: ParentIndices


def calculate_index(
    inputs: Inputs,
    requested: RequestedIndex,
    head: Commit | None,
    start: dt.date | None,
    end: dt.date | None,
    *,
    from_scratch: bool = False,
    passes: Passes = IN_MEMORY,
    parents: ParentIndices | None = None,
) -> Attempt:
    """Work out and check an index's next days, without committing them.

    With `from_scratch` the index begins anew, and `head` only says which findings are accepted.
    A derived index reads its parents from `head`, unless `parents` gives those of a trial run.
    """
    stored_index = None if from_scratch else StoredIndex.find(head, requested.id)
    accepted = commit_results.accepted_names(head)
    corrections = _stored_corrections(stored_index) if stored_index else Corrections()
    attempt = Attempt(IndexOutcome(requested.id), stored_index, corrections)
    if parents is None:
        parents = stored_parents(head, requested.parents)
    request = _Request(inputs, requested, head, accepted, start, end, passes, parents)
    try:
        _calculate(request, attempt)
    except StoreError:
        raise
    except PipelineError as error:
        _record_failure(error, requested, attempt.outcome)
    # A correction stops only a run that has new days, and that run has reported it as an error.
    told = accepted | {finding.name for finding in attempt.outcome.findings}
    attempt.outcome.findings += [
        replace(notice, severity=Severity.WARNING)
        for notice in attempt.corrections.notices
        if notice.name not in told
    ]
    return attempt


def _stored_corrections(stored_index: StoredIndex) -> Corrections:
    commit, index_id = stored_index.commit, stored_index.id
    notices = commit_results.notices_of(commit, index_id)
    return Corrections(
        tuple(notice for notice in notices if notice.code in NOTICE_CODES),
        commit_results.open_correction_of(commit, index_id),
    )


def _record_failure(error: PipelineError, requested: RequestedIndex, outcome: IndexOutcome) -> None:
    if isinstance(error, DataError):
        first = error.findings[0]
        # Template files have every built-in index's columns, with nothing in them.
        if requested.optional and first.code == CalculationCode.EMPTY_SELECTION:
            _skip(outcome, f"{first.message}.")
        else:
            outcome.findings += [replace(f, index_id=requested.id) for f in error.findings]
        return
    message = str(error).removeprefix(f"{requested.id}: ")
    if requested.optional and isinstance(error, TooEarly):
        _skip(outcome, message)
    else:
        code = RunCode.BAD_RULEBOOK if isinstance(error, RulebookError) else RunCode.REFUSED
        outcome.findings.append(code.finding(message, index_id=requested.id))


def _skip(outcome: IndexOutcome, why: str) -> None:
    outcome.skipped = True
    outcome.notes.append(f"{outcome.index_id} is skipped: {why}")


def _calculate(request: _Request, attempt: Attempt) -> None:
    """Fill in the attempt. What is found before an error is raised stays in it."""
    market = request.inputs.market
    rulebook = request.requested.rulebook
    if not isinstance(rulebook, Rulebook):
        raise rulebook
    if rulebook.is_derived:
        _derive(rulebook, request, attempt)
        return
    stored_index = attempt.stored_index
    asked = Start(request.start, chosen=request.start is not None)
    start = start_of(stored_index) if stored_index else asked
    missing, needed_from = missing_columns_by(rulebook, market, start)
    if missing and needed_from <= (stored_index.last_day if stored_index else dt.date.min):
        _lack_columns(missing, request.requested, attempt.outcome)
        return
    span = market.span("prices")
    if not span or not market.last_priced:
        raise PipelineError("the data have no price of any security in the securities table.")
    end = last_day_of(rulebook, request.end or market.last_priced)
    stops_for_columns = bool(missing) and needed_from <= end
    if stops_for_columns:
        end = needed_from - ONE_DAY

    if stored_index:
        check_continuity(stored_index, rulebook, market, request.start, first_price=span[0])
        _go_on(stored_index, rulebook, end, request, attempt)
    else:
        _begin(rulebook, start, end, request, attempt)
    if stops_for_columns:
        attempt.outcome.findings += missing


def _derive(rulebook: Rulebook, request: _Request, attempt: Attempt) -> None:
    """Fill in the attempt of an index that is calculated from the levels of others."""
    inputs, parents, accepted = request.inputs, request.parents, request.accepted
    errors, _ = split_blocking_findings(inputs, inputs.findings, [request.requested], request.head)
    if errors:
        raise DataError(errors)
    sources, stored_index = sources_of(rulebook, inputs.market, parents), attempt.stored_index
    start, end = request.start, request.end
    if stored_index:
        days = later_days(stored_index, sources, parents, start, end, attempt.corrections, accepted)
    else:
        days = first_days(sources, parents, start, end, accepted)
    attempt.changed_inputs, attempt.corrections = days.changed_inputs, days.corrections
    attempt.outcome.notes += days.notes
    attempt.outcome.findings += days.stopped_by
    if days.calculation:
        _record_days(days.calculation, days.calculation.tables, days.warnings, request, attempt)


def _lack_columns(missing: list[Finding], requested: RequestedIndex, outcome: IndexOutcome) -> None:
    if not requested.optional:
        raise DataError(missing)
    columns = [finding.column or "" for finding in missing]
    more = f" and {len(columns) - 3} more" if len(columns) > 3 else ""
    _skip(outcome, f"the data lack the columns {', '.join(columns[:3])}{more}.")


def _begin(
    rulebook: Rulebook, start: Start, end: dt.date, request: _Request, attempt: Attempt
) -> None:
    def calculate(last_day: dt.date, passes: Passes) -> Calculation:
        return calculate_from_start(rulebook, request.inputs.market, start, last_day, passes=passes)

    _record_result(_checked(rulebook, calculate, end, request, []), request, attempt)
    if isinstance(attempt.calculation, Calculation):
        attempt.outcome.notes.append(explain_start(attempt.calculation, start))


def _go_on(
    stored_index: StoredIndex, rulebook: Rulebook, end: dt.date, request: _Request, attempt: Attempt
) -> None:
    market = request.inputs.market
    changed = changed_inputs(stored_index, rulebook, request.inputs)
    impact = CorrectionImpact(
        stored_index, rulebook, market, changed, attempt.corrections, request.accepted
    )
    attempt.changed_inputs = changed
    attempt.corrections = impact.on_published_days()
    if market.calendars[rulebook.latest_rules.calendar].after(stored_index.last_day) > end:
        return

    def calculate(last_day: dt.date, passes: Passes) -> Calculation:
        return calculate_next_days(rulebook, market, stored_index.state, last_day, passes)

    rescaled = rescaled_members(stored_index, rulebook, market) if changed else []
    result = _checked(rulebook, calculate, end, request, rescaled)
    if result.calculation and "levels" in result.tables:
        attempt.corrections = impact.on_new_days(result.calculation)
        due = attempt.corrections.restatement_due
        if due and due.severity == Severity.ERROR:
            raise DataError([due, *result.stopped_by])
    _record_result(result, request, attempt)


def _checked(
    rulebook: Rulebook,
    calculate: Callable[[dt.date, Passes], Calculation],
    end: dt.date,
    request: _Request,
    known_errors: list[Finding],
) -> Assessment:
    """Calculate and check the days up to `end`. Raises DataError with all that stops them."""
    inputs = request.inputs

    def assess_with(passes: Passes) -> Assessment:
        return assess(rulebook, inputs, lambda day: calculate(day, passes), end, request.accepted)

    errors, _ = split_blocking_findings(inputs, inputs.findings, [request.requested], request.head)
    errors += [error for error in known_errors if error.name not in request.accepted]
    if not errors:
        return assess_with(request.passes)
    try:
        assess_with(IN_MEMORY)  # nothing will be published, but one run should show every fault
    except DataError as error:
        known = {finding.name for finding in errors}
        errors += [finding for finding in error.findings if finding.name not in known]
    except PipelineError:
        pass
    raise DataError(errors)


def _record_result(result: Assessment, request: _Request, attempt: Attempt) -> None:
    outcome = attempt.outcome
    outcome.findings += result.stopped_by
    if not result.calculation or "levels" not in result.tables:
        return
    _record_days(result.calculation, result.tables, result.warnings, request, attempt)


def _record_days(
    calculation: Calculation | DerivedCalculation,
    tables: dict[str, pa.Table],
    warnings: list[Finding],
    request: _Request,
    attempt: Attempt,
) -> None:
    """Take days that have passed their checks into the attempt, once they are proved."""
    earlier, corrections = attempt.stored_index, attempt.corrections
    seam = earlier.metadata.restated_from if earlier else None
    assert calculation.first_day
    days = Days(
        calculation.rulebook,
        request.inputs,
        request.parents,
        calculation.first_day,
        tables,
        commit_results.state_of(calculation),
        earlier,
        warnings,
        corrected_until(seam, corrections.notices, corrections.record),
    )
    warnings = warnings + require_proof(days, request.accepted)
    attempt.calculation, attempt.outcome.tables = calculation, tables
    attempt.new_warnings = commit_results.new_warnings(warnings, earlier)
    attempt.outcome.findings += [w for w in attempt.new_warnings if w.name not in request.accepted]
