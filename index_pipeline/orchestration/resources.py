"""What a run's config can set for all of its steps."""

import datetime as dt
import warnings
from collections.abc import Iterable, Mapping

import dagster as dg
from pydantic import Field

from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration.deployment import Deployment, as_folder


class Folders(dg.ConfigurableResource):
    """The data folder that a run reads, and the store that it writes."""

    data: str = Field("", description="The data folder. By default INDEX_PIPELINE_DATA.")
    store: str = Field("", description="The store's folder. By default INDEX_PIPELINE_STORE.")

    def deployment(self) -> Deployment:
        """Give the folders as the steps take them."""
        return Deployment(as_folder(self.data), as_folder(self.store))


class NewIndex(dg.ConfigurableResource):
    """How an index that is not in the store begins."""

    start: str = Field(
        "",
        description="Its first day, as YYYY-MM-DD, in place of the rulebook's own start. "
        "Every variant has its base value on that day.",
    )


def resources_of(deployment: Deployment) -> dict[str, dg.ConfigurableResource]:
    """Define the resources, with the deployment's folders as their defaults."""
    folders = Folders(
        data=str(deployment.data_folder or ""), store=str(deployment.store_folder or "")
    )
    return {"folders": folders, "new_index": NewIndex(start="")}


def with_default_resources(
    assets: Iterable[dg.AssetsDefinition], resources: Mapping[str, dg.ConfigurableResource]
) -> list[dg.AssetsDefinition]:
    """Give assets resources to fall back on, so that `dagster.materialize` needs none named.

    Binding them outright would not do: Dagster then refuses the same names from anyone else,
    `Definitions` included.
    """
    defaults = {name: resource.get_resource_definition() for name, resource in resources.items()}

    class WithDefaults(dg.AssetsDefinition):
        def with_resources(
            self, resource_defs: Mapping[str, dg.ResourceDefinition]
        ) -> dg.AssetsDefinition:
            unbound = {name: defaults[name] for name in defaults.keys() - self.resource_defs.keys()}
            return super().with_resources({**unbound, **resource_defs})

    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        return [WithDefaults(**each.get_attributes_dict()) for each in assets]


def configured_day(text: str | None, setting: str) -> dt.date | None:
    """Read a day from a run's config, which has no type for one."""
    try:
        return dt.date.fromisoformat(text) if text else None
    except ValueError:
        raise PipelineError(f"`{setting}` must be a day like 2024-03-15, not '{text}'.") from None
