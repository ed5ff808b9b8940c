"""The input tables as DuckDB sources, with the staging models as views over them."""

import datetime as dt
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

import duckdb
import pyarrow as pa

from index_pipeline.common.sql import connect, file_literal, identifier, quiet
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.sql.models import models
from index_pipeline.rulebooks.vocabulary import INPUT_COLUMNS, LIQUIDITY, MEASURES
from index_pipeline.schema.inputs import PRICES
from index_pipeline.schema.table import Kind

_TABLES = ("securities", "fundamentals", "classifications", "prices")
_ALWAYS_STAGED = ("issuer_id", "security_type", "exchange", "currency", "listing_date")
_IN_MARTS = ("security_id", "shares_outstanding", "free_float", *MEASURES)
_SQL_TYPES = {"number": "double", "flag": "boolean", "date": "date", "text": "varchar"}


@cache
def _database(_process: int) -> duckdb.DuckDBPyConnection:
    """Slow to start, so one per process. It stays empty: temporary views go with their cursor."""
    # Arrow sources have no statistics, and a guessed join order can be a thousand times slower.
    # The models are written with the larger side of each join on the left.
    return connect(
        disabled_optimizers="join_order,build_side_probe_side", enable_external_file_cache="false"
    )


def stage(
    market: MarketData, columns: Mapping[str, Kind], first: dt.date, last: dt.date
) -> tuple[duckdb.DuckDBPyConnection, dict[str, Any]]:
    """A connection with the staging views for `columns`, and the variables they were made with.

    Prices are limited to the files from `first` to `last`.
    """
    wanted: dict[str, list[str]] = {table: [] for table in _TABLES}
    for name in columns:
        if name not in _IN_MARTS and not LIQUIDITY.fullmatch(name):
            table = INPUT_COLUMNS[name][0] if name in INPUT_COLUMNS else market.table_having(name)
            wanted[table or "classifications"].append(name)
    extra = {
        table: [n for n in names if n not in _ALWAYS_STAGED] for table, names in wanted.items()
    }

    connection = quiet(_database(os.getpid()).cursor())
    for table in ("securities", "fundamentals", "classifications", "corporate_actions"):
        rows = market.table(table)
        for name in extra.get(table, ()):
            at = rows.schema.get_field_index(name)
            rows = rows.set_column(at, name, typed(rows, name, columns[name]))
        if table == "fundamentals" and "shares_known_on" not in rows.column_names:
            rows = rows.append_column("shares_known_on", pa.nulls(len(rows), pa.date32()))
        codes = market.security_keys(rows)
        keys = pa.array(codes, mask=codes < 0)  # the models join on integers, which is quicker
        connection.register(f"source_{table}", rows.append_column("security_key", keys))

    first = dt.date.min if extra["prices"] else first  # a last close may be from any day
    files = [file for file in market.files["prices"] if file.last >= first and file.first <= last]
    connection.register("price_columns", PRICES.arrow.empty_table())
    source = "select * from price_columns"
    if files:
        paths = ", ".join(file_literal(str(file.path)) for file in files)
        source += f" union all by name from read_parquet([{paths}], union_by_name = true)"
    if casts := [
        f"{identifier(name)}::{_SQL_TYPES[columns[name]]} as {identifier(name)}"
        for name in extra["prices"]
    ]:
        source = f"select * replace ({', '.join(casts)}) from ({source})"
    connection.execute(f"create temp view source_prices as {source}")

    variables = {"wanted": wanted, "extra": extra, "columns": columns}
    for model in models().values():
        if model.layer == "staging":
            select = model.template.render(variables)
            connection.execute(f"create temp view {model.name} as {select}")
    return connection, variables
