"""Tells whether an automatic run is worth starting, so that none is repeated in vain."""

import datetime as dt
import time
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from weakref import WeakKeyDictionary

import dagster as dg

from index_pipeline.ingest.folder import scan, stamp_of
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.families import Family
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.rulebooks.loader import available
from index_pipeline.store.manifests import ACCEPTANCES, Commit, Pointer
from index_pipeline.store.stored_index import StoredIndex

# On the runs of schedules and sensors: which index and day was tried, and on which files.
ATTEMPT_TAG = "index_pipeline/attempt"
# On the same runs: the moment by which an index had to be due to be in the run.
DUE_TAG = "index_pipeline/due_by"
# On a run that the pipeline itself stopped. On the same files it would stop again.
STOPPED_TAG = "index_pipeline/stopped"

FIRST_PAUSE_SECONDS = 60
_LONGEST_PAUSE_SECONDS = 3600
UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
]
# For each built-in index, the inputs that it was last tried on, and whether it was skipped.
_skipped: WeakKeyDictionary[PartitionedIndex, tuple[Pointer, bool]] = WeakKeyDictionary()


class Tried(Enum):
    """How far an attempt has got."""

    NOT_YET = auto()  # or not since the pause after a run that broke off
    FOR_NOW = auto()  # a run is under way, or has just broken off
    FOR_GOOD = auto()  # only other files can change the outcome


def tried(instance: dg.DagsterInstance, job_name: str, attempt: str) -> Tried:
    """Look up an attempt. One that broke off, as on a full disk, is repeated after a pause."""
    records = instance.get_run_records(dg.RunsFilter(tags={ATTEMPT_TAG: attempt}))
    for run in (record.dagster_run for record in records):
        if run.is_success or run.status == dg.DagsterRunStatus.CANCELED or STOPPED_TAG in run.tags:
            return Tried.FOR_GOOD
    if instance.get_run_ids(dg.RunsFilter(job_name=job_name, statuses=UNFINISHED), limit=1):
        return Tried.FOR_NOW
    if not records:
        return Tried.NOT_YET
    pause = min(FIRST_PAUSE_SECONDS * 2 ** (len(records) - 1), _LONGEST_PAUSE_SECONDS)
    ended = max(record.update_timestamp.timestamp() for record in records)
    return Tried.NOT_YET if time.time() >= ended + pause else Tried.FOR_NOW


def is_unsuited(index: PartitionedIndex, view: StoreView) -> bool:
    """Whether a built-in index would be skipped on the stored inputs, or there are none."""
    if not index.optional or index.id in view.on_record:
        return False
    inputs = view.inputs.section.pointer
    if not inputs:
        return True
    if _skipped.get(index, (None,))[0] != inputs:
        trial = view.trial(RequestedIndex(index.id, index.rulebook, optional=True), None)
        _skipped[index] = inputs, trial.outcome.skipped
    return _skipped[index][1]


def attempt_name(family: Family, day: dt.date, moment: dt.datetime, files: str) -> str:
    """Name one try of a day, for the members due at a moment, on one state of the files."""
    members = digest([index.id for index in family.due(day, moment)])[:8]
    return f"{family.name} {day} {members} {files}"


def tags(attempt: str, moment: dt.datetime) -> dict[str, str]:
    """Give the tags of a run that a schedule or a sensor asks for."""
    return {ATTEMPT_TAG: attempt, DUE_TAG: moment.isoformat(timespec="seconds")}


def outline(indices: Sequence[PartitionedIndex]) -> str:
    """Hash what a reload of the definitions can change, so that a sensor then looks again."""
    return digest([(i.id, i.first_day, i.last_partition, i.delivers) for i in indices])


def fingerprint(deployment: Deployment, head: Commit | None) -> str:
    """Hash anything that could make a failed day succeed. Opens no data file."""
    folder = scan(deployment.data)
    rules = [*available(deployment.data).values(), deployment.data / "reference.yaml"]
    stored = [StoredIndex(head, index_id) for index_id in head.indices] if head else []
    rules += [deployment.data / each.rulebook_file for each in stored if each.rulebook_file]
    stamps = set()
    for path in rules:
        with suppress(OSError):
            stamps.add(stamp_of(path.stat()))
    accepted = head and head.pointer_to(ACCEPTANCES)
    restated = [p.sha256 for each in stored for p in each.section.tables.get("restatements", [])]
    files = [(file.name, file.stamp, file.reading) for file in folder.files]
    return digest(files, folder.findings, sorted(stamps), accepted, restated)[:16]
