"""Puts the assets, schedules and sensors together."""

import dagster as dg

import index_pipeline.orchestration.planning  # noqa: F401  (for runs created in this process)
from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration import alerts, assets, late_files_sensor, stored_days_sensor
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.schedules import daily_schedule


def build_definitions(deployment: Deployment) -> dg.Definitions:
    """Define everything that Dagster shows and runs for one data folder and store."""
    indices, broken = discover(deployment)
    schedules = [daily_schedule(deployment, index) for index in indices]
    sensors = [stored_days_sensor.stored_days_sensor(deployment, indices)]
    if schedules:
        sensors.append(late_files_sensor.late_files_sensor(deployment, indices, schedules))
    if deployment.webhook:
        sensors.append(alerts.failure_sensor(deployment.webhook))
    return dg.Definitions(
        assets=[
            assets.raw_assets(deployment),
            assets.staging_assets(deployment),
            *(assets.index_assets(deployment, index) for index in indices),
            *(assets.broken_rulebook(*fault, n) for n, fault in enumerate(broken.items(), 1)),
        ],
        schedules=schedules,
        sensors=sensors,
        executor=_executor(deployment),
    )


def _executor(deployment: Deployment) -> dg.ExecutorDefinition:
    if not deployment.broker:
        return dg.in_process_executor  # a process for each step costs more than the step
    try:
        from index_pipeline.orchestration.celery_executor import on_workers
    except ImportError as error:
        raise PipelineError(
            f"INDEX_PIPELINE_BROKER is set, but the celery extra is not installed ({error})."
        ) from None
    return on_workers(deployment.broker)
