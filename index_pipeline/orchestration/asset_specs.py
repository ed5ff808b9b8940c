"""The asset graph: keys, parents, descriptions and column schemas."""

import datetime as dt
import re
import warnings
from functools import cache
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

import dagster as dg
import numpy as np

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.common.schema.table import Table
from index_pipeline.engine.market.sql.models import Model, ModelLayer, models
from index_pipeline.orchestration import versions
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.rulebooks.model import Rulebook

_ABOUT = {
    "selection": "Who is in, and which rule decided.",
    "weights": RESULT_TABLES["weights"].description,
    "levels": "closing levels and divisors.",  # after the index's name
    "constituents": "The members and their index shares at each close.",
    "files": "The day's files, in the store's folder `files`.",
    "delivery": "The day's files, at every recipient that `delivery.yaml` entitles to them.",
}
_MARTS = [name for name, model in models().items() if model.layer is ModelLayer.MARTS]
# Every asset that an index can have days of, parents first.
PARTITIONED_ASSETS = (*_MARTS, *_ABOUT)
_FRESHNESS_SLACK = dt.timedelta(hours=6)
_specs: WeakKeyDictionary[PartitionedIndex, dict[str, dg.AssetSpec]] = WeakKeyDictionary()


def raw_key(table: str) -> dg.AssetKey:
    """Give the key of an input table."""
    return dg.AssetKey(["raw", table])


def staging_key(model: str) -> dg.AssetKey:
    """Give the key of a staging view."""
    return dg.AssetKey(["staging", model])


def raw_specs() -> list[dg.AssetSpec]:
    """Describe the input tables."""
    return [
        dg.AssetSpec(
            raw_key(name),
            description=table.description,
            metadata=_schema(table),
            group_name="raw",
            kinds={"parquet"},
            code_version=versions.python_version(),
            skippable=True,
        )
        for name, table in INPUT_TABLES.items()
    ]


def staging_specs() -> list[dg.AssetSpec]:
    """Describe the staging views, parents first."""
    return [
        dg.AssetSpec(
            staging_key(name),
            deps=[*map(staging_key, model.refs), *map(raw_key, model.input_tables)],
            description=model.description,
            metadata=_sql(model),
            group_name="staging",
            kinds={"duckdb", "view"},
            code_version=versions.sql_version(model),
            skippable=True,
        )
        for name, model in models().items()
        if model.layer is ModelLayer.STAGING
    ]


def rulebook_spec(index: PartitionedIndex, rulebook: Rulebook) -> dg.AssetSpec:
    """Describe an index's rules. They are its code version too, so a reload shows a change."""
    return dg.AssetSpec(
        index.key("rulebook"),
        description="The index's rules, with their amendments.",
        group_name=index.name,
        kinds={"yaml"},
        code_version=versions.rulebook_version(rulebook),
    )


def marts_of(index: PartitionedIndex) -> list[str]:
    """List the SQL marts that an index's reviews read, parents first."""
    return [name for name in _MARTS if name != "liquidity" or index.rulebook.liquidity_months]


def stored_tables(index: PartitionedIndex) -> dict[str, str]:
    """Map the index's assets that a commit holds, parents first, to their tables there."""
    if index.rulebook.is_derived:
        return {"levels": "levels"}
    return {name: name for name in marts_of(index)} | {
        "selection": "selections",
        "weights": "weights",
        "levels": "levels",
        "constituents": "holdings",
    }


def assets_by_step(index: PartitionedIndex) -> list[list[str]]:
    """List an index's partitioned assets, step by step."""
    issuing = [["files"], ["delivery"]] if index.delivers else [["files"]]
    if index.rulebook.is_derived:
        return [["levels"], *issuing]
    return [marts_of(index), ["selection"], ["weights"], ["levels", "constituents"], *issuing]


def committed_assets(index: PartitionedIndex) -> list[str]:
    """List the assets of the step that commits an index's days."""
    return next(assets for assets in assets_by_step(index) if "levels" in assets)


def specs_by_name(index: PartitionedIndex) -> dict[str, dg.AssetSpec]:
    """Describe an index's partitioned assets, parents first."""
    if index not in _specs:
        _specs[index] = {spec.key.path[-1]: spec for spec in _index_specs(index)}
    return _specs[index]


def _index_specs(index: PartitionedIndex) -> list[dg.AssetSpec]:
    tables, specs = stored_tables(index), []
    for asset in chain.from_iterable(assets_by_step(index)):
        model = models().get(asset)
        schema = _schema(RESULT_TABLES[tables[asset]]) if asset in tables else {}
        about = model.description if model else _ABOUT[asset]
        if asset == "levels":
            about = f"{as_text(index.rules_in_force.name)}: {about}"
        spec = dg.AssetSpec(
            index.key(asset),
            deps=_read_by_mart(index, model) if model else _read_by(index, asset),
            description=about,
            metadata=schema | (_sql(model) if model else {}),
            group_name=index.name,
            kinds={"duckdb" if model else "python" if asset in tables else "csv"},
            partitions_def=index.partitions,
            code_version=versions.sql_version(model) if model else versions.python_version(),
            skippable=True,
            freshness_policy=_freshness(index) if asset == "levels" else None,
        )
        specs.append(spec)
    return specs


def _read_by_mart(index: PartitionedIndex, model: Model) -> list[dg.AssetKey]:
    staged = [staging_key(ref) for ref in model.refs if models()[ref].layer is ModelLayer.STAGING]
    marts = [ref for ref in model.refs if ref in marts_of(index)]
    inherited = {table for ref in marts for table in models()[ref].input_tables}
    raw = [raw_key(table) for table in model.input_tables if table not in inherited]
    # The rulebook sets the review days, and the columns of the universe.
    rules = [index.key("rulebook")] if model.name == "universe" or not marts else []
    return [*staged, *map(index.key, marts), *raw, *rules]


def _read_by(index: PartitionedIndex, asset: str) -> list[dg.AssetKey | dg.AssetDep]:
    """Every edge is a true reading. For legibility, most tables that a parent reads have none."""
    rulebook, universe = index.key("rulebook"), index.key("universe")
    match asset:
        case "selection":
            is_given = index.rulebook.latest_rules.holdings == "given"
            choices = raw_key("constituents" if is_given else "decisions")
            actions = raw_key("corporate_actions")
            return [universe, rulebook, choices, actions, *_parent_dependencies(index)]
        case "weights":
            return [index.key("selection"), universe, rulebook]
        case "levels" if index.rulebook.is_derived:
            return [*_parent_dependencies(index), raw_key("series"), raw_key("fx"), rulebook]
        case "levels":
            raw = map(raw_key, ("prices", "overrides", "fx", "corporate_actions", "withholding"))
            return [index.key("weights"), *raw, rulebook]
        case "delivery":
            return [index.key("files")]
        case "constituents":
            return [index.key("levels")]
    return [index.key(name) for name in committed_assets(index)]


def _parent_dependencies(index: PartitionedIndex) -> list[dg.AssetDep]:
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


def as_text(words: str) -> str:
    """Escape a user's words, which in Dagster's Markdown could link or load images."""
    return re.sub(r"([\\`*_\[\]<>#|~!&:@]|(?<=www)\.)", r"\\\1", " ".join(words.split()))


def _freshness(index: PartitionedIndex) -> dg.FreshnessPolicy:
    """Dagster's policies know no holidays, so this one allows for the longest recent break."""
    today = dt.date.today()
    year = dt.timedelta(days=366)
    longest = np.diff(index.calendar.between(today - year, today + year)).max().item()
    return dg.FreshnessPolicy.time_window(fail_window=longest + _FRESHNESS_SLACK)


@cache
def _schema(table: Table) -> dict[str, Any]:
    columns = [
        dg.TableColumn(
            column.name,
            column.kind,
            column.description,
            dg.TableColumnConstraints(nullable=not column.required),
        )
        for column in table.columns
    ]
    return {"dagster/column_schema": dg.TableSchema(columns), "key": ", ".join(table.key)}


def _sql(model: Model) -> dict[str, Any]:
    return {"sql": dg.MetadataValue.md(f"```sql\n{model.text}\n```")}
