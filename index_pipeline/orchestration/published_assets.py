"""The steps that publish: the commit of levels and constituents, and the daily files."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from index_pipeline.orchestration import asset_specs, checks, metadata, run_partition, steps
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import Lineage, handed_on, in_step
from index_pipeline.orchestration.run_partition import Delivery, Request
from index_pipeline.publish.daily_files import (
    days_to_issue,
    files_folder,
    withheld_files,
    write_days,
)


def levels_assets(index: PartitionedIndex) -> dg.AssetsDefinition:
    """Define the step that runs the level pass on the drafts, and commits its days at once."""
    committed = asset_specs.committed_assets(index)

    def calculate(context: dg.AssetExecutionContext) -> Iterator[Any]:
        request = steps.request_of(context, index)
        delivery = run_partition.deliver(request, context.log.info)
        yield from _report_commit(context, index, delivery)
        errors = delivery.outcome.errors
        results = checks.index_results(request.deployment, index, committed, errors)
        if not errors:
            results = checks.without_blocking(results)  # what is open concerns a later day
            keys = map(index.key, committed)
            yield from (handed_on(key) for key in keys if key in context.selected_asset_keys)
        yield from steps.selected_checks(context, results)
        if errors and index.key("files") in steps.assets_in_run(context):
            # Dagster starts no step after one that fails, and the earlier days are published.
            yield from _issue_files(context, index, request, delivery)
        steps.fail_on(errors)

    return steps.index_step("calculate", calculate, index, committed)


def files_asset(index: PartitionedIndex) -> dg.AssetsDefinition:
    """Define the step that writes the files of the days asked for, and of any that lack them."""
    committed = asset_specs.committed_assets(index)

    def write(context: dg.AssetExecutionContext) -> Iterator[Any]:
        request = steps.request_of(context, index)
        if steps.assets_in_run(context).isdisjoint(map(index.key, committed)):
            delivery = run_partition.deliver(request, context.log.info)
            yield from _report_commit(context, index, delivery)
        else:
            delivery = run_partition.delivered_before(request)
        yield from _issue_files(context, index, request, delivery)
        steps.fail_on(delivery.outcome.errors)
        yield handed_on(index.key("files"))

    return steps.index_step("write_files", write, index, ["files"], can_subset=False)


def _report_commit(
    context: dg.AssetExecutionContext, index: PartitionedIndex, delivery: Delivery
) -> Iterator[dg.DagsterEvent]:
    """Report the days that were asked for and are published, and those that were caught up."""
    for note in delivery.outcome.notes:
        context.log.warning(note)
    if not delivery.stored:
        return
    days = sorted({*delivery.days, *delivery.new_days})
    lineage, tables = _lineage(context, index, delivery), asset_specs.stored_tables(index)
    for asset in steps.assets_made_with(context, index, "levels") if days else ():
        about = metadata.summary(delivery.stored, tables[asset], days[-1])
        yield from in_step(context, lineage.daily(asset, days, about))


def _issue_files(
    context: dg.AssetExecutionContext, index: PartitionedIndex, request: Request, delivery: Delivery
) -> Iterator[dg.DagsterEvent]:
    if not delivery.stored:
        return
    store = request.deployment.store
    missed = [day for day in days_to_issue(store, delivery.stored) if day <= request.days[-1]]
    missed = sorted(set(missed) - set(delivery.days))
    # The days asked for come first, so that tonight's files do not wait for a backlog.
    withheld = [
        f"{name} of {version.parent.name} is withheld: {why}"
        for days in (delivery.days, missed)
        for version in write_days(delivery.stored, days, files_folder(store))
        for name, why in withheld_files(version).items()
    ]
    for why in withheld:
        context.log.warning(why)
    days = sorted([*missed, *delivery.days])
    about = {
        "folder": dg.MetadataValue.path(files_folder(store)),
        "files": len(days),
        "withheld": "\n".join(withheld) or "none",
    }
    yield from in_step(context, _lineage(context, index, delivery).daily("files", days, about))


def _lineage(
    context: dg.AssetExecutionContext, index: PartitionedIndex, delivery: Delivery
) -> Lineage:
    assert delivery.stored
    if delivery.loaded:
        inputs, rulebook = delivery.loaded.inputs.section, delivery.loaded.rulebook
    else:
        inputs, rulebook = run_partition.inputs_behind(delivery.stored), delivery.stored.rulebook
    return Lineage(context.instance, inputs, index, rulebook)
