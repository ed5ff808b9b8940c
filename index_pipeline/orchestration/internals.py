"""Every private name of Dagster that the product uses, and what it does once a name is gone.

Dagster may move these in any release. So they are looked up here and imported nowhere else, each
has a slower or plainer way round it, and a test fails for each one that is missing.
"""

import importlib
import json
import logging
import sys
import uuid
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import dagster as dg

from index_pipeline.common.errors import PipelineError

_CHECK_EVALUATION = "dagster._core.definitions.asset_checks.asset_check_evaluation"
MODULE_OF = {
    # Without these, events are stored one by one.
    "DagsterEventBatchMetadata": "dagster._core.events",
    "StepMaterializationData": "dagster._core.events",
    "InstanceRef": "dagster._core.instance.ref",
    "DagsterSqliteStorage": "dagster._core.storage.sqlite_storage",
    "SqliteEventLogStorage": "dagster._core.storage.event_log.sqlite.sqlite_event_log",
    "SqlEventLogStorageTable": "dagster._core.storage.event_log.schema",
    # Without these, the definitions load more slowly.
    "AssetGraph": "dagster._core.definitions.assets.graph.asset_graph",
    "UnresolvedAssetJobDefinition": "dagster._core.definitions.unresolved_asset_job_definition",
    # For the rest, see the function that uses each.
    "AssetMaterializationPlannedData": "dagster._core.events",
    "AssetCheckEvaluationTargetMaterializationData": _CHECK_EVALUATION,
    "SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION": "dagster._core.definitions.source_asset",
    "DagsterGrpcClient": "dagster._grpc.client",
    "DagsterUserCodeUnreachableError": "dagster._core.errors",
}
# Without these, a run's steps go to no worker, and run in its own process.
MODULE_FOR_CELERY = {
    "CeleryExecutor": "dagster_celery.executor",
    "_submit_task": "dagster_celery.executor",
    "core_celery_execution_loop": "dagster_celery.core_execution_loop",
    "RetryMode": "dagster._core.execution.retries",
    "step_failure_event_from_exc_info": "dagster._core.execution.plan.objects",
}
SQLITE_NAMES = ("DagsterSqliteStorage", "SqliteEventLogStorage", "SqlEventLogStorageTable")
PLANNING_METHOD = "get_resolved_partitions_subset_for_events"

# Tags as Dagster stores them. They outlive its releases in every home, so they need no import.
CODE_VERSION_TAG = "dagster/code_version"
DATA_VERSION_TAG = "dagster/data_version"
USER_PROVIDED_TAG = "dagster/data_version_is_user_provided"
INPUT_VERSION_TAG = "dagster/input_data_version"
INPUT_POINTER_TAG = "dagster/input_event_pointer"
NO_EVENT = "NULL"
SERVER_TAG = ".dagster/grpc_info"

AssetEvent = dg.AssetMaterialization | dg.AssetCheckEvaluation


@cache
def find(name: str) -> Any:
    """Look up one of the names above. Gives None if Dagster no longer has it."""
    try:
        return getattr(importlib.import_module((MODULE_OF | MODULE_FOR_CELERY)[name]), name)
    except (ImportError, AttributeError):
        return None


def has(*names: str) -> bool:
    """Whether Dagster still has all of these names."""
    return all(find(name) is not None for name in names)


class Origin(NamedTuple):
    """The step that events belong to. The default is that of events outside any run."""

    run_id: str = ""
    job_name: str = ""
    step_key: str | None = None
    node: Any = None

    @classmethod
    def of(cls, context: dg.OpExecutionContext) -> "Origin":
        """Describe the step that is running."""
        node = context.op_handle
        return cls(context.run.run_id, context.job_name, str(node), node)

    def event(self, kind: dg.DagsterEventType, data: Any) -> dg.DagsterEvent:
        """Build an event of this step."""
        return dg.DagsterEvent(
            kind.value,
            self.job_name,
            node_handle=self.node,
            step_key=self.step_key,
            event_specific_data=data,
        )


def store_batch(
    instance: dg.DagsterInstance, origin: Origin, events: Sequence[AssetEvent]
) -> list[dg.DagsterEvent]:
    """Store events at one go, and give them as a step yields them."""
    if not has("DagsterEventBatchMetadata", "StepMaterializationData"):
        for event in events:
            instance.report_runless_asset_event(event)
        return []
    kinds, materialized = dg.DagsterEventType, find("StepMaterializationData")
    entries = [
        origin.event(kinds.ASSET_MATERIALIZATION, materialized(event))
        if isinstance(event, dg.AssetMaterialization)
        else origin.event(kinds.ASSET_CHECK_EVALUATION, event)
        for event in events
    ]
    batch_id, place_in = str(uuid.uuid4()), find("DagsterEventBatchMetadata")
    for number, entry in enumerate(entries, 1):
        place = place_in(batch_id, is_end=number == len(entries))
        instance.report_dagster_event(entry, origin.run_id, logging.DEBUG, place)
    return entries


def plan_day(instance: dg.DagsterInstance, origin: Origin, key: dg.AssetKey, day: str) -> None:
    """Say that a run was to make a partition, so that it shows as failed and not just missing."""
    if planned := find("AssetMaterializationPlannedData"):
        event = origin.event(dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED, planned(key, day))
        instance.report_dagster_event(event, origin.run_id, logging.DEBUG)


def check_target(record: dg.EventLogRecord | None) -> Any:
    """Name the materialization that a check is of. Without it, Dagster goes by their times."""
    target = find("AssetCheckEvaluationTargetMaterializationData")
    if not target or not record:
        return None
    return target(storage_id=record.storage_id, run_id=record.run_id, timestamp=record.timestamp)


def handed_on(context: dg.AssetExecutionContext, key: dg.AssetKey) -> dg.MaterializeResult:
    """Give the result that lets the next step start, and materializes no day.

    It bears the mark by which Dagster's source assets say that they have logged their own events.
    Without that, a step that succeeds shows every day that it was asked for, so all must be done.
    """
    if mark := find("SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION"):
        return dg.MaterializeResult(asset_key=key, metadata={mark: True})
    if undone := set(context.partition_keys) - context.instance.get_materialized_partitions(key):
        raise PipelineError(
            f"Dagster {dg.__version__} would show {key.to_user_string()} as done on {min(undone)}, "
            "and it is not. Leave that day out, run the family's job, or install the Dagster of "
            "requirements.lock."
        )
    return dg.MaterializeResult(asset_key=key)


def job_among(scope: dg.AssetSelection, name: str, selection: dg.AssetSelection, about: str) -> Any:
    """Define a job whose assets and their parents are all in `scope`.

    Dagster goes through every asset for each job, so the time to load the definitions would
    otherwise grow with the square of the number of indices.
    """
    if not has("AssetGraph", "UnresolvedAssetJobDefinition"):
        return dg.define_asset_job(name, selection, description=about)
    unresolved: Any = find("UnresolvedAssetJobDefinition")

    class Job(unresolved):
        def resolve(self, asset_graph: Any, *more: Any, **named: Any) -> dg.JobDefinition:
            steps = asset_graph.assets_defs_for_keys(scope.resolve(asset_graph))
            return super().resolve(find("AssetGraph").from_assets(steps), *more, **named)

    return Job(name=name, selection=selection, tags={}, description=about)


def server_answers(run: dg.DagsterRun) -> bool | None:
    """Whether the server of definitions that took a run is there. None if that cannot be told."""
    names = "DagsterGrpcClient", "DagsterUserCodeUnreachableError"
    if SERVER_TAG not in run.tags or not has(*names):
        return None
    client, unreachable = map(find, names)
    try:
        client(**json.loads(run.tags[SERVER_TAG])).ping("")
    except unreachable:
        return False
    return True


def default_classes(base_dir: str) -> dict[str, Any]:
    """Give the classes that Dagster uses where dagster.yaml names none."""
    # If it has moved, it is still the class that is asking.
    ref = find("InstanceRef") or sys.modules[dg.DagsterInstance.__module__].InstanceRef
    return dict(ref.config_defaults(base_dir))


def plan_unpartitioned_once() -> None:
    """Work around a fault in how Dagster 1.13 plans a run over a range of partitions.

    It plans the run's unpartitioned assets and checks once for each partition, and stores the whole
    calendar with each check's every row: minutes and hundreds of megabytes for a few years of days.
    """
    original: Callable[..., Any] | None = getattr(dg.DagsterRun, PLANNING_METHOD, None)
    if original:

        def subset(run: dg.DagsterRun, partitions_def: dg.PartitionsDefinition | None) -> Any:
            return None if partitions_def is None else original(run, partitions_def)

        setattr(dg.DagsterRun, PLANNING_METHOD, subset)
