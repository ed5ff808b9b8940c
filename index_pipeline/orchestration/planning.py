"""The instance class that dagster.yaml names: quick backfills, and retries after a crash.

Users' own dagster.yaml files name `Instance` in this module, so neither may ever move. Its
defaults reach those files without an edit, and whatever a file sets itself comes first.
"""

from collections.abc import Mapping
from typing import Any

import dagster as dg

from index_pipeline.orchestration import internals

_EVENTS_IN_A_BATCH = 1000
# Only a run whose process was lost is launched again. One that a finding stopped would stop again.
_RUN_RETRIES = {"enabled": True, "max_retries": 3, "retry_on_asset_or_op_failure": False}
# Dagster would print every event of a run to the terminal. The UI has them all the same.
_PYTHON_LOGS = {"python_log_level": "INFO"}


class Instance(dg.DagsterInstance):
    """Dagster's instance, with other defaults."""

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        """Dagster asks a custom class for the settings that it adds."""
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Mapping[str, Any]:
        """Name the classes to use where dagster.yaml names none."""
        # Only here, since loading the definitions needs no SQLAlchemy, which is slow to import.
        from index_pipeline.orchestration import event_log

        defaults = internals.default_classes(base_dir)
        if event_log.is_usable():
            defaults["storage"] = defaults["storage"]._replace(
                module_name=event_log.__name__, class_name="BatchingStorage"
            )
        return defaults

    def get_settings(self, settings_key: str) -> Any:
        """Give a section of dagster.yaml."""
        settings = super().get_settings(settings_key)
        if settings_key == "run_retries" and not settings:
            return _RUN_RETRIES
        if settings_key == "python_logs":
            return _PYTHON_LOGS | (settings or {})
        return settings

    def _get_event_batch_size(self) -> int:
        return super()._get_event_batch_size() or _EVENTS_IN_A_BATCH


# A patch, and no method of `Instance`: a home that does not name that class needs it just as much.
internals.plan_unpartitioned_once()
