"""The steps before the levels: universe, selection and weights. Each stores a draft."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from index_pipeline.orchestration import asset_specs, checks, metadata, run_partition, steps
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import Lineage, handed_on, in_step
from index_pipeline.pipeline.drafts.preview import DraftStep

_STEP_NAMES = {
    DraftStep.UNIVERSE: "measure",
    DraftStep.SELECTION: "select",
    DraftStep.WEIGHTS: "weigh",
}


def draft_assets(index: PartitionedIndex, step: DraftStep) -> dg.AssetsDefinition:
    """Define one of the steps that an operator can run to look at a review. None publishes."""
    assets = asset_specs.marts_of(index) if step is DraftStep.UNIVERSE else [str(step)]

    def make_draft(context: dg.AssetExecutionContext) -> Iterator[Any]:
        request = steps.request_of(context, index)
        publishes = index.key("levels") in steps.assets_in_run(context)
        drafted = run_partition.draft(request, step, publishes, context.log.info)
        findings = [*drafted.errors, *drafted.preview.warnings]
        if not drafted.errors:
            yield from _report(context, index, assets, drafted)
        results = checks.index_results(request.deployment, index, assets, findings, drafted.preview)
        if not drafted.errors:
            results = checks.without_blocking(results)  # the levels step judges what is open
        yield from steps.selected_checks(context, results)
        steps.fail_on(drafted.errors)

    return steps.index_step(_STEP_NAMES[step], make_draft, index, assets)


def _report(
    context: dg.AssetExecutionContext,
    index: PartitionedIndex,
    assets: list[str],
    drafted: run_partition.Drafted,
) -> Iterator[Any]:
    loaded, tables = drafted.loaded, asset_specs.stored_tables(index)
    assert loaded
    lineage = Lineage(context.instance, loaded.inputs.section, index, loaded.rulebook)
    for asset in steps.assets_made_with(context, index, assets[0]):
        if drafted.days:
            table, day = tables[asset], drafted.days[-1]
            rows = drafted.preview.tables.get(table)
            folder = drafted.folder if asset in assets else None
            about = metadata.of_draft(rows, folder, loaded.stored, table, day)
            yield from in_step(context, lineage.daily(asset, drafted.days, about))
        if index.key(asset) in context.selected_asset_keys:
            yield handed_on(index.key(asset))
