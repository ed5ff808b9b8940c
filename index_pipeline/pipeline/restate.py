"""Recalculates published days after a correction, on the record."""

import datetime as dt
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.progress import Progress, silent
from index_pipeline.common.schema.audit import RESTATEMENTS, finding_rows, findings_in
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.start import Start, starts_from_holdings
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.continuity import has_other_rules, publishes_alike, start_of
from index_pipeline.pipeline.data_findings import findings_to_report, misspelt_rows
from index_pipeline.pipeline.family import with_descendants
from index_pipeline.pipeline.history import with_kept_reviews
from index_pipeline.pipeline.kinds import kind_of
from index_pipeline.pipeline.kinds.kind import Calculated, DaysToProve, Kind
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.other_indices import known_to_restatement
from index_pipeline.pipeline.parents import (
    ParentIndex,
    ParentIndices,
    stored_parents,
)
from index_pipeline.pipeline.prove import require_proof
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    requested_indices,
)
from index_pipeline.pipeline.restatement_notices import issue_notices
from index_pipeline.pipeline.seam import Step, rows_before, steps_at
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.store import warehouse
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import Commit, Part, Section, index_section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.store import Store, signature
from index_pipeline.store.stored_index import DAILY_TABLES, UNRESTATED_LEVELS, StoredIndex


@dataclass(frozen=True)
class Scope:
    """How much of an index a restatement redoes."""

    start: Start
    seam: dt.date | None  # the days before it stay as they are published
    redo_reviews: bool


@dataclass
class Restatement:
    """What recalculating one index changes, or would change."""

    requested: RequestedIndex
    stored_index: StoredIndex
    scope: Scope
    kind: Kind
    calculation: Calculated
    tables: dict[str, pa.Table]  # the index's whole history, as it is to be stored
    warnings: list[Finding]
    changed: pa.Table  # date, variant, old_level, new_level
    days: list[dt.date]  # on which levels, divisors or holdings change
    needed: bool
    notices: list[Finding]  # of kept reviews that would come out differently
    steps: list[Step] = field(default_factory=list)  # of the level, at the seam
    notice_file: Path | None = None  # once it is published


def restate_indices(
    data: Path,
    store: Store,
    reason: str,
    indices: Sequence[str | Path] = (),
    redo_reviews: bool = False,
    dry_run: bool = False,
    progress: Progress = silent,
    since: dt.date | None = None,
    start: dt.date | None = None,
) -> tuple[list[Restatement], list[Finding]]:
    """Recalculate published days. Returns the changes, and the errors of those that fail.

    With `since`, the days before it stay as they are. It may be the first unpublished day, which
    the next run then calculates on the corrected holdings. With `start`, the index begins anew on
    that day, and its reviews are redone. Indices that are calculated from a restated one are
    restated after it.
    """
    if not reason.strip():
        raise PipelineError("Give the reason for the restatement: it goes into the audit trail.")
    if since and start:
        raise PipelineError("A new start changes every day, so give --start or --from, not both.")
    if start and not indices and len(store.latest().indices) > 1:
        raise PipelineError("The store has several indices. Name the one to move with --index.")
    all_requested = requested_indices(data, store.latest(), indices or store.latest().indices)
    all_requested = with_descendants(data, store.latest(), all_requested)
    done: list[Restatement] = []
    errors = []
    with staged(data, store, calendars_of(all_requested), progress, dry_run) as (inputs, commit):
        faults, _ = findings_to_report(
            inputs, [*inputs.findings, *inputs.new_findings], all_requested, store.head()
        )
        if faults:
            raise DataError(dict.fromkeys(faults))
        if not dry_run:
            commit()
        for requested in all_requested:
            progress(f"Recalculating {requested.id}")
            with nullcontext() if dry_run else store.lock(f"index-{requested.id}"):
                stored_index = StoredIndex.latest(store, requested.id)
                try:
                    scope = _scope(stored_index, requested, inputs, since, start, redo_reviews)
                    parents = _parents(stored_index, requested, done if dry_run else [])
                    tried = [each.requested.id for each in done if dry_run]
                    known = known_to_restatement(requested, store.latest(), redo_reviews, tried)
                    kind = kind_of(_rulebook_of(requested), inputs, parents, known)
                    restatement = recalculated(stored_index, requested, kind, scope)
                    if not dry_run:
                        _publish(store, restatement, reason)
                    done.append(restatement)
                except DataError as error:
                    errors += [replace(each, index_id=requested.id) for each in error.findings]
    if not dry_run:
        warehouse.refresh(store)
    return done, errors


def _rulebook_of(requested: RequestedIndex) -> Rulebook:
    if not isinstance(requested.rulebook, Rulebook):
        raise DataError([RunCode.BAD_RULEBOOK.finding(str(requested.rulebook))])
    return requested.rulebook


def _parents(
    stored_index: StoredIndex, requested: RequestedIndex, unpublished: list[Restatement]
) -> ParentIndices:
    """Read a derived index's parents, as the restatements of a dry run would leave them."""
    parents = stored_parents(stored_index.commit, requested.parents)
    for each in unpublished:
        if each.requested.id in parents:
            document, table = each.calculation.rulebook.document, each.tables.get
            parents[each.requested.id] = ParentIndex(document, table("levels"), table=table)
    return parents


def _scope(
    stored_index: StoredIndex,
    requested: RequestedIndex,
    inputs: Inputs,
    since: dt.date | None,
    start: dt.date | None,
    redo_reviews: bool,
) -> Scope:
    rulebook = _rulebook_of(requested)
    start = requested.own_start(start)
    if start:
        moved = _moved_start(stored_index, rulebook, inputs.market, start)
        return Scope(moved, None, redo_reviews or moved != start_of(stored_index))
    if not since or since <= stored_index.first_day:
        return Scope(start_of(stored_index), None, redo_reviews)
    calendar = inputs.market.calendars[rulebook.latest_rules.calendar]
    seam, next_day = calendar.on_or_after(since), calendar.after(stored_index.last_day)
    if requested.implied:  # it may be behind its parent
        seam = min(seam, next_day)
    if seam > next_day:
        raise _refusal(
            f"it is published up to {stored_index.last_day}, so it cannot be restated from {since}",
            f"Give --from {next_day}, or an earlier day.",
        )
    if not publishes_alike(stored_index, rulebook):
        raise _refusal(
            "its currency or its variants have changed, so no published day can stay",
            "Leave out --from, or undo the change.",
        )
    return Scope(start_of(stored_index), seam, redo_reviews)


def _moved_start(
    stored_index: StoredIndex, rulebook: Rulebook, market: MarketData, day: dt.date
) -> Start:
    calendar = market.calendars[rulebook.latest_rules.calendar]
    start = Start(calendar.on_or_after(day), chosen=True)
    if calendar.on_or_after(day) > stored_index.last_day:
        raise _refusal(
            f"it is published up to {stored_index.last_day}, so its start cannot move to {day}",
            "Run it up to that day first.",
        )
    is_base_date = rulebook.base_date and start.day == calendar.on_or_after(rulebook.base_date)
    if is_base_date and not starts_from_holdings(rulebook, market, start):
        return replace(start, chosen=False)  # each variant has its own base date again
    return start


def _refusal(message: str, remedy: str) -> DataError:
    return DataError([RunCode.REFUSED.finding(message, remedy)])


def recalculated(
    stored_index: StoredIndex, requested: RequestedIndex, kind: Kind, scope: Scope
) -> Restatement:
    """Work out the restatement of one index. Raises DataError if it is not fit to publish."""
    last_day, accepted = stored_index.last_day, commit_results.accepted_names(stored_index.commit)
    end, waits = kind.reach(scope.start, last_day, last_day, accepted)
    if errors := waits + misspelt_rows(kind.rulebook, kind.market):
        raise DataError(errors)
    keeping = None if scope.redo_reviews else stored_index
    result = kind.assess(lambda day: kind.from_start(scope.start, day, keeping), end, accepted)
    calculation = result.calculation
    if result.stopped_by or not calculation:
        raise DataError(result.stopped_by)
    tables, warnings = with_kept_reviews(stored_index, calculation), result.warnings
    warnings = _without_plain_corrections(warnings, stored_index, kind.inputs)
    notices: list[Finding] = []
    if keeping:
        notices, of_reviews = kind.findings_of_kept_reviews(stored_index, calculation)
        warnings += of_reviews
    state, kept = calculation.stored_state(), calculation.kept_review_ids
    whole = DaysToProve(calculation.first_day, tables, state, findings=warnings, kept_reviews=kept)
    warnings = warnings + require_proof(kind, whole, accepted) + _lasting(stored_index, scope)

    published = {name: stored_index.table(name) for name in DAILY_TABLES}
    steps = []
    if scope.seam:
        steps = steps_at(scope.seam, published, tables)
        unrestated = rows_before(tables, "levels", scope.seam)
        tables = kind.join_at(scope.seam, published, tables) | {UNRESTATED_LEVELS: unrestated}
    days: set[dt.date] = set()
    for name in DAILY_TABLES:
        found = differences(name, published[name], tables.get(name))
        days.update(pc.unique(found["date"]).to_pylist())
    return Restatement(
        requested=requested,
        stored_index=stored_index,
        scope=scope,
        kind=kind,
        calculation=calculation,
        tables=tables,
        warnings=warnings,
        changed=_changed_levels(published["levels"], tables["levels"]),
        days=sorted(days),
        needed=bool(days) or _settles_something(stored_index, kind, scope),
        notices=notices,
        steps=steps,
    )


def _without_plain_corrections(
    warnings: list[Finding], stored_index: StoredIndex, inputs: Inputs
) -> list[Finding]:
    """A file that came to correct a published day is meant to disagree with what it corrects."""
    if all(warning.code != FeedCode.SOURCES_DISAGREE for warning in warnings):
        return warnings
    told = {warning.name for warning in findings_in(stored_index.table("findings"))}
    files = list(as_tuples(inputs.section.read("input_files"), "name", "version"))
    first_load = min(version for _, version in files)
    at_first = {name for name, version in files if version == first_load}
    return [
        warning
        for warning in warnings
        if warning.code != FeedCode.SOURCES_DISAGREE
        or warning.name in told
        or warning.file in at_first
    ]


def _changed_levels(old: pa.Table, new: pa.Table) -> pa.Table:
    changed = differences("levels", old, new, ["level"])
    changed = changed.append_column("order", pc.index_in(changed["variant"], pa.array(VARIANTS)))
    changed = changed.sort_by([("date", "ascending"), ("order", "ascending")])
    return changed.select(["date", "variant", "old_level", "new_level"])


def _lasting(stored_index: StoredIndex, scope: Scope) -> list[Finding]:
    """Keep the warnings on days that stay, and those about when a row came, which is history."""
    return [
        warning
        for warning in findings_in(stored_index.table("findings"))
        if warning.code == MemberCode.SHORT_NOTICE
        or (warning.date or dt.date.max) < (scope.seam or dt.date.min)
    ]


def _settles_something(stored_index: StoredIndex, kind: Kind, scope: Scope) -> bool:
    """Whether a restatement that changes no day is still worth a commit."""
    notices = commit_results.notices_of(stored_index.commit, stored_index.id)
    waiting = {notice.code for notice in notices}
    return (
        bool(kind.changed_inputs(stored_index))
        or has_other_rules(stored_index, kind.rulebook)
        or scope.start != start_of(stored_index)
        or CorrectionCode.RESTATEMENT_DUE in waiting
        or (scope.redo_reviews and CorrectionCode.REVIEW_AFFECTED in waiting)
    )


def _publish(store: Store, restatement: Restatement, reason: str) -> None:
    if not restatement.needed:
        issue_notices(store, restatement.stored_index)
        return
    commit = _commit(store, restatement, reason)
    notices = issue_notices(store, StoredIndex(commit, restatement.requested.id))
    restatement.notice_file = notices[-1]


def _commit(store: Store, restatement: Restatement, reason: str) -> Commit:
    stored_index, days = restatement.stored_index, restatement.days
    details = {
        "index_id": stored_index.id,
        "reason": reason,
        "first_day": min(days, default=None),
        "last_day": max(days, default=None),
    }
    if restatement.scope.seam:
        details["restated_from"] = restatement.scope.seam
    if restatement.calculation.first_day != stored_index.first_day:
        details["start"] = restatement.calculation.first_day
    with store.draft() as draft:
        sections = restated_sections(draft, restatement, signature(reason))
        return store.commit(draft, "restate", sections, **details)


def restated_sections(
    draft: Draft, restatement: Restatement, who: dict[str, str]
) -> dict[str, Section | None]:
    """Write a restatement's rows, and give the sections that publish it."""
    stored_index, scope = restatement.stored_index, restatement.scope
    parts, rows = _reusing_parts(restatement)
    parts["restatements"] = stored_index.section.tables.get("restatements", [])
    rows["restatements"] = _audit_rows(restatement, who)
    rows["findings"] = finding_rows(commit_results.new_warnings(restatement.warnings, None))
    metadata = commit_results.metadata_of(
        restatement.calculation,
        restatement.requested,
        restatement.kind.inputs,
        restatement.kind.parents,
        CommitKind.RESTATEMENT,
        chosen_start=scope.start.chosen,
        redo_reviews=scope.redo_reviews,
        restated_from=scope.seam,
    )
    sections = commit_results.notices_change(
        stored_index.commit, stored_index.id, restatement.notices
    )
    tables = commit_results.with_rows(draft, parts, rows)
    return sections | {index_section(stored_index.id): Section(metadata.to_facts(), tables)}


def _reusing_parts(restatement: Restatement) -> tuple[dict[str, list[Part]], dict[str, pa.Table]]:
    """Split the new history into stored parts that stay the very same files, and rows to write."""
    parts, rows = {}, dict(restatement.tables)
    first_change = min(restatement.days, default=dt.date.max)
    for name in DAILY_TABLES:
        stored = restatement.stored_index.section.tables.get(name, [])
        parts[name] = _parts_before(stored, first_change)
        if parts[name] and name in rows:
            last_kept = max(part.last for part in parts[name])
            rows[name] = rows[name].filter(pc.greater(rows[name]["date"], last_kept))
    return parts, rows


def _parts_before(parts: list[Part], day: dt.date) -> list[Part]:
    """The leading parts that end before a day, and share no day with a part that goes."""
    kept = list(parts)
    while kept and kept[-1].last >= day:
        day = min(day, kept.pop().first)
    return kept


def _audit_rows(restatement: Restatement, who: dict[str, str]) -> pa.Table:
    """A row for each changed level. A restatement is on the record even if it changes none."""
    step_bp = {step.variant: step.size_bp for step in restatement.steps}
    changes = restatement.changed.to_pylist()
    if not changes:
        changes = [{"variant": variant} for variant in step_bp] or [{"variant": None}]
    rows = pa.Table.from_pylist([who | change for change in changes], RESTATEMENTS.arrow)
    if not restatement.scope.seam:
        return rows
    rows = rows.append_column("restated_from", pa.repeat(restatement.scope.seam, len(rows)))
    steps = [step_bp.get(change["variant"]) for change in changes]
    return rows.append_column("step_bp", pa.array(steps, pa.float64()))
