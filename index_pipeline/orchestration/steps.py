"""What the steps share: their definition, reading a run's request, and failing in plain words."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dagster as dg

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.finding import Finding, Severity, describe
from index_pipeline.orchestration.asset_specs import assets_by_step, specs_by_name
from index_pipeline.orchestration.attempts import ATTEMPT_TAG, STOPPED_TAG
from index_pipeline.orchestration.checks import index_check_specs, index_results
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.internals import handed_on
from index_pipeline.orchestration.loading import load_tables
from index_pipeline.orchestration.materializations import Reporter
from index_pipeline.orchestration.resources import configured_day
from index_pipeline.orchestration.run_partition import Request
from index_pipeline.orchestration.store_view import StoreView

Context = dg.AssetExecutionContext | dg.OpExecutionContext
Work = Callable[[dg.AssetExecutionContext], Iterator[Any]]


def step(
    name: str,
    work: Work,
    specs: Sequence[dg.AssetSpec],
    check_specs: Sequence[dg.AssetCheckSpec] = (),
    can_subset: bool = True,
    resources: Collection[str] = ("folders",),
) -> dg.AssetsDefinition:
    """Define a step, which takes a range of days in one run and fails in the pipeline's words."""

    @dg.multi_asset(
        name=name,
        specs=specs,
        check_specs=check_specs,
        can_subset=can_subset,
        # Unpartitioned assets have it too, or the command line refuses a range that includes them.
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys=set(resources),
    )
    def run(context: dg.AssetExecutionContext) -> Iterator[Any]:
        with plain_failures(context):
            yield from work(context)

    return run


def index_step(
    verb: str, work: Work, index: PartitionedIndex, assets: list[str], can_subset: bool = True
) -> dg.AssetsDefinition:
    """Define a step for some of an index's assets. Asked only for their checks, it skips `work`."""

    def work_or_check(context: dg.AssetExecutionContext) -> Iterator[Any]:
        if context.selected_asset_keys:
            return work(context)
        deployment = deployment_of(context)
        is_loaded, findings = load_tables(deployment, [index.id], context.log.info)
        if not is_loaded:
            fail_on(findings)  # and the checks show as not executed
        return selected_checks(context, index_results(StoreView(deployment), index, assets))

    specs = [specs_by_name(index)[asset] for asset in assets]
    check_specs = index_check_specs(index, assets)
    name, resources = f"{verb}_{index.name}", ("folders", "new_index")
    return step(name, work_or_check, specs, check_specs, can_subset, resources)


def deployment_of(context: Context) -> Deployment:
    """Give the folders that this run is configured with."""
    return context.resources.folders.deployment()


def reporter_of(context: Context) -> Reporter:
    """Give what stores this step's events."""
    return Reporter(context.instance, context.op_execution_context)


def days_asked(context: Context) -> tuple[dt.date, dt.date]:
    """Read the first and the last day that a run asks for.

    They are read from its tags, since an index's first partition moves when it is first published.
    """
    tags = context.run.tags
    day = tags.get("dagster/partition")
    first = configured_day(tags.get("dagster/asset_partition_range_start", day), "partition")
    last = configured_day(tags.get("dagster/asset_partition_range_end", day), "partition")
    if not first or not last:
        raise PipelineError("Choose a day, or a range of days, as the run's partitions.")
    return first, last


def request_of(context: dg.AssetExecutionContext, index: PartitionedIndex) -> Request:
    """Read what a run asks of one index."""
    first, last = days_asked(context)
    return Request(
        deployment=deployment_of(context),
        index_id=index.id,
        days=index.calendar.between(first, last).tolist() or [first],
        due_day=index.due_day(dt.datetime.now(dt.UTC)),
        end_of_data=index.end_of_data and index.calendar.on_or_before(index.end_of_data),
        start=configured_day(context.resources.new_index.start, "start"),
        run_id=context.run.run_id,
        automatic=ATTEMPT_TAG in context.run.tags,
    )


def assets_in_run(context: dg.AssetExecutionContext) -> set[dg.AssetKey]:
    """Give the assets of all of the run's steps."""
    return set(context.job_def.asset_layer.selected_asset_keys)


def assets_made_with(
    context: dg.AssetExecutionContext, index: PartitionedIndex, asset: str
) -> list[str]:
    """List, parents first, the assets of `asset`'s step and of the steps that it stands in for.

    A step does the work of those before it that are not in the run, so it also reports them.
    """
    in_run, made = assets_in_run(context), list[str]()
    for assets in assets_by_step(index):
        made += assets
        if asset in assets:
            break
        if not in_run.isdisjoint(map(index.key, assets)):
            made = []
    return made


def hand_on(
    context: dg.AssetExecutionContext, index: PartitionedIndex, assets: Iterable[str]
) -> Iterator[dg.MaterializeResult]:
    """Let the steps start that follow those of these assets which this step was asked for."""
    keys = map(index.key, assets)
    return (handed_on(context, key) for key in keys if key in context.selected_asset_keys)


def selected_checks(
    context: dg.AssetExecutionContext, results: Iterable[dg.AssetCheckResult]
) -> Iterator[dg.AssetCheckResult]:
    """Keep the results of the checks that this step was asked for."""
    wanted = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
    return (result for result in results if (result.asset_key, result.check_name) in wanted)


def fail_on(findings: Sequence[Finding]) -> None:
    """Stop the step if any of these findings is an error."""
    if errors := [finding for finding in findings if finding.severity == Severity.ERROR]:
        raise PipelineError(describe(errors, most=20))


@contextmanager
def plain_failures(context: Context) -> Iterator[None]:
    """Fail with the pipeline's message, in place of Dagster's "error occurred while executing"."""
    try:
        yield
    except PipelineError as error:
        context.instance.add_run_tags(context.run.run_id, {STOPPED_TAG: "true"})
        raise dg.Failure(str(error), allow_retries=False) from None
