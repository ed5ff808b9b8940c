"""Runs an index that is behind: its files came late or were corrected, or a run broke off."""

import datetime as dt
import time
from collections.abc import Sequence

import dagster as dg

from index_pipeline.engine.market.calendars import Calendars
from index_pipeline.orchestration import attempts
from index_pipeline.orchestration.attempts import ATTEMPT_TAG, Tried
from index_pipeline.orchestration.daily_job import job_name
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex, current_calendars
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.publish.daily_files import days_to_issue
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex

# The sensor leaves the first try to the schedule.
_HEAD_START = dt.timedelta(minutes=2)
SETTLE_SECONDS = 2.0


def late_files_sensor(
    deployment: Deployment,
    indices: Sequence[PartitionedIndex],
    schedules: Sequence[dg.ScheduleDefinition],
) -> dg.SensorDefinition:
    """Define the sensor that runs each index whose due day, or any day's files, are missing."""

    @dg.sensor(
        jobs=[schedule.job for schedule in schedules],
        minimum_interval_seconds=30,
        description="Runs an index that is behind, once for each state of the files.",
        default_status=dg.DefaultSensorStatus["RUNNING" if deployment.automate else "STOPPED"],
    )
    def late_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        store, moment = deployment.store, dt.datetime.now(dt.UTC) - _HEAD_START
        head = store.head()
        files = attempts.fingerprint(deployment, head)
        stored = [StoredIndex.find(head, index.id) for index in indices]
        unissued = [days_to_issue(store, each) if each else [] for each in stored]
        due_days = [index.due_day(moment) for index in indices]
        state = digest(files, head and head.number, due_days, unissued)
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")

        calendars = current_calendars(deployment.data, head)
        requests, is_settled = [], True
        for index, days in zip(indices, unissued, strict=True):
            day = _day_behind(index, head, moment, calendars)
            wanted = [(day, files)] if day else []
            if days:
                wanted.append((days[-1], f"{files} {digest(days)[:8]}"))
            for day, circumstances in wanted:
                attempt = attempts.attempt_name(index, day, circumstances)
                tried = attempts.tried(context.instance, job_name(index), attempt)
                if tried is Tried.FOR_GOOD:
                    continue
                is_settled = False
                if tried is Tried.NOT_YET and index.has_partition(day):
                    requests.append(
                        dg.RunRequest(
                            job_name=job_name(index),
                            partition_key=str(day),
                            tags={ATTEMPT_TAG: attempt},
                        )
                    )
                break  # one run at a time, and that of the levels also writes the files
        if not requests:
            cursor = state if is_settled else ""
            return dg.SensorResult(skip_reason="No index is behind on new files.", cursor=cursor)
        time.sleep(SETTLE_SECONDS)  # half a price file would read as members without a close
        if attempts.fingerprint(deployment, head) != files:
            return dg.SensorResult(skip_reason="Files are still being written.")
        return dg.SensorResult(requests)

    return late_files


def _day_behind(
    index: PartitionedIndex, head: Commit | None, moment: dt.datetime, calendars: Calendars
) -> dt.date | None:
    """The index's due day, if that is not published."""
    day, stored = index.due_day(moment, calendars), StoredIndex.find(head, index.id)
    is_behind = day > stored.last_day if stored else day >= index.first_day
    return day if is_behind and not attempts.is_unsuited(index, head) else None
