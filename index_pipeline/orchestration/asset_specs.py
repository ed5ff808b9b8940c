"""The asset graph: keys, parents, descriptions and column schemas."""

import datetime as dt
import re
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

import dagster as dg
import numpy as np

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.common.schema.table import Table
from index_pipeline.engine.market.sql.models import Model, ModelLayer, models
from index_pipeline.orchestration import versions
from index_pipeline.orchestration.derived import parent_dependencies
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.rulebooks.model import Rulebook

# Every edge is a true reading. To keep the graph legible, most tables that also reach an asset
# through its parents have no edge of their own.
_READ_BY_SELECTION = ("decisions", "corporate_actions")
_READ_BY_LEVELS = ("prices", "fx", "corporate_actions", "withholding")
_READ_BY_DERIVED_LEVELS = ("series", "fx")
_FRESHNESS_SLACK = dt.timedelta(hours=6)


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
    marts = [name for name, model in models().items() if model.layer is ModelLayer.MARTS]
    return [name for name in marts if name != "liquidity" or index.rulebook.liquidity_months]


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
    if index.rulebook.is_derived:
        return [["levels"], ["files"]]
    return [marts_of(index), ["selection"], ["weights"], ["levels", "constituents"], ["files"]]


def committed_assets(index: PartitionedIndex) -> list[str]:
    """List the assets of the step that commits an index's days."""
    return next(assets for assets in assets_by_step(index) if "levels" in assets)


def index_specs(
    index: PartitionedIndex, assets: Collection[str] | None = None
) -> list[dg.AssetSpec]:
    """Describe an index's partitioned assets, parents first: those named, or all."""
    tables = stored_tables(index)

    def own(*names: str) -> list[dg.AssetKey]:
        return [index.key(name) for name in names]

    def spec(
        asset: str, deps: Iterable[dg.AssetKey | dg.AssetDep], about: str, **more: Any
    ) -> dg.AssetSpec | None:
        if assets is not None and asset not in assets:
            return None
        model = models().get(asset)
        schema = _schema(RESULT_TABLES[tables[asset]]) if asset in tables else {}
        return dg.AssetSpec(
            index.key(asset),
            deps=deps,
            description=about,
            metadata=schema | (_sql(model) if model else {}),
            group_name=index.name,
            kinds={"duckdb" if model else "python" if asset in tables else "csv"},
            partitions_def=index.partitions,
            code_version=versions.sql_version(model) if model else versions.python_version(),
            skippable=True,
            **more,
        )

    def mart(model: Model) -> dg.AssetSpec | None:
        staged = [staging_key(r) for r in model.refs if models()[r].layer is ModelLayer.STAGING]
        marts = [ref for ref in model.refs if ref in tables]
        inherited = {table for ref in marts for table in models()[ref].input_tables}
        raw = [raw_key(table) for table in model.input_tables if table not in inherited]
        # The rulebook sets the review days, and the columns of the universe.
        rules = own("rulebook") if model.name == "universe" or not marts else []
        deps = [*staged, *own(*marts), *raw, *rules]
        return spec(model.name, deps, model.description)

    def levels(*deps: dg.AssetKey | dg.AssetDep) -> dg.AssetSpec | None:
        about = f"{as_text(index.rules_in_force.name)}: closing levels and divisors."
        return spec("levels", [*deps, *own("rulebook")], about, freshness_policy=_freshness(index))

    if index.rulebook.is_derived:
        specs = [levels(*parent_dependencies(index), *map(raw_key, _READ_BY_DERIVED_LEVELS))]
    else:
        is_given = index.rulebook.latest_rules.holdings == "given"
        read = ("constituents", "corporate_actions") if is_given else _READ_BY_SELECTION
        specs = [
            *(mart(models()[name]) for name in marts_of(index)),
            spec(
                "selection",
                [*own("universe", "rulebook"), *map(raw_key, read)],
                "Who is in, and which rule decided.",
            ),
            spec(
                "weights",
                own("selection", "universe", "rulebook"),
                RESULT_TABLES["weights"].description,
            ),
            levels(*own("weights"), *map(raw_key, _READ_BY_LEVELS)),
            spec(
                "constituents", own("levels"), "The members and their index shares at each close."
            ),
        ]
    about_files = "The day's files, in the store's folder `files`."
    specs.append(spec("files", own(*committed_assets(index)), about_files))
    return [each for each in specs if each is not None]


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
