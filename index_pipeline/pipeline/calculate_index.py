"""Works out and checks one index's next days, without writing anything."""

import datetime as dt
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import pyarrow as pa

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError, RulebookError, StoreError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.other_index import KnownIndices
from index_pipeline.engine.passes import IN_MEMORY, Passes
from index_pipeline.engine.start import Start, TooEarly
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.changed_rules import notes_of_upgrade
from index_pipeline.pipeline.continuity import (
    changed_engine,
    check_continuity,
    has_other_rules,
    start_of,
)
from index_pipeline.pipeline.correction_impact import NOTICE_CODES, CorrectionImpact, Corrections
from index_pipeline.pipeline.data_findings import misspelt_rows, split_blocking_findings
from index_pipeline.pipeline.kinds import kind_of
from index_pipeline.pipeline.kinds.kind import Assessment, Calculated, DaysToProve, Kind
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.other_indices import known_to
from index_pipeline.pipeline.parents import ParentIndices, stored_parents
from index_pipeline.pipeline.prove import corrected_until, require_proof
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.proof.verdict import Verdict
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
    first_day: dt.date | None = None  # of the whole history, if the run added to it
    verdict: Verdict = field(default_factory=Verdict)  # of the proof of the days that it added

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
    calculation: Calculated | None = None
    new_warnings: list[Finding] = field(default_factory=list)  # accepted ones included
    takes_in_rules: bool = False  # it has no new day, and the store is to have its changed rules


@dataclass(frozen=True)
class IndexRun:
    """What an index is asked for."""

    inputs: Inputs
    requested: RequestedIndex
    head: Commit | None
    start: Start
    end: dt.date | None
    parents: ParentIndices
    stored_index: StoredIndex | None = None  # what it goes on from
    passes: Passes = IN_MEMORY
    # Without the proof, which only what can be published needs, no review's records are built.
    proves: bool = True
    # The indices whose members it reads. By default none of them is published.
    known: KnownIndices | None = None

    @classmethod
    def on_store(
        cls,
        inputs: Inputs,
        requested: RequestedIndex,
        head: Commit | None,
        start: dt.date | None,
        end: dt.date | None,
        passes: Passes = IN_MEMORY,
    ) -> Self:
        """Ask for the days that follow those in `head`, which also has any parents."""
        parents = stored_parents(head, requested.parents)
        stored_index = StoredIndex.find(head, requested.id)
        run = cls(inputs, requested, head, Start.asked(start), end, parents, stored_index, passes)
        return replace(run, known=known_to(requested, head, run.start))

    @cached_property
    def accepted(self) -> set[str]:
        """The names of the findings that operators have accepted."""
        return commit_results.accepted_names(self.head)


def calculate_index(request: IndexRun) -> Attempt:
    """Work out, check and prove an index's next days, without committing them."""
    requested, stored_index = request.requested, request.stored_index
    corrections = _stored_corrections(stored_index) if stored_index else Corrections()
    attempt = Attempt(IndexOutcome(requested.id), stored_index, corrections)
    try:
        _calculate(request, attempt)
    except StoreError:
        raise
    except PipelineError as error:
        attempt.takes_in_rules = False
        _record_failure(error, requested, attempt.outcome)
    # A correction stops only a run that has new days, and that run has reported it as an error.
    told = request.accepted | {finding.name for finding in attempt.outcome.findings}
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
        elif requested.optional and first.code == FileCode.MISSING_COLUMN:
            columns = [finding.column or "" for finding in error.findings]
            more = f" and {len(columns) - 3} more" if len(columns) > 3 else ""
            _skip(outcome, f"the data lack the columns {', '.join(columns[:3])}{more}.")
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


def _calculate(request: IndexRun, attempt: Attempt) -> None:
    """Fill in the attempt. What is found before an error is raised stays in it."""
    rulebook, stored_index = request.requested.rulebook, attempt.stored_index
    if not isinstance(rulebook, Rulebook):
        raise rulebook
    known = request.known or known_to(request.requested, None, request.start)
    kind = kind_of(rulebook, request.inputs, request.parents, known)
    end, waits = days_due(kind, request.start, request.end, stored_index, request.accepted)
    try:
        result = (
            _go_on(kind, stored_index, end, request, attempt)
            if stored_index
            else _begin(kind, end, request)
        )
    except TooEarly:
        if not waits or request.requested.optional:
            raise
        result = Assessment(None, [], [])
    calculation = result.calculation
    if calculation and "levels" in calculation.daily_tables:
        _record_days(kind, calculation, result.warnings, request, attempt)
        if not stored_index:
            attempt.outcome.notes.append(kind.explain_start(calculation, request.start))
        attempt.outcome.notes += calculation.notes
    attempt.outcome.findings += result.stopped_by or waits


def days_due(
    kind: Kind,
    start: Start,
    end: dt.date | None,
    stored_index: StoredIndex | None,
    accepted: Collection[str],
) -> tuple[dt.date, list[Finding]]:
    """Find the last day that a run is to calculate, and why any later one must wait."""
    published_to = stored_index.last_day if stored_index else dt.date.min
    end, waits = kind.reach(
        start_of(stored_index) if stored_index else start, end, published_to, accepted
    )
    tomorrow = kind.calendar.after(today_in(kind.rulebook))
    if tomorrow > max([end, *(wait.date or end for wait in waits)]):
        return end, waits
    message, index_id = "is in the future, so it cannot be calculated", kind.rulebook.id
    future = RunCode.FUTURE_DAY.finding(message, "Wait for it.", date=tomorrow, index_id=index_id)
    return tomorrow - ONE_DAY, [future]


def today_in(rulebook: Rulebook) -> dt.date:
    """Get today's date in the index's time zone."""
    now = dt.datetime.now(dt.UTC)
    return now.astimezone(ZoneInfo(rulebook.rules_on(now.date()).timezone)).date()


def _begin(kind: Kind, end: dt.date, request: IndexRun) -> Assessment:
    def calculate(last_day: dt.date, passes: Passes) -> Calculated:
        return kind.from_start(request.start, last_day, passes=passes)

    return _checked(kind, calculate, end, request, [])


def _go_on(
    kind: Kind, stored_index: StoredIndex, end: dt.date, request: IndexRun, attempt: Attempt
) -> Assessment:
    check_continuity(stored_index, kind.rulebook, kind.calendar, request.start.day)
    kind.check_continuity(stored_index)
    changed = kind.changed_inputs(stored_index) + changed_engine(stored_index)
    attempt.changed_inputs = changed
    attempt.outcome.notes += notes_of_upgrade(stored_index, kind.rulebook)
    impact = CorrectionImpact(stored_index, kind, changed, attempt.corrections, request.accepted)
    attempt.corrections = impact.on_published_days()
    faults = kind.faults_of_history(stored_index) if changed else []
    # Tonight's files look ahead by the stored rules, so those must be tomorrow's.
    published = stored_index.metadata.state
    state = kind.state_after_corrections(stored_index, published) if changed else published
    must_wait = faults or impact.will_stop(attempt.corrections)
    must_wait = must_wait or state != published  # only a new day can store it
    attempt.takes_in_rules = has_other_rules(stored_index, kind.rulebook) and not must_wait
    if kind.calendar.after(stored_index.last_day) > end:
        return Assessment(None, [], [])

    def calculate(last_day: dt.date, passes: Passes) -> Calculated:
        return kind.next_days(state, last_day, passes)

    result = _checked(kind, calculate, end, request, faults)
    if result.calculation and "levels" in result.calculation.daily_tables:
        attempt.corrections = impact.on_new_days(result.calculation)
        due = attempt.corrections.restatement_due
        if due and due.severity == Severity.ERROR:
            raise DataError([due, *result.stopped_by])
    return result


def _checked(
    kind: Kind,
    calculate: Callable[[dt.date, Passes], Calculated],
    end: dt.date,
    request: IndexRun,
    known_errors: list[Finding],
) -> Assessment:
    """Calculate and check the days up to `end`. Raises DataError with all that stops them."""
    inputs = request.inputs

    def assess_with(passes: Passes) -> Assessment:
        return kind.assess(lambda day: calculate(day, passes), end, request.accepted)

    errors, _ = split_blocking_findings(inputs, inputs.findings, [request.requested], request.head)
    errors += misspelt_rows(kind.rulebook, kind.market)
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


def _record_days(
    kind: Kind,
    calculation: Calculated,
    warnings: list[Finding],
    request: IndexRun,
    attempt: Attempt,
) -> None:
    """Take days that have passed their checks into the attempt, once they are proved."""
    earlier, corrections = attempt.stored_index, attempt.corrections
    tables = calculation.daily_tables
    if request.proves:
        assert calculation.first_day
        seam = earlier.metadata.restated_from if earlier else None
        in_doubt = corrected_until(seam, corrections.notices, corrections.record)
        tables, state = calculation.tables(), calculation.stored_state()
        start, first_day = start_of(earlier) if earlier else request.start, calculation.first_day
        days = DaysToProve(start, first_day, tables, state, earlier, warnings, in_doubt)
        warnings = warnings + require_proof(kind, days, request.accepted, attempt.outcome.verdict)
    attempt.calculation, attempt.outcome.tables = calculation, tables
    attempt.outcome.first_day = calculation.first_day
    attempt.new_warnings = commit_results.new_warnings(warnings, earlier)
    doubts = [w for w in warnings if w.code == FeedCode.IMPORT_DOUBT]  # these are told every time
    told = {w.name: w for w in attempt.new_warnings + doubts}
    attempt.outcome.findings += [w for name, w in told.items() if name not in request.accepted]
