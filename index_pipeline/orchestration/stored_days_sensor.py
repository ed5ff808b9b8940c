"""Tells Dagster what the store holds, so that the work of `run` shows in the UI too."""

import datetime as dt
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

import dagster as dg
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationTargetMaterializationData as Target,
)

from index_pipeline.common.errors import RulebookError
from index_pipeline.orchestration import asset_specs, attempts, checks, metadata, run_partition
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import (
    Lineage,
    latest_event,
    outside_a_run,
    version_of,
)
from index_pipeline.pipeline.open_findings import index_ids
from index_pipeline.publish.daily_files import days_to_issue, published_days
from index_pipeline.store.manifests import INPUTS, Section
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

BATCH = 100  # days of all of an index's assets, between two looks at the clock
TICK_SECONDS = 20  # Dagster gives a sensor 60
# A run that died on another machine stays "started", and must not hold the sensor up for good.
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
        deadline = time.monotonic() + TICK_SECONDS
        head = deployment.store.head() if deployment.store_folder else None
        if not head:
            return dg.SensorResult(skip_reason="The store is empty.")
        due = [f"{index.id}:{index.due_day(now)}" for index in indices]
        files = attempts.fingerprint(deployment, head) if deployment.data_folder else ""
        state = " ".join([head.pointer.sha256, files, *due])
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        busy = dg.RunsFilter(
            statuses=[dg.DagsterRunStatus.STARTED], updated_after=now - _LONGEST_RUN
        )
        if instance.get_run_ids(busy, limit=1):
            return dg.SensorResult(skip_reason="A run is reporting its own days.")

        _report_inputs(instance, deployment, head.section(INPUTS))
        left = 0
        for index in indices:
            if index.id not in index_ids(head):
                continue
            if deployment.data_folder:
                _report_rulebook(instance, deployment, index)
            if stored := StoredIndex.find(head, index.id):
                left += _report_days(instance, deployment.store, index, stored, deadline)
            _report_checks(instance, checks.index_results(deployment, index))
        if left:
            return dg.SensorResult(skip_reason=f"{left} days are still to be reported.")
        return dg.SensorResult(skip_reason="Every stored day is reported.", cursor=state)

    return stored_days


def _report_inputs(instance: dg.DagsterInstance, deployment: Deployment, inputs: Section) -> None:
    lineage, prices = Lineage(instance, inputs), asset_specs.raw_key("prices")
    latest = latest_event(instance, prices)
    if _shows(latest, inputs) and version_of(latest) == lineage.versions[prices]:
        return
    for key, about in (metadata.of_raw(inputs) | metadata.of_staging(inputs)).items():
        outside_a_run(instance, [lineage.whole(key, about)])
    _report_checks(instance, checks.raw_results(run_partition.data_warnings(deployment)))


def _report_rulebook(
    instance: dg.DagsterInstance, deployment: Deployment, index: PartitionedIndex
) -> None:
    """Report the rules as their file now has them, so that an edit shows what is out of date."""
    with suppress(RulebookError):  # the index's next run says why
        rulebook, key = run_partition.read_rulebook(deployment, index.id), index.key("rulebook")
        lineage = Lineage(instance, Section(), index, rulebook)
        if version_of(latest_event(instance, key)) != lineage.versions[key]:
            outside_a_run(instance, [lineage.whole(key, metadata.of_rulebook(rulebook))])


def _report_days(
    instance: dg.DagsterInstance,
    store: Store,
    index: PartitionedIndex,
    stored: StoredIndex,
    deadline: float,
) -> int:
    """Report the days that Dagster lacks, newest first, until the deadline. Gives what is left."""
    lineage = Lineage(instance, run_partition.inputs_behind(stored), index, stored.rulebook)
    tables = asset_specs.stored_tables(index)
    days = set(filter(index.has_partition, published_days(stored)))
    held = dict.fromkeys(tables, days) | {"files": days - set(days_to_issue(store, stored))}
    lacking = {}
    for asset, own in held.items():
        shown = instance.get_materialized_partitions(index.key(asset))
        lacking[asset] = {day for day in own if str(day) not in shown}

    left = sorted(set().union(*lacking.values()))
    while left:
        left, batch = left[:-BATCH], left[-BATCH:]
        for asset, own in lacking.items():  # parents first, or their children would look stale
            outside_a_run(instance, lineage.daily(asset, sorted(own.intersection(batch)), {}))
        if time.monotonic() >= deadline:
            break

    # The UI shows the metadata of an asset's latest event, so the last day comes last.
    last_day = str(stored.last_day)
    has_changed = not _shows(latest_event(instance, index.key("levels")), stored.section)
    for asset, table in tables.items():
        latest = latest_event(instance, index.key(asset))
        shown_day = (latest and latest.partition) or ""
        # A later day is a draft, which an operator may be looking at.
        if shown_day < last_day or (shown_day == last_day and has_changed):
            about = metadata.summary(stored, table, stored.last_day)
            outside_a_run(instance, lineage.daily(asset, [stored.last_day], about))
    return len(left)


def _shows(event: dg.AssetMaterialization | None, section: Section) -> bool:
    version = dg.MetadataValue.text(metadata.version_of(section))
    return bool(event and event.metadata.get(metadata.VERSION) == version)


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
