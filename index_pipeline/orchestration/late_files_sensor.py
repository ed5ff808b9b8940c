"""Runs a family that is behind: its files came late or were corrected, or a run broke off."""

import datetime as dt
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import dagster as dg

from index_pipeline.orchestration import attempts
from index_pipeline.orchestration.attempts import Tried
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.families import Family
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.input_assets import LOAD_JOB
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.pipeline.refused_load import refused_load
from index_pipeline.publish.daily_files import Issuer, published_days

# The sensor leaves the first try to the schedule.
_HEAD_START = dt.timedelta(minutes=2)
_RECENT = dt.timedelta(days=31)
SETTLE_SECONDS = 2.0


class _Wanted(NamedTuple):
    """A run that is called for, unless it has been tried."""

    job_name: str
    attempt: str
    day: dt.date | None = None


def late_files_sensor(
    deployment: Deployment, families: Sequence[Family], jobs: Sequence[Any]
) -> dg.SensorDefinition:
    """Define the sensor that runs each family in which a due day, or any files, are missing."""
    indices = [index for family in families for index in family.members]
    outline = attempts.outline(indices)

    @dg.sensor(
        jobs=jobs,
        minimum_interval_seconds=30,
        description="Runs a family that is behind, once for each state of the files.",
        default_status=dg.DefaultSensorStatus["RUNNING" if deployment.automate else "STOPPED"],
    )
    def late_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        view, moment = StoreView(deployment), dt.datetime.now(dt.UTC) - _HEAD_START
        files = attempts.fingerprint(deployment, view.head)
        due_days = [index.due_day(moment) for index in indices]
        state = digest(files, view.head and view.head.number, due_days, outline)
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")

        def first_untried(wanted: Iterator[_Wanted]) -> list[tuple[_Wanted, Tried]]:
            """One run of a job at a time, and that for the levels also writes the files."""
            for each in wanted:
                tried = attempts.tried(context.instance, each.job_name, each.attempt)
                if tried is not Tried.FOR_GOOD:
                    return [(each, tried)]
            return []

        open_runs = [
            run for family in families for run in first_untried(_runs(view, family, moment, files))
        ] or first_untried(_loads(view, files))
        requests = [
            dg.RunRequest(
                job_name=run.job_name,
                partition_key=str(run.day) if run.day else None,
                tags=attempts.tags(run.attempt, moment),
            )
            for run, tried in open_runs
            if tried is Tried.NOT_YET
        ]
        if not requests:
            cursor = "" if open_runs else state
            return dg.SensorResult(skip_reason="No index is behind on new files.", cursor=cursor)
        time.sleep(SETTLE_SECONDS)  # half a price file would read as members without a close
        if attempts.fingerprint(deployment, view.head) != files:
            return dg.SensorResult(skip_reason="Files are still being written.")
        return dg.SensorResult(requests)

    return late_files


def _runs(view: StoreView, family: Family, moment: dt.datetime, files: str) -> Iterator[_Wanted]:
    """Give the runs that a family needs, the most pressing first."""
    behind = {_day_behind(view, index, moment) for index in family.members}
    for day in sorted(filter(None, behind), reverse=True):
        yield _Wanted(family.job_name, attempts.attempt_name(family, day, moment, files), day)
    unissued = {index.id: days for index in family.members if (days := _unissued(view, index))}
    if unissued:
        day = max(days[-1] for days in unissued.values())
        attempt = attempts.attempt_name(family, day, moment, f"{files} {digest(unissued)[:8]}")
        yield _Wanted(family.job_name, attempt, day)


def _unissued(view: StoreView, index: PartitionedIndex) -> list[dt.date]:
    """The recent days that lack files. A run sees to older ones too, but a sensor has no time."""
    stored = view.stored(index.id)
    if not stored:
        return []
    days = filter(index.has_partition, published_days(stored, stored.last_day - _RECENT))
    return list(filter(Issuer(stored).lacks_files, days))


def _day_behind(view: StoreView, index: PartitionedIndex, moment: dt.datetime) -> dt.date | None:
    """The index's due day, if that is not published."""
    day, stored = index.due_day(moment, view.calendars), view.stored(index.id)
    if not index.has_partition(day) or (stored and day <= stored.last_day):
        return None
    return None if attempts.is_unsuited(index, view) else day


def _loads(view: StoreView, files: str) -> Iterator[_Wanted]:
    """Load by itself to learn which built-in indices the data suit, or that a fault is mended."""
    if not (view.head and view.head.indices) or refused_load(view.deployment.store):
        yield _Wanted(LOAD_JOB, f"{LOAD_JOB} {files}")
