"""`run`: loads the data folder, then takes each index as far as it goes."""

import datetime as dt
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import (
    DataError,
    PipelineError,
    StoreError,
    internal_error_message,
)
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity, by_impact
from index_pipeline.common.progress import Progress, silent
from index_pipeline.engine.passes import IN_MEMORY, Passes
from index_pipeline.pipeline.batches import Batches
from index_pipeline.pipeline.calculate_index import IndexOutcome, IndexRun, calculate_index
from index_pipeline.pipeline.commit_results import accepted_names
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.family import by_generation, unrelated, with_parents
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.open_findings import on_published_members, published_gaps, unclaimed
from index_pipeline.pipeline.quality.input_tables import is_file_level_error
from index_pipeline.pipeline.refused_load import note_refusal
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    requested_indices,
)
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import Commit
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

# A line for each index of a large family would bury the findings in a log.
_MOST_NAMED = 50


@dataclass
class RunReport:
    """What a run or a check found in the data, and did for each index."""

    data_findings: list[Finding] = field(default_factory=list)
    outcomes: list[IndexOutcome] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        """Every finding, errors first and then by impact. Each index that it touches has one."""
        errors = [f for f in self.data_findings if f.severity == Severity.ERROR]
        warnings = [f for f in self.data_findings if f.severity == Severity.WARNING]
        of_indices = [finding for outcome in self.outcomes for finding in outcome.findings]
        # An error that refuses the whole load is the data's, though each index meets it too.
        refusals = {error.fault for error in errors}
        of_indices = [finding for finding in of_indices if finding.fault not in refusals]
        return by_impact(dict.fromkeys([*errors, *of_indices, *unclaimed(warnings, of_indices)]))

    @property
    def errors(self) -> list[Finding]:
        """The findings that stopped something."""
        return [finding for finding in self.findings if finding.severity == Severity.ERROR]


def load(
    data: Path,
    store: Store,
    all_requested: Sequence[RequestedIndex],
    progress: Progress = silent,
    start: dt.date | None = None,
    end: dt.date | None = None,
) -> tuple[Inputs, list[Finding]]:
    """Commit the data folder, and return its new warnings.

    On an error no data are stored, and `status` tells of the refusal until a load succeeds.
    """
    try:
        return _load(data, store, all_requested, progress, start, end)
    except StoreError:
        raise
    except DataError as error:
        note_refusal(store, error.findings)
        raise
    except PipelineError as error:
        if store.head():  # a mistyped command must not leave a store behind
            note_refusal(store, [RunCode.REFUSED.finding(str(error))])
        raise


def _load(
    data: Path,
    store: Store,
    all_requested: Sequence[RequestedIndex],
    progress: Progress,
    start: dt.date | None,
    end: dt.date | None,
) -> tuple[Inputs, list[Finding]]:
    with staged(data, store, calendars_of(all_requested), progress) as (inputs, commit):
        head = store.head()
        errors, warnings = findings_to_report(inputs, inputs.new_findings, all_requested, head)
        if errors:
            # An index sees faults that the tables alone do not show, and one run should tell all.
            tried = () if any(map(is_file_level_error, errors)) else all_requested
            attempts = [
                calculate_index(
                    IndexRun.on_store(inputs, requested, head, requested.own_start(start), end)
                )
                for requested in tried
                if not requested.parents  # which have not got that far
            ]
            raise DataError(RunReport(errors, [attempt.outcome for attempt in attempts]).errors)
        commit()
    return inputs, warnings


def run_indices(
    data: Path,
    store: Store,
    indices: Sequence[str | Path] = (),
    start: dt.date | None = None,
    end: dt.date | None = None,
    progress: Progress = silent,
    second_process: Executor | None = None,
) -> RunReport:
    """Load the data and publish each index's next days. One that stops holds up no other."""
    if start and end and start > end:
        raise PipelineError(f"The start, {start}, is after the end, {end}.")
    head_before = store.head()
    all_requested = with_parents(data, head_before, requested_indices(data, head_before, indices))
    inputs, warnings = load(data, store, all_requested, progress, start, end)
    if second_process:
        outcomes = _run_shared(second_process, store, inputs, all_requested, start, end, progress)
    else:
        outcomes = run_each(store, inputs, all_requested, start, end, progress)
    head = store.head()
    for outcome in outcomes.values():
        with _noting_internal_errors(outcome):
            if inputs.market.files["series"]:
                outcome.findings += _late_gaps(head_before, head, outcome)
            others = unclaimed(warnings, outcome.findings)
            if others and (stored_before := StoredIndex.find(head_before, outcome.index_id)):
                outcome.findings += on_published_members(stored_before, others)
    report = RunReport(warnings, list(outcomes.values()))
    warehouse.refresh(store)
    if all(outcome.skipped for outcome in report.outcomes):
        notes = "\n".join(note for outcome in report.outcomes for note in outcome.notes)
        raise PipelineError(f"The data suit none of the indices. Name one with --index.\n{notes}")
    return report


def run_each(
    store: Store,
    inputs: Inputs,
    all_requested: Sequence[RequestedIndex],
    start: dt.date | None,
    end: dt.date | None,
    progress: Progress = silent,
    passes: Passes = IN_MEMORY,
) -> dict[str, IndexOutcome]:
    """Publish the next days of what `with_parents` gave, with few commits. Gives outcomes by id."""
    outcomes = {requested.id: IndexOutcome(requested.id) for requested in all_requested}
    with Batches(store, inputs, end, passes) as batches:
        for number, requested in enumerate(by_generation(all_requested), 1):
            if len(all_requested) <= _MOST_NAMED:
                progress(f"Calculating {requested.id}")
            elif number % _MOST_NAMED == 1:
                progress(f"Calculating index {number:,} of {len(all_requested):,}")
            batches.make_room_for(requested)
            with _noting_internal_errors(outcomes[requested.id]):
                outcomes[requested.id] = batches.write(requested, requested.own_start(start))
    return outcomes


def _run_shared(
    second_process: Executor,
    store: Store,
    inputs: Inputs,
    all_requested: Sequence[RequestedIndex],
    start: dt.date | None,
    end: dt.date | None,
    progress: Progress,
) -> dict[str, IndexOutcome]:
    """Do as `run_each`, with up to half of the work in a second process."""
    head = store.head()
    published = set(head.indices if head else ())
    work = {
        each.id: 1 if each.id in published else _levels_due(each, inputs) for each in all_requested
    }
    share, room = [], sum(work.values()) // 2
    for each in sorted(unrelated(all_requested), key=lambda each: -work[each.id]):
        if work[each.id] <= room:
            share.append(each)
            room -= work[each.id]
    progress(f"Calculating {len(share):,} of {len(all_requested):,} indices in a second process")
    theirs = second_process.submit(run_each, store, inputs, share, start, end)
    shared = {each.id for each in share}
    own = [each for each in all_requested if each.id not in shared]
    outcomes = run_each(store, inputs, own, start, end, progress) | theirs.result()
    return {each.id: outcomes[each.id] for each in all_requested}


def _levels_due(new: RequestedIndex, inputs: Inputs) -> int:
    """Estimate the work of a new index's history, where one more day of another counts as 1."""
    rulebook, span = new.rulebook, inputs.market.span("prices")
    if not isinstance(rulebook, Rulebook) or not span:
        return 1
    days = (span[1] - max(span[0], rulebook.base_date or span[0])).days
    return max(days * len(rulebook.variants), 1)


@contextmanager
def _noting_internal_errors(outcome: IndexOutcome) -> Iterator[None]:
    """Let a fault of the program stop only the index that meets it."""
    try:
        yield
    except (PipelineError, OSError):
        raise  # the store or the disk, which the other indices share
    except Exception as error:
        if os.environ.get("INDEX_PIPELINE_DEBUG"):
            raise
        message = internal_error_message(error)
        outcome.findings.append(RunCode.INTERNAL_ERROR.finding(message, index_id=outcome.index_id))


def _late_gaps(before: Commit | None, after: Commit | None, outcome: IndexOutcome) -> list[Finding]:
    """Find the gaps to official levels that this run's load shows on days published earlier."""
    old = StoredIndex.find(before, outcome.index_id)
    new = StoredIndex.find(after, outcome.index_id)
    gaps = published_gaps(new) if old and new else []
    if not old or not gaps:
        return []
    told = {finding.name for finding in published_gaps(old) + outcome.findings}
    told |= accepted_names(after)
    return [gap for gap in gaps if gap.name not in told]


def summary(report: RunReport, store: Store) -> list[dict[str, Any]]:
    """A row for each index of a run, with its latest levels."""
    head = store.head()
    return [_summary_row(outcome, head) for outcome in report.outcomes if not outcome.skipped]


def _summary_row(outcome: IndexOutcome, head: Commit | None) -> dict[str, Any]:
    new_levels = outcome.tables.get("levels")
    row = {
        "index_id": outcome.index_id,
        "first_day": None,
        "last_day": None,
        "new_days": len(new_levels["date"].unique()) if new_levels else 0,
        "new_reviews": len(outcome.tables.get("reviews", ())),
        **dict.fromkeys(VARIANTS),
    }
    if new_levels:
        first_day, levels = outcome.first_day, new_levels
    elif stored := StoredIndex.find(head, outcome.index_id):
        first_day, levels = stored.first_day, stored.table("levels", first=stored.last_day)
    else:
        return row  # it stopped before its first day
    last_rows = list(as_tuples(levels[-len(VARIANTS) :], "date", "variant", "level"))
    last_day = last_rows[-1][0]
    last_levels = {variant: level for day, variant, level in last_rows if day == last_day}
    return row | {"first_day": first_day, "last_day": last_day} | last_levels
