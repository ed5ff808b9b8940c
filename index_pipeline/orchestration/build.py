"""Puts the assets, schedules and sensors together."""

import dagster as dg

import index_pipeline.orchestration.planning  # noqa: F401  (for runs created in this process)
from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration import alerts, assets, automation, stored_days_sensor
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.settings import Settings


def build_definitions(settings: Settings) -> dg.Definitions:
    indices, broken = discover(settings)
    schedules = [automation.daily_schedule(settings, index) for index in indices]
    sensors = [stored_days_sensor.stored_days_sensor(settings, indices)]
    if schedules:
        sensors.append(automation.late_files_sensor(settings, indices, schedules))
    if settings.webhook:
        sensors.append(alerts.failure_sensor(settings.webhook))
    return dg.Definitions(
        assets=[
            assets.raw_assets(settings),
            assets.staging_assets(settings),
            *(assets.index_assets(settings, index) for index in indices),
            *(assets.broken_rulebook(*fault, n) for n, fault in enumerate(broken.items(), 1)),
        ],
        schedules=schedules,
        sensors=sensors,
        executor=_executor(settings),
    )


def _executor(settings: Settings) -> dg.ExecutorDefinition:
    if not settings.broker:
        return dg.in_process_executor  # a process for each step costs more than the step
    try:
        from index_pipeline.orchestration.celery_executor import on_workers
    except ImportError as error:
        raise PipelineError(
            f"INDEX_PIPELINE_BROKER is set, but the celery extra is not installed ({error})."
        ) from None
    return on_workers(settings.broker)
