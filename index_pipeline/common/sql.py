"""DuckDB connections, and the quoting that keeps users' text out of SQL syntax."""

from contextlib import suppress

import duckdb


def connect(path: str = ":memory:", **settings: str) -> duckdb.DuckDBPyConnection:
    """Open DuckDB so that it never fetches an extension or spills into the working folder."""
    offline = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false"}
    return quiet(duckdb.connect(path, config={**offline, "temp_directory": "", **settings}))


def quiet(connection: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Turn off a connection's progress bar, which would end up in a command's output."""
    # In Jupyter without ipywidgets the bar is off already, and DuckDB refuses to touch it.
    with suppress(duckdb.InvalidInputException):
        connection.execute("set enable_progress_bar = false")
    return connection


def identifier(name: str) -> str:
    """Quote the name of a column or table for SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Quote a text for SQL."""
    return "'" + text.replace("'", "''") + "'"


def file_literal(path: str) -> str:
    """Quote a path for read_parquet, which would take *, ? and [ in it for a pattern."""
    return literal("".join(f"[{char}]" if char in "*?[" else char for char in path))
