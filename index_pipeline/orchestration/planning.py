"""Works around a fault in how Dagster 1.13 plans a run over a range of partitions.

It plans the run's unpartitioned assets and checks once for each partition, and stores the whole
calendar with each check's every row: minutes and hundreds of megabytes for a few years of days.
Importing this module has them planned once. The web server and the daemon create runs without
importing the definitions, so dagster.yaml names `Instance` to make them import it.
"""

from collections.abc import Mapping
from typing import Any

import dagster as dg
from dagster._core.instance.ref import InstanceRef

_METHOD = "get_resolved_partitions_subset_for_events"


class Instance(dg.DagsterInstance):
    """Differs from Dagster's own only in that loading it imports this module."""

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        """Dagster asks a custom class for the settings that it adds."""
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Mapping[str, Any]:
        return InstanceRef.config_defaults(base_dir)


def _plan_unpartitioned_once() -> None:
    if original := getattr(dg.DagsterRun, _METHOD, None):

        def subset(run: dg.DagsterRun, partitions_def: dg.PartitionsDefinition | None) -> Any:
            return None if partitions_def is None else original(run, partitions_def)

        setattr(dg.DagsterRun, _METHOD, subset)


_plan_unpartitioned_once()
