"""Tells Dagster which days of an asset are done, from which parents, and how its checks stand.

Dagster's own result for a step stands for every day that the run asked for. Ours are often other
days: missed ones are caught up first, and late ones are left. So steps and sensors report each day
themselves, and all do it here.
"""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import dagster as dg

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.orchestration import asset_specs, internals, versions
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.internals import AssetEvent, Origin
from index_pipeline.orchestration.metadata import Metadata
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section


@dataclass(frozen=True)
class DoneDays:
    """Days of an index's assets, and the inputs and rules that they were worked out from."""

    index: PartitionedIndex
    inputs: Section
    rulebook: Rulebook
    by_asset: Mapping[str, Mapping[dt.date, Metadata]]


@cache
def _input_specs() -> list[dg.AssetSpec]:
    return [*asset_specs.raw_specs(), *asset_specs.staging_specs()]


def input_versions(inputs: Section) -> dict[dg.AssetKey, str]:
    """Give the data versions of the input tables and of their views."""
    raw = {asset_specs.raw_key(name): versions.table_version(inputs, name) for name in INPUT_TABLES}
    return versions.data_versions(_input_specs(), raw)


def version_of(event: dg.AssetMaterialization | None) -> str | None:
    """Read a materialization's data version."""
    return (event.tags or {}).get(internals.DATA_VERSION_TAG) if event else None


class Reporter:
    """Stores the events of one step or one tick of a sensor, for many indices at a time."""

    def __init__(
        self, instance: dg.DagsterInstance, context: dg.OpExecutionContext | None = None
    ) -> None:
        self.instance = instance
        self._origin = Origin.of(context) if context else Origin()
        self._latest: dict[dg.AssetKey, dg.EventLogRecord | None] = {}

    def look_up(self, keys: Iterable[dg.AssetKey]) -> None:
        """Fetch these assets' latest materializations with one query, for `latest` to give."""
        if unknown := list(set(keys) - self._latest.keys()):
            self._latest |= dict.fromkeys(unknown)
            for entry in (each.asset_entry for each in self.instance.get_asset_records(unknown)):
                self._latest[entry.asset_key] = entry.last_materialization_record

    def latest(self, key: dg.AssetKey) -> dg.AssetMaterialization | None:
        """Give an asset's latest materialization."""
        self.look_up([key])
        record = self._latest[key]
        return record.asset_materialization if record else None

    def inputs(self, inputs: Section, about: Mapping[dg.AssetKey, Metadata]) -> None:
        """Report the input tables and their views."""
        known = input_versions(inputs)
        self._store(
            dg.AssetMaterialization(spec.key, metadata=about[spec.key], tags=_tags(spec, known, {}))
            for spec in _input_specs()
        )

    def rulebooks(self, read: Iterable[tuple[PartitionedIndex, Rulebook, Metadata]]) -> None:
        """Report indices' rules as they have been read."""
        events = []
        for index, rulebook, about in read:
            spec = asset_specs.rulebook_spec(index, rulebook)
            tags = _tags(spec, {spec.key: versions.rulebook_version(rulebook)}, {})
            events.append(dg.AssetMaterialization(spec.key, metadata=about, tags=tags))
        self._store(events)

    def days(self, all_done: Sequence[DoneDays]) -> list[dg.DagsterEvent]:
        """Report days, parents before children, since an event points to those of its parents."""
        stored = []
        in_order = sorted(all_done, key=lambda done: done.index.generation)
        for _, generation in groupby(in_order, lambda done: done.index.generation):
            known = [(done, self._versions(done)) for done in generation]
            for asset in asset_specs.PARTITIONED_ASSETS:
                having = [(done, own) for done, own in known if done.by_asset.get(asset)]
                specs = [asset_specs.specs_by_name(done.index)[asset] for done, _ in having]
                pointers = self._pointers(specs)
                stored += self._store(
                    event
                    for (done, own), spec in zip(having, specs, strict=True)
                    for event in _daily(done, asset, _tags(spec, own, pointers))
                )
        return stored

    def failed_day(self, index: PartitionedIndex, day: dt.date, assets: Iterable[str]) -> None:
        """Have a day of some assets show as failed, once this run has failed."""
        for asset in assets if index.has_partition(day) else ():
            internals.plan_day(self.instance, self._origin, index.key(asset), str(day))

    def checks(self, results: Collection[dg.AssetCheckResult], only_news: bool = False) -> None:
        """Report the results of checks. With `only_news`, leave out those that already show."""
        self.look_up(result.asset_key for result in results if result.asset_key)
        evaluations = [self._evaluation(result) for result in results]
        if only_news:
            keys = [each.asset_check_key for each in evaluations]
            shown = self.instance.event_log_storage.get_latest_asset_check_execution_by_key(keys)
            evaluations = [
                new
                for new, old in zip(evaluations, map(shown.get, keys), strict=True)
                if not (old and old.status.value != "PLANNED" and _says_same(old.evaluation, new))
            ]
        self._store(evaluations)

    def _evaluation(self, result: dg.AssetCheckResult) -> dg.AssetCheckEvaluation:
        assert result.asset_key and result.check_name
        return dg.AssetCheckEvaluation(
            asset_key=result.asset_key,
            check_name=result.check_name,
            passed=result.passed,
            severity=result.severity,
            metadata=result.metadata,
            description=result.description,
            # The UI shows a check only beside the materialization that it names.
            target_materialization_data=internals.check_target(self._latest[result.asset_key]),
        )

    def _versions(self, done: DoneDays) -> dict[dg.AssetKey, str]:
        index, known = done.index, input_versions(done.inputs)
        known[index.key("rulebook")] = versions.rulebook_version(done.rulebook)
        for key in (parent.key("levels") for parent in index.parents):
            known[key] = version_of(self.latest(key)) or internals.NO_EVENT
        return versions.data_versions(asset_specs.specs_by_name(index).values(), known)

    def _pointers(self, specs: Iterable[dg.AssetSpec]) -> dict[dg.AssetKey, str]:
        """Dagster compares a partitioned parent by its events, and any other by its version."""
        parents = {dep.asset_key for spec in specs for dep in spec.deps}
        parents -= {spec.key for spec in _input_specs()}
        parents = {key for key in parents if key.path[-1] != "rulebook"}
        self.look_up(parents)
        return {key: str(record.storage_id) for key in parents if (record := self._latest[key])}

    def _store(self, events: Iterable[AssetEvent]) -> list[dg.DagsterEvent]:
        # Dagster's storage on Postgres takes a batch only of one asset's materializations.
        takes_any = getattr(self.instance.event_log_storage, "takes_any_batch", False)

        def batch_of(event: AssetEvent) -> object:
            if isinstance(event, dg.AssetMaterialization):
                self._latest.pop(event.asset_key, None)
                return takes_any or event.asset_key
            return takes_any or event.asset_check_key

        return [
            stored
            for _, batch in groupby(events, batch_of)
            for stored in internals.store_batch(self.instance, self._origin, list(batch))
        ]


def _says_same(old: dg.AssetCheckEvaluation | None, new: dg.AssetCheckEvaluation) -> bool:
    fields = "passed", "description", "metadata", "target_materialization_data"
    return all(getattr(old, field, None) == getattr(new, field) for field in fields)


def _daily(done: DoneDays, asset: str, tags: dict[str, str]) -> list[dg.AssetMaterialization]:
    key = done.index.key(asset)
    bare = dg.AssetMaterialization(key, tags=tags)  # quicker to copy than to build
    return [
        dg.AssetMaterialization(key, partition=str(day), metadata=about, tags=tags)
        if about
        else bare._replace(partition=str(day))
        for day, about in sorted(done.by_asset[asset].items())
        if done.index.has_partition(day)
    ]


def _tags(
    spec: dg.AssetSpec, known: Mapping[dg.AssetKey, str], pointers: Mapping[dg.AssetKey, str]
) -> dict[str, str]:
    tags = {
        internals.CODE_VERSION_TAG: spec.code_version or "",
        internals.DATA_VERSION_TAG: known[spec.key],
        internals.USER_PROVIDED_TAG: "true",
    }
    for parent in (dep.asset_key for dep in spec.deps):
        name = parent.to_user_string()
        tags[f"{internals.INPUT_VERSION_TAG}/{name}"] = known[parent]
        tags[f"{internals.INPUT_POINTER_TAG}/{name}"] = pointers.get(parent, internals.NO_EVENT)
    return tags
