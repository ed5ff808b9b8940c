"""Publishes one index's next days."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.audit import finding_rows
from index_pipeline.engine.passes import (
    IN_MEMORY,
    Passes,
)
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.calculate_index import Attempt, IndexOutcome, IndexRun, calculate_index
from index_pipeline.pipeline.correction_impact import NOTICE_CODES
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.store.draft import Draft, tiers_due
from index_pipeline.store.manifests import INPUTS, Commit, Section, index_section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

_MOST_STORED_ERRORS = 200
# These say that the run asked for the wrong thing, and not that the index is stopped.
_FAULTS_OF_THE_REQUEST = (RunCode.FUTURE_DAY, RunCode.REFUSED)


@dataclass(frozen=True)
class WrittenIndex:
    """An index's outcome, and the sections that will publish it once they are committed."""

    outcome: IndexOutcome
    sections: dict[str, Section | None]
    has_new_rules: bool  # so that `log` need not open the sections of the others


def run_index(
    store: Store,
    inputs: Inputs,
    requested: RequestedIndex,
    start: dt.date | None,
    end: dt.date | None,
    passes: Passes = IN_MEMORY,
) -> IndexOutcome:
    """Calculate an index's next days, and commit those that are fit to publish.

    Faults of the index end up in the outcome; only a fault of the store is raised. `passes` runs
    selection and weighting for the new days, and never for a recalculation of published ones.
    """
    with store.lock(f"index-{requested.id}"), store.draft() as draft:
        written = write_index(draft, store.head(), inputs, requested, start, end, passes)
        commit_indices(store, draft, [written])
        return written.outcome


def write_index(
    draft: Draft,
    head: Commit | None,
    inputs: Inputs,
    requested: RequestedIndex,
    start: dt.date | None,
    end: dt.date | None,
    passes: Passes = IN_MEMORY,
) -> WrittenIndex:
    """Do all of `run_index` but the commit. `head` must have been read under the index's lock."""
    stored_index = StoredIndex.find(head, requested.id)
    if head and stored_index and stored_index.metadata.inputs_version > inputs.version:
        inputs = Inputs.of(head.section(INPUTS))  # another run got ahead while this one waited
    request = IndexRun.on_store(inputs, requested, head, start, end, passes)
    attempt = calculate_index(request)
    outcome = attempt.outcome
    sections: dict[str, Section | None] = {}
    if outcome.tables or attempt.takes_in_rules:
        try:
            section = _write_days(draft, attempt, request)
        except DataError as error:
            outcome.tables = {}
            outcome.findings += [replace(f, index_id=requested.id) for f in error.findings]
        else:
            sections[index_section(requested.id)] = section
    if not outcome.skipped:
        errors = _stopping_errors(attempt, head, end)[:_MOST_STORED_ERRORS]
        corrections = attempt.corrections
        sections |= commit_results.notices_change(
            head, requested.id, [*errors, *corrections.notices], corrections.record
        )
    own = sections.get(index_section(requested.id))
    stored_rules = stored_index.rulebook_document if stored_index else None
    return WrittenIndex(outcome, sections, bool(own and own.facts["rulebook"] != stored_rules))


def commit_indices(store: Store, draft: Draft, written: Sequence[WrittenIndex]) -> None:
    """Publish in one commit what has been written for these indices, if anything."""
    sections = {name: section for each in written for name, section in each.sections.items()}
    if sections:
        spans = {each.outcome.index_id: each.outcome.span for each in written if each.sections}
        new_rules = [each.outcome.index_id for each in written if each.has_new_rules]
        store.commit(draft, "run", sections, indices=spans, new_rules=new_rules)


def _write_days(draft: Draft, attempt: Attempt, request: IndexRun) -> Section:
    """Validate the new rows and write them to the draft. Returns the index's new section."""
    stored_index = attempt.stored_index
    latest = attempt.calculation or stored_index
    assert latest
    rows = dict(attempt.outcome.tables)
    if attempt.new_warnings:
        rows["findings"] = finding_rows(attempt.new_warnings)
    parts = stored_index.section.tables if stored_index else {}
    old = sum(part.rows for part in parts.get("levels", ()))
    new, a_day = len(rows.get("levels", ())), len(latest.rulebook.variants)
    tiers = tiers_due(request.requested.id, old // a_day, (old + new) // a_day)
    parts = commit_results.with_rows(draft, parts, rows, tiers)
    if not stored_index:
        kind = CommitKind.FIRST_RUN
    elif attempt.changed_inputs or not attempt.calculation:
        kind = CommitKind.NEW_DAYS_AFTER_CORRECTION
    else:
        kind = CommitKind.NEW_DAYS
    chosen_start = stored_index.metadata.chosen_start if stored_index else request.start.chosen
    metadata = commit_results.metadata_of(
        latest,
        request.requested,
        request.inputs,
        request.parents,
        kind,
        chosen_start=chosen_start,
        restated_from=stored_index.metadata.restated_from if stored_index else None,
    )
    return Section(metadata.to_facts(), parts)


def _stopping_errors(attempt: Attempt, head: Commit | None, end: dt.date | None) -> list[Finding]:
    """Choose the errors that the store shows as stopping the index, apart from corrections."""
    outcome = attempt.outcome
    stopping = [error for error in outcome.errors if error.code not in _FAULTS_OF_THE_REQUEST]
    if stopping or outcome.tables:
        return [error for error in stopping if error not in attempt.corrections.notices]
    only_published_days = end and attempt.stored_index and end <= attempt.stored_index.last_day
    if outcome.errors or only_published_days:
        # A run that does not try the next day says nothing about what stops it.
        notices = commit_results.notices_of(head, outcome.index_id)
        errors = [notice for notice in notices if notice.severity == Severity.ERROR]
        return [error for error in errors if error.code not in NOTICE_CODES]
    return []
