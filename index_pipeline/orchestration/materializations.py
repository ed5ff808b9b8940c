"""Tells Dagster which days of an asset are done, and from which versions of its parents.

Dagster's own result for a step stands for every day that the run asked for. Ours are often other
days: missed ones are caught up first, and late ones are left. So the steps report each day
themselves, and then give a result that only lets the next step start.
"""

import datetime as dt
import logging
import uuid
from collections.abc import Iterator, Sequence

import dagster as dg
from dagster._core.definitions import data_version
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import DagsterEventBatchMetadata, StepMaterializationData
from dagster._core.instance.utils import RUNLESS_JOB_NAME, RUNLESS_RUN_ID

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.orchestration import asset_specs, versions
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.metadata import Metadata
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section

Materializations = Sequence[dg.AssetMaterialization]


class Lineage:
    """Builds the events of assets that were worked out from one version of inputs and rules."""

    def __init__(
        self,
        instance: dg.DagsterInstance,
        inputs: Section,
        index: PartitionedIndex | None = None,
        rulebook: Rulebook | None = None,
    ) -> None:
        self._instance = instance
        self._index = index
        specs = [*asset_specs.raw_specs(), *asset_specs.staging_specs()]
        sources = {
            asset_specs.raw_key(name): versions.table_version(inputs, name) for name in INPUT_TABLES
        }
        if index and rulebook:
            specs += [asset_specs.rulebook_spec(index, rulebook), *asset_specs.index_specs(index)]
            sources[index.key("rulebook")] = versions.rulebook_version(rulebook)
            for parent in index.parents:
                event = latest_event(instance, parent.key("levels"))
                sources[parent.key("levels")] = version_of(event) or data_version.NULL_EVENT_POINTER
        self._specs = {spec.key: spec for spec in specs}
        self.versions = versions.data_versions(specs, sources)

    def whole(self, key: dg.AssetKey, metadata: Metadata) -> dg.AssetMaterialization:
        """Build the event of an asset without partitions."""
        return dg.AssetMaterialization(key, metadata=metadata, tags=self._tags(key))

    def daily(self, asset: str, days: Sequence[dt.date], last: Metadata) -> Materializations:
        """Build an event for each day. Dagster stores metadata per day, so only the last has any.

        The parents' events must be stored by now, since these point to them.
        """
        assert self._index
        keys = [str(day) for day in days if self._index.has_partition(day)]
        if not keys:
            return []
        key = self._index.key(asset)
        tags = self._tags(key)
        bare = dg.AssetMaterialization(key, tags=tags)
        events = [bare._replace(partition=day) for day in keys[:-1]]
        return [*events, dg.AssetMaterialization(key, partition=keys[-1], metadata=last, tags=tags)]

    def _tags(self, key: dg.AssetKey) -> dict[str, str]:
        spec = self._specs[key]
        tags = {
            data_version.CODE_VERSION_TAG: spec.code_version or "",
            data_version.DATA_VERSION_TAG: self.versions[key],
            data_version.DATA_VERSION_IS_USER_PROVIDED_TAG: "true",
        }
        for parent in (dep.asset_key for dep in spec.deps):
            tags[data_version.get_input_data_version_tag(parent)] = self.versions[parent]
            tags[data_version.get_input_event_pointer_tag(parent)] = self._pointer_to(parent)
        return tags

    def _pointer_to(self, parent: dg.AssetKey) -> str:
        """Dagster compares a partitioned parent by its events, and any other by its version."""
        if parent not in self._specs or self._specs[parent].partitions_def:
            for record in self._instance.fetch_materializations(parent, limit=1).records:
                return str(record.storage_id)
        return data_version.NULL_EVENT_POINTER


def latest_event(instance: dg.DagsterInstance, key: dg.AssetKey) -> dg.AssetMaterialization | None:
    """Look up an asset's latest materialization."""
    event = instance.get_latest_materialization_event(key)
    return event.asset_materialization if event else None


def version_of(event: dg.AssetMaterialization | None) -> str | None:
    """Read a materialization's data version."""
    return (event.tags or {}).get(data_version.DATA_VERSION_TAG) if event else None


def in_step(
    context: dg.AssetExecutionContext, events: Materializations
) -> Iterator[dg.DagsterEvent]:
    """Store events as a step's own, in batches."""
    step = context.get_step_execution_context()
    for event, batch in _batched(events):
        yield dg.DagsterEvent.asset_materialization(step, event, batch)


def outside_a_run(instance: dg.DagsterInstance, events: Materializations) -> None:
    """Store events that belong to no run, in batches."""
    for event, batch in _batched(events):
        entry = dg.DagsterEvent(
            event_type_value=dg.DagsterEventType.ASSET_MATERIALIZATION.value,
            event_specific_data=StepMaterializationData(event),
            job_name=RUNLESS_JOB_NAME,
        )
        instance.report_dagster_event(entry, RUNLESS_RUN_ID, logging.INFO, batch)


def handed_on(key: dg.AssetKey) -> dg.MaterializeResult:
    """Give the result that lets the next step start, and materializes no day."""
    # The mark by which Dagster's own source assets say that they have logged their events.
    return dg.MaterializeResult(
        asset_key=key, metadata={SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True}
    )


def _batched(
    events: Materializations,
) -> Iterator[tuple[dg.AssetMaterialization, DagsterEventBatchMetadata]]:
    batch_id = str(uuid.uuid4())
    for number, event in enumerate(events, 1):
        yield event, DagsterEventBatchMetadata(batch_id, is_end=number == len(events))
