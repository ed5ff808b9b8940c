"""Runs an index that is behind, when its files come late or are corrected."""

import datetime as dt
import time
from collections.abc import Sequence

import dagster as dg

from index_pipeline.orchestration.assets import ATTEMPT_TAG
from index_pipeline.orchestration.attempts import attempt_name, digest, fingerprint, is_unsuited
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex, current_calendars
from index_pipeline.orchestration.schedules import job_name
from index_pipeline.store.stored_index import StoredIndex

# The sensor leaves the first try to the schedule.
_HEAD_START = dt.timedelta(minutes=2)
SETTLE_SECONDS = 2.0


def late_files_sensor(
    deployment: Deployment,
    indices: Sequence[PartitionedIndex],
    schedules: Sequence[dg.ScheduleDefinition],
) -> dg.SensorDefinition:
    """Define the sensor that runs each index whose due day is not published."""

    @dg.sensor(
        jobs=[schedule.job for schedule in schedules],
        minimum_interval_seconds=30,
        description="Runs an index that is behind, once for each state of the files.",
        default_status=dg.DefaultSensorStatus["RUNNING" if deployment.automate else "STOPPED"],
    )
    def late_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        head, moment = deployment.store.head(), dt.datetime.now(dt.UTC) - _HEAD_START
        files = fingerprint(deployment, head)
        state = digest(files, head and head.number, [index.due_day(moment) for index in indices])
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        calendars, requests = current_calendars(deployment.data, head), []
        for index in indices:
            day, published = index.due_day(moment, calendars), StoredIndex.find(head, index.id)
            behind = day > published.last_day if published else day >= index.first_day
            if not behind or is_unsuited(index, head):
                continue
            tags = {ATTEMPT_TAG: attempt_name(index, day, files)}
            if not context.instance.get_run_ids(dg.RunsFilter(tags=tags), limit=1):
                requests.append(
                    dg.RunRequest(job_name=job_name(index), partition_key=str(day), tags=tags)
                )
        if not requests:
            return dg.SensorResult(skip_reason="No index is behind on new files.", cursor=state)
        time.sleep(SETTLE_SECONDS)  # half a price file would read as members without a close
        if fingerprint(deployment, head) != files:
            return dg.SensorResult(skip_reason="Files are still being written.")
        return dg.SensorResult(requests, cursor=state)

    return late_files
