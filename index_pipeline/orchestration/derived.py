"""Places an index in the asset graph downstream of those whose levels or members it reads."""

import warnings

import dagster as dg

from index_pipeline.orchestration.indices import PartitionedIndex


def parent_dependencies(index: PartitionedIndex) -> list[dg.AssetDep]:
    """Make one of an index's assets depend on the levels of each parent index."""
    return [
        dg.AssetDep(parent.key("levels"), partition_mapping=_mapping(index, parent))
        for parent in index.parents
    ]


def _mapping(index: PartitionedIndex, parent: PartitionedIndex) -> dg.PartitionMapping:
    if index.rules_in_force.timezone != parent.rules_in_force.timezone:
        return dg.LastPartitionMapping()  # Dagster cannot match days across time zones
    # On a parent's holiday it has no partition, and its level is carried.
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        return dg.TimeWindowPartitionMapping(allow_nonexistent_upstream_partitions=True)
