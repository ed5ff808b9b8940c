"""Lets `dagster.materialize(defs.assets)` run with or without `resources=defs.resources`."""

import warnings
from collections.abc import Iterable, Mapping

import dagster as dg


def with_default_resources(
    assets: Iterable[dg.AssetsDefinition], resources: Mapping[str, dg.ConfigurableResource]
) -> list[dg.AssetsDefinition]:
    """Give assets resources to fall back on.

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
