"""The assets: thin wrappers that turn the pipeline's steps into Dagster's events."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dagster as dg

from index_pipeline.common.errors import PipelineError
from index_pipeline.findings.finding import Finding, describe
from index_pipeline.orchestration import asset_specs, checks, metadata, run_partition
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex, current_calendars
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.publish.daily_files import write_files
from index_pipeline.store.manifests import INPUTS
from index_pipeline.store.stored_index import StoredIndex

# On the runs of schedules and sensors: which index and day was tried, and on which files.
ATTEMPT_TAG = "index_pipeline/attempt"

# The unpartitioned assets have it too, or the command line refuses a range that includes them.
_ONE_RUN = dg.BackfillPolicy.single_run()


def raw_assets(deployment: Deployment) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name="load_files",
        specs=asset_specs.raw_specs(),
        check_specs=checks.raw_check_specs(),
        can_subset=True,
        backfill_policy=_ONE_RUN,
    )
    def load_files(context: dg.AssetExecutionContext) -> Iterator[Any]:
        with _plain_failures():
            if not context.selected_asset_keys:
                findings = run_partition.data_warnings(deployment)
            else:
                in_run = {key.path[0] for key in context.job_def.asset_layer.selected_asset_keys}
                findings = run_partition.load_inputs(deployment, in_run, context.log.info)
                if not any(finding.severity == "error" for finding in findings):
                    inputs = deployment.store.latest().section(INPUTS)
                    yield from _materialized(context, metadata.of_raw(inputs))
            yield from _selected(context, checks.raw_results(findings))
            _fail_on(findings)

    return load_files


def staging_assets(deployment: Deployment) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name="stage_tables",
        specs=asset_specs.staging_specs(),
        can_subset=True,
        backfill_policy=_ONE_RUN,
    )
    def stage_tables(context: dg.AssetExecutionContext) -> Iterator[Any]:
        with _plain_failures():
            if not (head := deployment.store.head()):
                raise PipelineError("The store is empty. Materialize the raw tables first.")
            yield from _materialized(context, metadata.of_staging(head.section(INPUTS)))

    return stage_tables


def index_assets(deployment: Deployment, index: PartitionedIndex) -> dg.AssetsDefinition:
    """One step for them all: a review depends on the members, and a day is one commit."""

    @dg.multi_asset(
        name=f"calculate_{index.name}",
        specs=asset_specs.index_specs(index),
        check_specs=checks.index_check_specs(index),
        can_subset=True,
        backfill_policy=_ONE_RUN,
    )
    def calculate(context: dg.AssetExecutionContext) -> Iterator[Any]:
        with _plain_failures():
            errors: list[Finding] = []
            if context.selected_asset_keys:
                days = sorted(map(dt.date.fromisoformat, context.partition_keys))
                automatic = ATTEMPT_TAG in context.run.tags
                delivery = run_partition.deliver(
                    deployment, index.id, days, automatic, context.log.info
                )
                for note in delivery.outcome.notes:
                    context.log.warning(note)
                errors = delivery.outcome.errors
                yield from _delivered(context, deployment, index, delivery, days)
            results = check_index(deployment, index, errors)
            if context.selected_asset_keys and not errors:
                results = checks.without_blocking(results)  # what is open concerns a later day
            yield from _selected(context, results)
            _fail_on(errors)

    return calculate


def broken_rulebook(index_id: str, why: str, number: int) -> dg.AssetsDefinition:
    """In place of an index that cannot be defined, so that it does not just go missing."""

    @dg.multi_asset(
        name=f"broken_rulebook_{number}",
        specs=[
            dg.AssetSpec(
                ["broken_rulebooks", re.sub(r"\W", "_", f"{index_id}_{number}", flags=re.ASCII)],
                description=asset_specs.as_text(why),
                group_name="broken_rulebooks",
            )
        ],
    )
    def refuse() -> None:
        raise dg.Failure(f"{why}\nCorrect it, and reload the definitions.", allow_retries=False)

    return refuse


def check_index(
    deployment: Deployment, index: PartitionedIndex, errors: Sequence[Finding] = ()
) -> list[dg.AssetCheckResult]:
    """`errors` are those of this run, which the store has only if the data could be loaded."""
    head = deployment.store.head()
    published = StoredIndex.find(head, index.id)
    due = index.due_day(dt.datetime.now(dt.UTC), current_calendars(deployment.data_folder, head))
    findings = [*errors, *(open_findings(head, index.id) if head else ())]
    return checks.index_results(index, findings, published.last_day if published else None, due)


def _delivered(
    context: dg.AssetExecutionContext,
    deployment: Deployment,
    index: PartitionedIndex,
    delivery: run_partition.Delivery,
    asked: list[dt.date],
) -> Iterator[Any]:
    published, days = delivery.published, delivery.days
    if not published:
        return

    def report(key: dg.AssetKey, common: metadata.Metadata, last: metadata.Metadata) -> Iterator:
        if days == asked and not delivery.outcome.errors:
            context.add_asset_metadata(last, key, str(days[-1]))
            yield dg.MaterializeResult(asset_key=key, metadata=common)
            return
        # A result would stand for every day asked for, published or not.
        for day in days:
            about = common | last if day == days[-1] else common
            yield dg.AssetMaterialization(key, partition=str(day), metadata=about)

    for asset, table in asset_specs.stored_tables(index).items():
        if days and index.key(asset) in context.selected_asset_keys:
            rows = metadata.row_count(published.section, table)
            yield from report(index.key(asset), rows, metadata.summary(published, table, days[-1]))
    written, key = delivery.caught_up + days, index.key("files")
    if written and key in context.selected_asset_keys:
        out = deployment.store.root / "files"
        paths = write_files(published, written[0], written[-1], out)
        for day in delivery.caught_up:
            yield dg.AssetMaterialization(key, partition=str(day))
        yield from report(key, {}, {"folder": dg.MetadataValue.path(out), "files": len(paths)})


def _materialized(
    context: dg.AssetExecutionContext, found: dict[dg.AssetKey, metadata.Metadata]
) -> Iterator[dg.MaterializeResult]:
    for key, about in found.items():
        if key in context.selected_asset_keys:
            yield dg.MaterializeResult(asset_key=key, metadata=about)


def _selected(
    context: dg.AssetExecutionContext, results: Iterable[dg.AssetCheckResult]
) -> Iterator[dg.AssetCheckResult]:
    wanted = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
    return (result for result in results if (result.asset_key, result.check_name) in wanted)


def _fail_on(findings: Sequence[Finding]) -> None:
    if errors := [finding for finding in findings if finding.severity == "error"]:
        raise dg.Failure(describe(errors, most=20), allow_retries=False)


@contextmanager
def _plain_failures() -> Iterator[None]:
    """The pipeline's message, in place of Dagster's "error occurred while executing op"."""
    try:
        yield
    except PipelineError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
