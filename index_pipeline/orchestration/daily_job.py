"""The job that takes one index from the data folder to its files."""

from typing import Any

import dagster as dg
from dagster._core.definitions.assets.graph.asset_graph import AssetGraph
from dagster._core.definitions.unresolved_asset_job_definition import UnresolvedAssetJobDefinition

from index_pipeline.orchestration.indices import PartitionedIndex


def job_name(index: PartitionedIndex) -> str:
    """Name an index's daily job."""
    return f"{index.name}_job"


def daily_job(index: PartitionedIndex) -> UnresolvedAssetJobDefinition:
    """Define an index's daily job."""
    upstream = dg.AssetSelection.assets(index.key("files")).upstream()
    # A parent index has other partitions, so it stays out. The levels step brings it up to date.
    in_job = dg.AssetSelection.groups("raw", "staging", index.name)

    class DailyJob(UnresolvedAssetJobDefinition):
        """Dagster goes through all assets for each job, so show it only those upstream.

        Otherwise the time to load the definitions grows with the square of the number of indices.
        """

        def resolve(self, asset_graph: AssetGraph, *more: Any, **named: Any) -> dg.JobDefinition:
            steps = asset_graph.assets_defs_for_keys(upstream.resolve(asset_graph))
            return super().resolve(AssetGraph.from_assets(steps), *more, **named)

    return DailyJob(
        name=job_name(index),
        selection=upstream & in_job,
        tags={},
        description=f"From the data folder to the levels and files of `{index.id}`.",
    )
