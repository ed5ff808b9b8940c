"""The steps that publish: the commit of levels and constituents, and the daily files."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from index_pipeline.orchestration import asset_specs, checks, mirror, run_partition, steps
from index_pipeline.orchestration.day_metadata import DayMetadata
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.issuing import Issued
from index_pipeline.orchestration.run_partition import Published, Request
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section


def levels_assets(index: PartitionedIndex) -> dg.AssetsDefinition:
    """Define the step that runs the level pass on the drafts, and commits its days at once."""
    committed = asset_specs.committed_assets(index)

    def calculate(context: dg.AssetExecutionContext) -> Iterator[Any]:
        request = steps.request_of(context, index)
        published = run_partition.publish(request, context.log.info)
        yield from _report_commit(context, index, published)
        errors = published.outcome.errors
        view = StoreView(
            request.deployment, [published.loaded.requested] if published.loaded else []
        )
        results = checks.index_results(view, index, committed, errors)
        if not errors:
            results = checks.without_blocking(results)  # what is open concerns a later day
            yield from steps.hand_on(context, index, committed)
        yield from steps.selected_checks(context, results)
        if errors and index.key("files") in steps.assets_in_run(context):
            # Dagster starts no step after one that fails, and the earlier days are published.
            yield from _issue_files(context, index, request, published)
        steps.fail_on(errors)

    return steps.index_step("calculate", calculate, index, committed)


def files_asset(index: PartitionedIndex) -> dg.AssetsDefinition:
    """Define the step that writes the files of the days asked for, and of any that lack them."""
    committed = asset_specs.committed_assets(index)

    def write(context: dg.AssetExecutionContext) -> Iterator[Any]:
        request = steps.request_of(context, index)
        if steps.assets_in_run(context).isdisjoint(map(index.key, committed)):
            published = run_partition.publish(request, context.log.info)
            yield from _report_commit(context, index, published)
        else:
            published = run_partition.published_before(request)
        yield from _issue_files(context, index, request, published)
        steps.fail_on(published.outcome.errors)
        yield from steps.hand_on(context, index, ["files"])

    return steps.index_step("write_files", write, index, ["files"], can_subset=False)


def _report_commit(
    context: dg.AssetExecutionContext, index: PartitionedIndex, published: Published
) -> Iterator[dg.DagsterEvent]:
    """Report the days that were asked for and are published, and those that were caught up."""
    for note in published.outcome.notes:
        context.log.warning(note)
    if not published.stored:
        return
    days = sorted({*published.days, *published.new_days})
    assets = steps.assets_made_with(context, index, "levels")
    done = mirror.stored_days(index, published.stored, days, assets, _read_by(published))
    reporter = steps.reporter_of(context)
    if "selection" not in assets and not index.rulebook.is_derived:
        # The step that selected could not know on which days its reviews would be fixed and held.
        reviews = DayMetadata(published.stored).review_days() & set(published.new_days)
        held, read = sorted({*reviews, days[-1]}) if reviews else [], _read_by(published)
        selection = mirror.stored_days(index, published.stored, held, ["selection"], read)
        yield from reporter.days([selection])
    yield from reporter.days([done])


def _issue_files(
    context: dg.AssetExecutionContext,
    index: PartitionedIndex,
    request: Request,
    published: Published,
) -> Iterator[dg.DagsterEvent]:
    if not published.stored:
        return
    store, issued = request.deployment.store, Issued()
    # The days asked for come first, so that tonight's files do not wait for a backlog.
    issued.add(published.stored, published.days)
    issued.add_missed(published.stored, request.days[-1])
    for why in issued.withheld:
        context.log.warning(why)
    yield from steps.reporter_of(context).days([issued.done(store, index, _read_by(published))])


def _read_by(published: Published) -> tuple[Section, Rulebook]:
    assert published.stored
    if published.loaded:
        return published.loaded.inputs.section, published.loaded.rulebook
    return mirror.behind(published.stored)
