"""Fails runs whose process is gone. Left alone, they would keep their places in the queue.

Dagster then launches them again, as `planning.Instance` asks it to.
"""

import time

import dagster as dg
import psutil  # type: ignore[import-untyped]

from index_pipeline.orchestration import internals
from index_pipeline.orchestration.process_tree import is_running

_UNDER_WAY = [
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]
_HANDOVER_SECONDS = 60  # from leaving the queue until a server of the definitions has the run
_CLOCK_SLACK_SECONDS = 60  # the system works out a process's start anew when the clock is set
_MESSAGE = "The run's process is gone. What is published is whole, since a day is one commit."


def orphaned_runs_sensor() -> dg.SensorDefinition:
    """Define the sensor that fails the runs which a crash or a restart left behind."""

    @dg.sensor(
        minimum_interval_seconds=15,
        description="Fails runs whose process is gone, so that they are launched again.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def orphaned_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        instance = context.instance
        origin = context.code_location_origin
        location = origin.location_name if origin else None
        ended = 0
        for record in instance.get_run_records(dg.RunsFilter(statuses=_UNDER_WAY)):
            if not _runs_here(instance, record.dagster_run, location):
                continue
            if not _is_orphaned(instance, record):
                continue
            run = instance.get_run_by_id(record.dagster_run.run_id)
            if not run or run.status != record.dagster_run.status:
                continue  # it has moved on while it was looked at
            if run.status == dg.DagsterRunStatus.CANCELING:
                instance.report_run_canceled(run, _MESSAGE)
            else:
                instance.report_run_failed(run, _MESSAGE)
            ended += 1
        return dg.SkipReason(f"Runs without a process: {ended}.")

    return orphaned_runs


def _runs_here(instance: dg.DagsterInstance, run: dg.DagsterRun, location: str | None) -> bool:
    """Only of a run on this machine can it be told whether its process lives."""
    if not isinstance(instance.run_launcher, dg.DefaultRunLauncher):
        return False
    if instance.event_log_storage.is_run_sharded:  # SQLite, which no other machine shares
        return True
    return bool(run.remote_job_origin and run.remote_job_origin.location_name == location)


def _is_orphaned(instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    run = record.dagster_run
    starts = instance.all_logs(run.run_id, dg.DagsterEventType.RUN_START)
    if starts:
        pid = starts[-1].get_dagster_event().pid
        return pid is not None and not _lives(pid, since=starts[-1].timestamp)
    answers = internals.server_answers(run)
    if answers is None:
        return time.time() - record.update_timestamp.timestamp() > _HANDOVER_SECONDS
    return not answers


def _lives(pid: int, since: float) -> bool:
    """A process that began later has only been given the same id."""
    try:
        process = psutil.Process(pid)
        return is_running(process) and process.create_time() < since + _CLOCK_SLACK_SECONDS
    except psutil.NoSuchProcess:
        return False
