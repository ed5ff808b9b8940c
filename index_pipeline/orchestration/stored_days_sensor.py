"""Tells Dagster what the store holds, so that the work of `run` shows in the UI too."""

import datetime as dt
import time
from collections.abc import Iterable, Sequence

import dagster as dg
import pyarrow.compute as pc
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationTargetMaterializationData as Target,
)

from index_pipeline.orchestration import asset_specs, checks, metadata, run_partition
from index_pipeline.orchestration.assets import check_index
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.pipeline.open_findings import index_ids
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.stored_index import StoredIndex

BATCH = 1000
_BATCH_SECONDS = 20  # Dagster gives a sensor 60
# A run that died with its machine stays "started", and must not hold the sensor up for good.
_LONGEST_RUN = dt.timedelta(hours=1)


def stored_days_sensor(
    deployment: Deployment, indices: Sequence[PartitionedIndex]
) -> dg.SensorDefinition:
    """Define the sensor that reports the store's days and findings to Dagster."""

    @dg.sensor(
        minimum_interval_seconds=15,
        description="Shows the store's days as materialized, and keeps the checks current.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def stored_days(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        instance, now = context.instance, dt.datetime.now(dt.UTC)
        head = deployment.store.head() if deployment.store_folder else None
        if not head:
            return dg.SensorResult(skip_reason="The store is empty.")
        due = [f"{index.id}:{index.due_day(now)}" for index in indices]
        state = " ".join([head.pointer.sha256, *due])
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        busy = dg.RunsFilter(
            statuses=[dg.DagsterRunStatus.STARTED], updated_after=now - _LONGEST_RUN
        )
        if instance.get_run_ids(busy, limit=1):
            return dg.SensorResult(skip_reason="A run is reporting its own days.")

        _report_inputs(instance, deployment, head.section(INPUTS))
        left = _report_days(instance, head, indices)
        for index in indices:
            if index.id in index_ids(head):
                _report_checks(instance, check_index(deployment, index))
        if left:
            return dg.SensorResult(skip_reason=f"{left} partitions are still to be reported.")
        return dg.SensorResult(skip_reason="Every stored day is reported.", cursor=state)

    return stored_days


def _report_inputs(instance: dg.DagsterInstance, deployment: Deployment, inputs: Section) -> None:
    if not _shows(instance, asset_specs.raw_key("prices"), inputs):
        for key, about in (metadata.of_raw(inputs) | metadata.of_staging(inputs)).items():
            instance.report_runless_asset_event(dg.AssetMaterialization(key, metadata=about))
        results = checks.raw_results(run_partition.data_warnings(deployment))
        _report_checks(instance, results)


def _report_days(
    instance: dg.DagsterInstance, head: Commit, indices: Sequence[PartitionedIndex]
) -> int:
    """One batch: levels before the other assets, and new days before old. Gives what is left."""
    assets: dict[dg.AssetKey, tuple[StoredIndex, str]] = {}
    missing: list[tuple[bool, str, dg.AssetKey]] = []
    for index in indices:
        if not (published := StoredIndex.find(head, index.id)):
            continue
        days = pc.unique(published.table("levels")["date"]).to_pylist()
        keys = {str(d) for d in days if d >= index.first_day and index.calendar.is_session(d)}
        keys.discard(str(published.last_day))
        for asset, table in asset_specs.stored_tables(index).items():
            key = index.key(asset)
            assets[key] = published, table
            lacking = keys - instance.get_materialized_partitions(key)
            missing += [(asset == "levels", day, key) for day in lacking]
    missing.sort(key=lambda entry: entry[:2], reverse=True)

    reported, deadline = 0, time.monotonic() + _BATCH_SECONDS
    while reported < min(len(missing), BATCH) and time.monotonic() < deadline:
        _, day, key = missing[reported]
        instance.report_runless_asset_event(dg.AssetMaterialization(key, partition=day))
        reported += 1
    # The UI shows the metadata of an asset's latest event, so the last day comes last.
    for key, (published, table) in assets.items():
        if not _shows(instance, key, published.section, str(published.last_day)):
            about = metadata.summary(published, table, published.last_day)
            event = dg.AssetMaterialization(key, partition=str(published.last_day), metadata=about)
            instance.report_runless_asset_event(event)
    return len(missing) - reported


def _shows(
    instance: dg.DagsterInstance, key: dg.AssetKey, section: Section, day: str | None = None
) -> bool:
    event = instance.get_latest_materialization_event(key)
    latest = event.asset_materialization if event else None
    version = dg.MetadataValue.text(metadata.version_of(section))
    return bool(
        latest and latest.partition == day and latest.metadata.get(metadata.VERSION) == version
    )


def _report_checks(instance: dg.DagsterInstance, results: Iterable[dg.AssetCheckResult]) -> None:
    for result in results:
        assert result.asset_key and result.check_name
        # The UI shows a check only beside the materialization that it names.
        records = instance.fetch_materializations(result.asset_key, limit=1).records
        targets = [
            Target(storage_id=r.storage_id, run_id=r.run_id, timestamp=r.timestamp) for r in records
        ]
        instance.report_runless_asset_event(
            dg.AssetCheckEvaluation(
                asset_key=result.asset_key,
                check_name=result.check_name,
                passed=result.passed,
                severity=result.severity,
                metadata=result.metadata,
                target_materialization_data=targets[0] if targets else None,
            )
        )
