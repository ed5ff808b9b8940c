"""The step that delivers an index's files, and the job and sensor for what is left over."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.folder import stamp_of
from index_pipeline.orchestration import attempts, checks, delivering, mirror, steps
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.publish.delivery.progress import State, all_deliveries, recorded_plan
from index_pipeline.publish.delivery.settings import DELIVERY_FILE, has_delivery

RETRY_SECONDS = 600
_SETTINGS_TAG = "index_pipeline/delivery_settings"  # the stamp of the file that a run went by


def delivery_asset(index: PartitionedIndex) -> dg.AssetsDefinition:
    """Define the step after an index's files. Files that wait for approval do not fail it."""

    def send(context: dg.AssetExecutionContext) -> Iterator[Any]:
        deployment = steps.deployment_of(context)
        errors = delivering.send(deployment, [index.id], context.log.info)
        view = StoreView(deployment)
        mirror.show_deliveries(steps.reporter_of(context), view, index)
        yield from steps.selected_checks(context, checks.index_results(view, index, ["delivery"]))
        fail_on(errors)
        yield from steps.hand_on(context, index, ["delivery"])

    return steps.index_step("deliver", send, index, ["delivery"])


def fail_on(errors: Sequence[str]) -> None:
    """Stop a step whose delivery has failed."""
    if errors:
        raise PipelineError("\n".join(["Not all files are delivered.", *errors]))


@dg.op(name="send_outstanding", required_resource_keys={"folders"}, out=dg.Out(dg.Nothing))
def _send_outstanding(context: dg.OpExecutionContext) -> None:
    with steps.plain_failures(context):
        fail_on(delivering.send(steps.deployment_of(context), None, context.log.info))


@dg.job
def deliver() -> None:
    """Send each recipient the files that it is entitled to and does not have yet."""
    _send_outstanding()


def deliveries_sensor(deployment: Deployment) -> dg.SensorDefinition:
    """Define the sensor that delivers after an approval, a restatement or a failure."""

    @dg.sensor(
        job=deliver,
        minimum_interval_seconds=30,
        description="Sends files that have been approved or restated, or that failed to go out.",
        default_status=dg.DefaultSensorStatus["RUNNING" if deployment.automate else "STOPPED"],
    )
    def deliveries(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        instance, store = context.instance, deployment.store
        head = store.head()
        if not (head and head.indices and has_delivery(deployment.data)):
            return dg.SensorResult(skip_reason="There is nothing to deliver.")
        settings = digest(stamp_of((deployment.data / DELIVERY_FILE).stat()))
        state = digest(settings, delivering.journals_stamp(store))
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        for run in instance.get_runs(dg.RunsFilter(statuses=attempts.UNFINISHED)):
            if run.job_name == deliver.name or run.job_name.startswith("family_"):
                return dg.SensorResult(skip_reason="A run is under way that delivers by itself.")

        plan = recorded_plan(store)
        due = [
            (each.recipient, each.index_id, each.item)
            for each in (all_deliveries(store, plan) if plan else ())
            if each.state in (State.DUE, State.FAILED)
        ]
        tags = {_SETTINGS_TAG: settings, attempts.ATTEMPT_TAG: digest(settings, due)}
        on_these = dg.RunsFilter(job_name=deliver.name, tags={_SETTINGS_TAG: settings})
        for last in instance.get_run_records(on_these, limit=1):
            run, age = last.dagster_run, time.time() - (last.end_time or 0)
            if not due and run.is_success:
                return dg.SensorResult(skip_reason="Nothing is due.", cursor=state)
            if tags.items() <= run.tags.items() and age < RETRY_SECONDS:
                return dg.SensorResult(skip_reason="The last try has failed a short while ago.")
        return dg.SensorResult([dg.RunRequest(tags=tags)])

    return deliveries
