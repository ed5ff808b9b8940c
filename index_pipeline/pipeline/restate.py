"""Recalculates published days after a correction, on the record."""

import datetime as dt
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.progress import Progress, silent
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.start import Start, starts_from_holdings
from index_pipeline.pipeline.commit_restatement import publish_restatement
from index_pipeline.pipeline.continuity import publishes_alike, start_of
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.family import with_descendants
from index_pipeline.pipeline.kinds import kind_of
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.other_indices import known_to_restatement
from index_pipeline.pipeline.parents import (
    ParentIndex,
    ParentIndices,
    stored_parents,
)
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    requested_indices,
)
from index_pipeline.pipeline.restatement import Restatement, Scope, recalculated
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store import warehouse
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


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
                        publish_restatement(store, restatement, reason)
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
