"""Keeps the UI in line with the store, whoever has changed that and whichever run has failed."""

import datetime as dt
import json
import time
from collections.abc import Sequence

import dagster as dg

from index_pipeline.orchestration import attempts, mirror
from index_pipeline.orchestration.delivering import journals_stamp
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import Reporter
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.pipeline.refused_load import refused_load

TICK_SECONDS = 20  # Dagster gives a sensor 60
# A run that died on another machine stays "started", and must not hold the sensor up for good.
_LONGEST_RUN = dt.timedelta(hours=1)


def stored_days_sensor(
    deployment: Deployment, indices: Sequence[PartitionedIndex]
) -> dg.SensorDefinition:
    """Define the sensor that reports the store's days and findings to Dagster."""
    outline = attempts.outline(indices)

    @dg.sensor(
        minimum_interval_seconds=15,
        description="Shows the store's days as materialized, and keeps the checks current.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def stored_days(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        instance, now = context.instance, dt.datetime.now(dt.UTC)
        deadline = time.monotonic() + TICK_SECONDS
        view = StoreView(deployment) if deployment.store_folder else None
        if not view or not view.head:
            return dg.SensorResult(skip_reason="The store is empty.")
        state = digest(_state(instance, view), outline, [index.due_day(now) for index in indices])
        seen, at, left = _position(context.cursor)
        if state != seen:
            left = len(indices)  # on from where it was, so that each index gets its turn
        elif not left:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        busy = dg.RunsFilter(statuses=attempts.UNFINISHED, updated_after=now - _LONGEST_RUN)
        if instance.get_run_ids(busy, limit=1):
            return dg.SensorResult(skip_reason="A run is reporting its own days.")

        reporter = Reporter(instance)
        mirror.show_inputs(reporter, view)
        while left:
            index = indices[at % len(indices)]
            if not mirror.show_index(reporter, view, index, deadline):
                break
            at, left = (at + 1) % len(indices), left - 1
            if index.id in view.on_record and time.monotonic() >= deadline:
                break
        outcome = f"Indices still to be looked at: {left}." if left else "All is shown."
        return dg.SensorResult(skip_reason=outcome, cursor=json.dumps([state, at, left]))

    return stored_days


def _state(instance: dg.DagsterInstance, view: StoreView) -> str:
    """Hash all that can change what is to be shown, or leave a run's plans showing in its place."""
    deployment, ended = view.deployment, dg.DagsterRunStatus
    files = attempts.fingerprint(deployment, view.head) if deployment.data_folder else ""
    refused = refused_load(deployment.store)
    runs = instance.get_runs_count(dg.RunsFilter(statuses=[ended.FAILURE, ended.CANCELED]))
    stored = view.head and view.head.pointer, journals_stamp(deployment.store)
    return digest(stored, files, refused and refused.time, runs)


def _position(cursor: str | None) -> tuple[str, int, int]:
    """Read the state last seen, the place of the next index, and how many are left to look at."""
    try:
        state, at, left = json.loads(cursor or "")
    except (ValueError, TypeError):  # none yet, or an earlier release's
        return "", 0, 0
    return state, at, left
