"""The input tables as DuckDB sources, with the staging models as views over them."""

import datetime as dt
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples, read_parquet
from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.common.schema.inputs import CORPORATE_ACTIONS, PRICES
from index_pipeline.common.schema.table import Kind
from index_pipeline.common.sql import connect, file_literal, identifier, quiet
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.sql.models import models
from index_pipeline.ingest.parsing.declared_kinds import SEPARATOR, typed
from index_pipeline.rulebooks.vocabulary import INPUT_COLUMNS, LIQUIDITY, MEASURES

_TABLES = ("securities", "fundamentals", "classifications", "prices")
_ALWAYS_STAGED = ("issuer_id", "security_type", "exchange", "currency", "listing_date")
_IN_MARTS = ("security_id", "shares_outstanding", "free_float", *MEASURES)


@cache
def _database(_process: int) -> duckdb.DuckDBPyConnection:
    """Slow to start, so one per process. It stays empty: temporary views go with their cursor."""
    # Arrow sources have no statistics, and a guessed join order can be a thousand times slower.
    # The models are written with the larger side of each join on the left.
    return connect(
        disabled_optimizers="join_order,build_side_probe_side", enable_external_file_cache="false"
    )


def stage(
    market: MarketData,
    columns: Mapping[str, Kind],
    first: dt.date,
    last: dt.date,
    *,
    only_what_is_read: bool = False,
    measures_trading: bool = False,
) -> tuple[duckdb.DuckDBPyConnection, dict[str, Any]]:
    """Set up the staging views for the `columns` that a rulebook reads.

    Gives a connection that has the views, and the variables that their templates were rendered
    with. Prices are limited to the files from `first` to `last`. With `only_what_is_read`, the
    views that no mart would read are left out: that of prices stays if it `measures_trading`.
    """
    wanted = _columns_by_table(market, columns)
    extra = {
        table: [name for name in names if name not in _ALWAYS_STAGED]
        for table, names in wanted.items()
    }
    kinds = {table: {name: columns[name] for name in names} for table, names in extra.items()}

    if "issuer_id" in columns or "company_market_cap" in columns:
        typed(market.table("securities"), "issuer_id", "text")  # all #REF! would be one company

    tables = set(_TABLES)
    if only_what_is_read:
        tables = {"securities", "fundamentals", *(table for table in _TABLES if wanted[table])}
        if measures_trading:
            tables.add("prices")

    connection = quiet(_database(os.getpid()).cursor())
    for table in ("securities", "fundamentals", "classifications"):
        if table in tables:
            connection.register(f"source_{table}", _typed_rows(market, table, kinds[table]))
    connection.register("source_corporate_actions", _actions_with_factors(market))
    if "prices" in tables:
        _create_price_source(connection, market, kinds["prices"], first, last)

    variables = {"wanted": wanted, "extra": extra, "columns": columns}
    for model in models().values():
        if model.layer == "staging" and {*model.input_tables} <= {*tables, "corporate_actions"}:
            select = model.template.render(variables)
            connection.execute(f"create temp view {model.name} as {select}")
    return connection, variables


def _columns_by_table(market: MarketData, columns: Mapping[str, Kind]) -> dict[str, list[str]]:
    """The input table that each column comes from, leaving out those that the marts work out."""
    wanted: dict[str, list[str]] = {table: [] for table in _TABLES}
    for name in columns:
        if name not in _IN_MARTS and not LIQUIDITY.fullmatch(name):
            table = INPUT_COLUMNS[name][0] if name in INPUT_COLUMNS else market.table_having(name)
            wanted[table or "classifications"].append(name)
    return wanted


def _typed_rows(market: MarketData, table: str, kinds: Mapping[str, Kind]) -> pa.Table:
    rows = market.table(table)
    for name, kind in kinds.items():
        rows = rows.set_column(rows.schema.get_field_index(name), name, typed(rows, name, kind))
    if table == "fundamentals" and "shares_known_on" not in rows.column_names:
        rows = rows.append_column("shares_known_on", pa.nulls(len(rows), pa.date32()))
    return _with_security_keys(market, rows)


def _with_security_keys(market: MarketData, rows: pa.Table) -> pa.Table:
    """The models join on integers, which is quicker. An unknown security's key is null."""
    keys = market.security_keys(rows)
    return rows.append_column("security_key", pa.array(keys, mask=keys < 0))


def _actions_with_factors(market: MarketData) -> pa.Table:
    """The actions, with `new_per_old` filled in for those that multiply a share count."""
    # The user's own columns are left out: no model reads them, and one could have that name.
    rows = market.table("corporate_actions").select(CORPORATE_ACTIONS.arrow.names)
    is_split = pc.is_in(rows["type"], pa.array(SPLITS)).combine_chunks()
    splits = as_tuples(rows.filter(is_split), "type", "ratio")
    factors = pa.array(
        [ActionType(name).new_per_old(ratio) for name, ratio in splits], pa.float64()
    )
    column = pc.replace_with_mask(pa.nulls(len(rows), pa.float64()), is_split, factors)
    return _with_security_keys(market, rows.append_column("new_per_old", column))


def _create_price_source(
    connection: duckdb.DuckDBPyConnection,
    market: MarketData,
    kinds: Mapping[str, Kind],
    first: dt.date,
    last: dt.date,
) -> None:
    """Prices can be too many to hold in memory, so their source is a view of the stored files."""
    if kinds:
        first = dt.date.min  # the columns are read from a last close, which may be from any day
    files = [file for file in market.files["prices"] if file.last >= first and file.first <= last]
    connection.register("price_columns", PRICES.arrow.empty_table())
    source = "select * from price_columns"
    if files:
        paths = ", ".join(file_literal(str(file.path)) for file in files)
        source += f" union all by name from read_parquet([{paths}], union_by_name = true)"
    try:
        connection.execute(f"create temp view stored_prices as {source}")
    except duckdb.Error:
        for file in files:
            read_parquet(file.path)  # which names a damaged file, and what to do
        raise

    replacements = []
    joins = []
    for number, (name, kind) in enumerate(kinds.items()):
        column = identifier(name)
        if kind == "text":
            as_in_file = f"split_part(prices.{column}::varchar, chr({ord(SEPARATOR)}), 1)"
            replacements.append(f"{as_in_file} as {column}")
        elif kind != "number" or not _is_stored_as_number(connection, name):
            lookup = f"parsed_{number}"
            connection.register(lookup, _parsed_spellings(connection, name, kind))
            joins.append(f"left join {lookup} on {lookup}.spelling = prices.{column}::varchar")
            replacements.append(f"{lookup}.parsed as {column}")
    select = "select prices.*"
    if replacements:
        select += f" replace ({', '.join(replacements)})"
    select += f" from stored_prices as prices {' '.join(joins)}"
    connection.execute(f"create temp view source_prices as {select}")


def _is_stored_as_number(connection: duckdb.DuckDBPyConnection, name: str) -> bool:
    [stored_type] = connection.sql(f"select {identifier(name)} from stored_prices").types
    return str(stored_type) == "DOUBLE"


def _parsed_spellings(connection: duckdb.DuckDBPyConnection, name: str, kind: Kind) -> pa.Table:
    """Each distinct value of a price column, as text and as its declared kind.

    A value that is not of that kind is reported once, at its earliest row.
    """
    column = identifier(name)
    examples = connection.sql(
        f"select distinct on ({column}) {column}::varchar as {column}, security_id, source_file,"
        f" source_row from stored_prices where {column} is not null order by date, security_id"
    ).to_arrow_table()
    return pa.table({"spelling": examples[name], "parsed": typed(examples, name, kind)})
