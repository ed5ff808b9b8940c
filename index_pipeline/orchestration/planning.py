"""The instance class that dagster.yaml names: quick backfills, and retries after a crash.

Users' own dagster.yaml files name `Instance` in this module, so neither may ever move. Its
defaults reach those files without an edit, and whatever a file sets itself comes first.
"""

from collections.abc import Mapping
from typing import Any

import dagster as dg
from dagster._core.instance.ref import InstanceRef

_EVENTS_IN_A_BATCH = 1000
# Only a run whose process was lost is launched again. One that a finding stopped would stop again.
_RUN_RETRIES = {"enabled": True, "max_retries": 3, "retry_on_asset_or_op_failure": False}
_METHOD = "get_resolved_partitions_subset_for_events"


class Instance(dg.DagsterInstance):
    """Dagster's instance, with other defaults."""

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        """Dagster asks a custom class for the settings that it adds."""
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Mapping[str, Any]:
        """Name the classes to use where dagster.yaml names none."""
        defaults = dict(InstanceRef.config_defaults(base_dir))
        assert defaults["storage"]
        defaults["storage"] = defaults["storage"]._replace(
            module_name="index_pipeline.orchestration.event_log", class_name="BatchingStorage"
        )
        return defaults

    def get_settings(self, settings_key: str) -> Any:
        """Give a section of dagster.yaml."""
        settings = super().get_settings(settings_key)
        if settings_key == "run_retries" and not settings:
            return _RUN_RETRIES
        return settings

    def _get_event_batch_size(self) -> int:
        return super()._get_event_batch_size() or _EVENTS_IN_A_BATCH


def _plan_unpartitioned_once() -> None:
    """Work around a fault in how Dagster 1.13 plans a run over a range of partitions.

    It plans the run's unpartitioned assets and checks once for each partition, and stores the whole
    calendar with each check's every row: minutes and hundreds of megabytes for a few years of days.
    This is a patch, and no method of `Instance`, because a home whose dagster.yaml does not name
    that class needs it just as much.
    """
    if original := getattr(dg.DagsterRun, _METHOD, None):

        def subset(run: dg.DagsterRun, partitions_def: dg.PartitionsDefinition | None) -> Any:
            return None if partitions_def is None else original(run, partitions_def)

        setattr(dg.DagsterRun, _METHOD, subset)


_plan_unpartitioned_once()
