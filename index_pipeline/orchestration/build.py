"""Puts the assets, schedules and sensors together."""

import dagster as dg

import index_pipeline.orchestration.planning  # noqa: F401  (for runs created in this process)
from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration import (
    alerts,
    delivery_job,
    input_assets,
    operator_jobs,
    published_assets,
)
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.families import families_of
from index_pipeline.orchestration.family_job import family_job
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.late_files_sensor import late_files_sensor
from index_pipeline.orchestration.recovery import orphaned_runs_sensor
from index_pipeline.orchestration.resources import resources_of, with_default_resources
from index_pipeline.orchestration.review_assets import draft_assets
from index_pipeline.orchestration.schedules import family_schedule, own_schedule
from index_pipeline.orchestration.stored_days_sensor import stored_days_sensor
from index_pipeline.pipeline.drafts.preview import DraftStep


def build_definitions(deployment: Deployment) -> dg.Definitions:
    """Define everything that Dagster shows and runs for one data folder and store."""
    indices, broken = discover(deployment)
    assets = [input_assets.raw_assets(), input_assets.staging_assets()]
    for index in indices:
        assets.append(input_assets.rulebook_asset(index))
        if not index.rulebook.is_derived:
            assets += [draft_assets(index, step) for step in DraftStep]
        assets += [published_assets.levels_assets(index), published_assets.files_asset(index)]
        if index.delivers:
            assets.append(delivery_job.delivery_asset(index))
    for number, (index_id, why) in enumerate(broken.items(), 1):
        assets.append(input_assets.broken_rulebook(index_id, why, number))

    families, load_job = families_of(indices), input_assets.load_job()
    jobs = [family_job(family, deployment.workers) for family in families]
    schedules = [own_schedule(deployment, index) for index in indices]
    schedules += [family_schedule(deployment, *each) for each in zip(families, jobs, strict=True)]
    sensors = [
        stored_days_sensor(deployment, indices),
        orphaned_runs_sensor(),
        late_files_sensor(deployment, families, [*jobs, load_job]),
    ]
    if any(index.delivers for index in indices):
        sensors.append(delivery_job.deliveries_sensor(deployment))  # which brings its job
    if deployment.webhook:
        sensors.append(alerts.failure_sensor(deployment.webhook))
        sensors.append(alerts.index_alerts_sensor(deployment, indices))

    resources = resources_of(deployment)
    return dg.Definitions(
        assets=with_default_resources(assets, resources),
        jobs=[*jobs, load_job, operator_jobs.restate, operator_jobs.accept],
        schedules=schedules,
        sensors=sensors,
        resources=resources,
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
