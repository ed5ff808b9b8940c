"""The asset graph: keys, parents, descriptions and column schemas."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import dagster as dg
import numpy as np

from index_pipeline.market.sql.models import Model, models
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.schema.inputs import INPUT_TABLES
from index_pipeline.schema.results import RESULT_TABLES
from index_pipeline.schema.table import Table

# What the engine reads besides the reviews' results.
_BEHIND_LEVELS = ("prices", "fx", "corporate_actions", "withholding", "decisions", "holidays")
_FRESHNESS_SLACK = dt.timedelta(hours=6)


def raw_key(table: str) -> dg.AssetKey:
    return dg.AssetKey(["raw", table])


def staging_key(model: str) -> dg.AssetKey:
    return dg.AssetKey(["staging", model])


def raw_specs() -> list[dg.AssetSpec]:
    return [
        dg.AssetSpec(
            raw_key(name),
            description=table.description,
            metadata=_schema(table),
            group_name="raw",
            kinds={"parquet"},
            skippable=True,
        )
        for name, table in INPUT_TABLES.items()
    ]


def staging_specs() -> list[dg.AssetSpec]:
    return [
        dg.AssetSpec(
            staging_key(name),
            deps=[*map(staging_key, model.refs), *map(raw_key, model.input_tables)],
            description=model.description,
            metadata=_sql(model),
            group_name="staging",
            kinds={"duckdb"},
            skippable=True,
        )
        for name, model in models().items()
        if model.layer == "staging"
    ]


def stored_tables(index: PartitionedIndex) -> dict[str, str]:
    """The index's assets that the store holds, parents first, each with its table there."""
    marts = [name for name, model in models().items() if model.layer == "marts"]
    tables = {m: m for m in marts if m != "liquidity" or index.rulebook.liquidity_months}
    return tables | {"selection": "selections", "weights": "weights", "levels": "levels"}


def index_specs(index: PartitionedIndex) -> list[dg.AssetSpec]:
    """Parents first."""
    tables = stored_tables(index)

    def spec(asset: str, deps: Iterable[dg.AssetKey], about: str, **more: Any) -> dg.AssetSpec:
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
            skippable=True,
            **more,
        )

    def parents(model: Model) -> list[dg.AssetKey]:
        staged = [staging_key(ref) for ref in model.refs if models()[ref].layer == "staging"]
        own = [index.key(ref) for ref in model.refs if ref in tables]
        return [*staged, *own, *map(raw_key, model.input_tables)]

    universe, title = index.key("universe"), as_text(index.rulebook.latest_rules.name)
    return [
        *(spec(name, parents(m), m.description) for name, m in models().items() if name in tables),
        spec("selection", [universe, raw_key("decisions")], "Who is in, and which rule decided."),
        spec("weights", [index.key("selection"), universe], RESULT_TABLES["weights"].description),
        spec(
            "levels",
            [index.key("weights"), *map(raw_key, _BEHIND_LEVELS)],
            f"{title}: closing levels and divisors.",
            freshness_policy=_freshness(index),
        ),
        spec("files", [index.key("levels")], "The day's files, in the store's folder `files`."),
    ]


def as_text(words: str) -> str:
    """Dagster reads descriptions as Markdown, in which a user's words could link or load images."""
    return re.sub(r"([\\`*_\[\]<>#|~!&:@]|(?<=www)\.)", r"\\\1", " ".join(words.split()))


def _freshness(index: PartitionedIndex) -> dg.FreshnessPolicy:
    """Dagster's policies know no holidays, so this one allows for the longest recent break."""
    today = dt.date.today()
    year = dt.timedelta(days=366)
    longest = np.diff(index.calendar.between(today - year, today + year)).max().item()
    return dg.FreshnessPolicy.time_window(fail_window=longest + _FRESHNESS_SLACK)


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
