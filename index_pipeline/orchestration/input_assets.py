"""The steps for what users supply: the data folder's tables, their views, and the rulebooks."""

import re
from collections.abc import Iterator
from typing import Any

import dagster as dg

from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration import (
    asset_specs,
    checks,
    internals,
    loading,
    metadata,
    run_partition,
    steps,
)
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import input_versions
from index_pipeline.orchestration.versions import rulebook_version
from index_pipeline.store.manifests import INPUTS, Section

LOAD_JOB = "load_data"


def load_job() -> Any:
    """Define the job that loads the data folder, and calculates nothing."""
    inputs = dg.AssetSelection.groups("raw", "staging")
    return internals.job_among(inputs, LOAD_JOB, inputs, "Validates and stores the data folder.")


def raw_assets() -> dg.AssetsDefinition:
    """Define the step that validates the data folder and commits its tables."""

    def load(context: dg.AssetExecutionContext) -> Iterator[Any]:
        deployment = steps.deployment_of(context)
        index_ids = {key.path[0] for key in steps.assets_in_run(context)}
        is_loaded, findings = loading.load_tables(deployment, index_ids, context.log.info)
        results = checks.raw_results(findings)
        if is_loaded:
            inputs = deployment.store.latest().section(INPUTS)
            yield from _materialized(context, inputs, metadata.of_raw(inputs))
            results = checks.without_blocking(results)  # a stored fault holds those it concerns
        yield from steps.selected_checks(context, results)
        if not is_loaded:
            steps.fail_on(findings)

    return steps.step("load_files", load, asset_specs.raw_specs(), checks.raw_check_specs())


def staging_assets() -> dg.AssetsDefinition:
    """Define the step that tries the staging views on the stored tables, and counts their rows."""

    def stage(context: dg.AssetExecutionContext) -> Iterator[Any]:
        head = steps.deployment_of(context).store.head()
        if not head:
            raise PipelineError("The store is empty. Materialize the raw tables first.")
        inputs = head.section(INPUTS)
        yield from _materialized(context, inputs, metadata.of_staging(inputs))

    return steps.step("stage_tables", stage, asset_specs.staging_specs())


def rulebook_asset(index: PartitionedIndex) -> dg.AssetsDefinition:
    """Define the step that reads an index's rulebook as it now stands."""

    def read(context: dg.AssetExecutionContext) -> Iterator[Any]:
        rulebook = run_partition.read_rulebook(steps.deployment_of(context), index.id)
        version = dg.DataVersion(rulebook_version(rulebook))
        yield dg.MaterializeResult(metadata=metadata.of_rulebook(rulebook), data_version=version)

    specs = [asset_specs.rulebook_spec(index, index.rulebook)]
    return steps.step(f"read_rulebook_{index.name}", read, specs, can_subset=False)


def broken_rulebook(index_id: str, why: str, number: int) -> dg.AssetsDefinition:
    """Define an asset in place of an index that cannot be defined, so that it is not just gone."""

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


def _materialized(
    context: dg.AssetExecutionContext, inputs: Section, found: dict[dg.AssetKey, metadata.Metadata]
) -> Iterator[dg.MaterializeResult]:
    versions = input_versions(inputs)
    for key, about in found.items():
        if key in context.selected_asset_keys:
            version = dg.DataVersion(versions[key])
            yield dg.MaterializeResult(asset_key=key, metadata=about, data_version=version)
