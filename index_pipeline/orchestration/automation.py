"""What starts the daily runs: a schedule per index, and a sensor for files that come late."""

import datetime as dt
import hashlib
import time
from collections.abc import Sequence
from contextlib import suppress

import dagster as dg

from index_pipeline.ingest.folder import scan, stamp_of
from index_pipeline.orchestration.assets import ATTEMPT_TAG
from index_pipeline.orchestration.indices import Index, current_calendars
from index_pipeline.orchestration.settings import Settings
from index_pipeline.pipeline.requested_indices import missing_columns
from index_pipeline.rulebooks.loader import available
from index_pipeline.store.manifests import ACCEPTANCES, INPUTS, Commit
from index_pipeline.store.stored_index import StoredIndex, market_of

# The sensor leaves the first try to the schedule.
_HEAD_START = dt.timedelta(minutes=2)
SETTLE_SECONDS = 2.0


def _job_name(index: Index) -> str:
    return f"{index.name}_job"


def daily_job(index: Index) -> "dg.UnresolvedAssetJobDefinition":
    return dg.define_asset_job(
        _job_name(index),
        dg.AssetSelection.assets(index.key("files")).upstream(),
        description=f"From the data folder to the levels and files of `{index.id}`.",
    )


def daily_schedule(settings: Settings, index: Index) -> dg.ScheduleDefinition:
    rules = index.rulebook.latest_rules
    weekdays = ",".join(map(str, index.weekdays))

    @dg.schedule(
        name=f"{index.name}_daily",
        cron_schedule=f"{rules.publish_at.minute} {rules.publish_at.hour} * * {weekdays}",
        execution_timezone=rules.timezone,
        job=daily_job(index),
        description="Publishes each calculation day, after any that were missed.",
        default_status=dg.DefaultScheduleStatus["RUNNING" if settings.automate else "STOPPED"],
    )
    def daily(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        day, head = context.scheduled_execution_time.date(), settings.store.head()
        calendar = current_calendars(settings.data, head)[rules.calendar]
        if not calendar.is_session(day):
            return dg.SkipReason(f"{day} is not a calculation day.")
        if not index.calendar.is_session(day):
            raise dg.Failure(f"{day} has become a calculation day. Reload the definitions.")
        if day < index.first_day:
            return dg.SkipReason(f"The index begins on {index.first_day}.")
        if _unsuited(index, head):
            return dg.SkipReason("The data lack columns that this built-in index needs.")
        attempt = _attempt(index, day, _fingerprint(settings, head))
        return dg.RunRequest(partition_key=str(day), tags={ATTEMPT_TAG: attempt})

    return daily


def late_files_sensor(
    settings: Settings, indices: Sequence[Index], schedules: Sequence[dg.ScheduleDefinition]
) -> dg.SensorDefinition:
    @dg.sensor(
        jobs=[schedule.job for schedule in schedules],
        minimum_interval_seconds=30,
        description="Runs an index that is behind, once for each state of the files.",
        default_status=dg.DefaultSensorStatus["RUNNING" if settings.automate else "STOPPED"],
    )
    def late_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        head, moment = settings.store.head(), dt.datetime.now(dt.UTC) - _HEAD_START
        files = _fingerprint(settings, head)
        state = _digest(files, head and head.number, [index.due_day(moment) for index in indices])
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        calendars, requests = current_calendars(settings.data, head), []
        for index in indices:
            day, published = index.due_day(moment, calendars), StoredIndex.find(head, index.id)
            behind = day > published.last_day if published else day >= index.first_day
            if not behind or _unsuited(index, head):
                continue
            tags = {ATTEMPT_TAG: _attempt(index, day, files)}
            if not context.instance.get_run_ids(dg.RunsFilter(tags=tags), limit=1):
                requests.append(
                    dg.RunRequest(job_name=_job_name(index), partition_key=str(day), tags=tags)
                )
        if not requests:
            return dg.SensorResult(skip_reason="No index is behind on new files.", cursor=state)
        time.sleep(SETTLE_SECONDS)  # half a price file would read as members without a close
        if _fingerprint(settings, head) != files:
            return dg.SensorResult(skip_reason="Files are still being written.")
        return dg.SensorResult(requests, cursor=state)

    return late_files


def _unsuited(index: Index, head: Commit | None) -> bool:
    """Known only where another index's runs keep the store's inputs current."""
    if not (index.optional and head and head.indices) or index.id in head.indices:
        return False
    return bool(missing_columns(index.rulebook, market_of(head.section(INPUTS))))


def _attempt(index: Index, day: dt.date, files: str) -> str:
    return f"{index.id} {day} {files}"


def _fingerprint(settings: Settings, head: Commit | None) -> str:
    """Changes with anything that could make a failed day succeed. Opens no data file."""
    folder = scan(settings.data)
    rules = [*available(settings.data).values(), settings.data / "reference.yaml"]
    for index_id in head.indices if head else ():
        if head and (file := StoredIndex(head, index_id).rulebook_file):
            rules.append(settings.data / file)
    stamps = set()
    for path in rules:
        with suppress(OSError):
            stamps.add(stamp_of(path.stat()))
    accepted = head and head.manifest["sections"].get(ACCEPTANCES)
    files = [(file.name, file.stamp, file.reading) for file in folder.files]
    return _digest(files, folder.findings, sorted(stamps), accepted)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
