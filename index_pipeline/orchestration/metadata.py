"""What the UI shows of the stored tables: row counts, rules, and a plot of levels."""

import base64
import datetime as dt
import json
import textwrap
from collections.abc import Sequence
from typing import Any

import dagster as dg
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import yaml

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.engine.market.sql.models import models
from index_pipeline.engine.market.sql.staging import stage
from index_pipeline.orchestration.asset_specs import raw_key, staging_key
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section
from index_pipeline.store.stored_index import market_of

Metadata = dict[str, Any]
ROW_COUNT = "dagster/row_count"
VERSION = "store_version"

_PLOT_POINTS = 285


def store_version(section: Section) -> str:
    """Name the state of a part of the store."""
    return section.pointer.sha256[:12] if section.pointer else "empty"


def row_count(section: Section, table: str) -> Metadata:
    """Count a stored table's rows, without opening a file."""
    return {ROW_COUNT: sum(part.rows for part in section.tables.get(table, []))}


def of_raw(inputs: Section) -> dict[dg.AssetKey, Metadata]:
    """Describe each input table."""
    version = {VERSION: store_version(inputs)}
    return {raw_key(table): row_count(inputs, table) | version for table in INPUT_TABLES}


def of_staging(inputs: Section) -> dict[dg.AssetKey, Metadata]:
    """Describe each staging view, with the columns that every index has in them."""
    connection, _ = stage(market_of(inputs), {}, dt.date.min, dt.date.max)
    found = {}
    with connection:
        for name in (name for name, model in models().items() if model.layer == "staging"):
            view = connection.view(name)
            columns = zip(view.columns, map(str, view.types), strict=True)
            found[staging_key(name)] = {
                ROW_COUNT: len(view),
                "dagster/column_schema": dg.TableSchema([dg.TableColumn(*c) for c in columns]),
                VERSION: store_version(inputs),
            }
    return found


def of_rulebook(rulebook: Rulebook) -> Metadata:
    """Describe a rulebook, with its whole text."""
    text = yaml.safe_dump(json.loads(json.dumps(rulebook.document, default=str)), sort_keys=False)
    indented = textwrap.indent(text, "    ")  # a block of code that no text within it can end
    return {
        "base_date": str(rulebook.base_date or "none"),
        "variants": ", ".join(rulebook.variants),
        "amendments": len(rulebook.versions) - 1,
        "rules": dg.MetadataValue.md(indented),
    }


def as_table(rows: Sequence[dict[str, Any]]) -> dg.TableMetadataValue:
    """Show rows as a table and not as Markdown, so that ids and messages stay text."""
    columns = [dg.TableColumn(name) for name in rows[0]]
    cells = [{name: "" if v is None else str(v) for name, v in row.items()} for row in rows]
    return dg.MetadataValue.table([dg.TableRecord(row) for row in cells], dg.TableSchema(columns))


def plot(levels: pa.Table) -> dg.MarkdownMetadataValue:
    """Draw the oldest variant alone. Others may have other bases, and would flatten the scale."""
    variant = levels["variant"][0].as_py()
    levels = levels.filter(pc.field("variant") == variant)
    days, values = levels["date"].to_numpy(), levels["level"].to_numpy()
    x = 60 + 570 * (days - days[0]).astype(int) / max(np.ptp(days).astype(int), 1)
    y = 190 - 160 * (values - values.min()) / (np.ptp(values) or 1)
    rows = np.unique(np.linspace(0, len(days) - 1, _PLOT_POINTS).round().astype(int))
    points = " ".join(f"{x[row]:.0f},{y[row]:.0f}" for row in rows)
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="640" height="220" font-size="12" '
        'font-family="sans-serif"><rect width="640" height="220" fill="#fff"/>'
        f'<text x="60" y="16">{variant} level</text>'
        f'<text x="55" y="34" text-anchor="end">{values.max():.1f}</text>'
        f'<text x="55" y="194" text-anchor="end">{values.min():.1f}</text>'
        f'<text x="60" y="212">{days[0]}</text>'
        f'<text x="630" y="212" text-anchor="end">{days[-1]}</text>'
        f'<polyline fill="none" stroke="#4f43dd" stroke-width="1.5" points="{points}"/></svg>'
    )
    encoded = base64.b64encode(svg.encode()).decode()
    return dg.MetadataValue.md(f"![levels](data:image/svg+xml;base64,{encoded})")
