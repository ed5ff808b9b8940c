"""Code and data versions, by which Dagster shows an asset as out of date."""

from collections.abc import Iterable, Mapping
from functools import cache

import dagster as dg

from index_pipeline import __version__
from index_pipeline.engine.market.sql.models import Model
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section
from index_pipeline.store.store import code_version

_LENGTH = 12


@cache
def python_version() -> str:
    """Give the code version of the assets that Python works out."""
    return f"{__version__}+{digest(code_version())[:8]}"


def sql_version(model: Model) -> str:
    """Give the code version of an SQL model."""
    return digest(model.text)[:_LENGTH]


def rulebook_version(rulebook: Rulebook) -> str:
    """Give a version that changes with a rulebook's rules, and not with its comments."""
    return digest(rulebook.document)[:_LENGTH]


def table_version(inputs: Section, table: str) -> str:
    """Give a version that changes with an input table's stored rows."""
    return digest([part.sha256 for part in inputs.tables.get(table, [])])[:_LENGTH]


def data_versions(
    specs: Iterable[dg.AssetSpec], sources: Mapping[dg.AssetKey, str]
) -> dict[dg.AssetKey, str]:
    """Derive each asset's data version from its code and its parents. `specs` has parents first."""
    versions = dict(sources)
    for spec in specs:
        if spec.key not in versions:
            parents = sorted(versions[dep.asset_key] for dep in spec.deps)
            versions[spec.key] = digest(spec.key.path, spec.code_version, parents)[:_LENGTH]
    return versions
