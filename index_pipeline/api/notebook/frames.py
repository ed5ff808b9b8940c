"""Turns a DataFrame into a Parquet file, so that it is read and checked as any file is."""

import datetime as dt
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.formats.sheet import cell_to_text
from index_pipeline.ingest.layout.headers import KnownHeaders
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.settings import ReadOptions

_DAYS = ("datetime64", "datetime", "date", "period")  # as pandas names what an index holds
_TEXT = ("string", "categorical")


def parquet_of(frame: object, table: Table) -> pa.Buffer:
    """Write a table's DataFrame as Parquet, with its rows in their order. It is left unchanged."""
    if isinstance(frame, pd.Series) and frame.name is not None:
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise PipelineError(
            f"{table.name} must be a pandas DataFrame, but is of type {type(frame).__name__}."
        )
    if frame.columns.nlevels > 1:
        raise PipelineError(
            f"{table.name} has {frame.columns.nlevels} levels of column names. Give it one, for "
            "example with `stack()`, which moves the securities into the rows."
        )
    if frame.columns.empty and not any(frame.index.names):
        raise PipelineError(f"{table.name} has no columns. See docs/data.md for those it needs.")
    names = [_header(label) for label in frame.columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise PipelineError(f"{table.name} has the column '{repeated[0]}' twice. Drop one.")
    columns = {name: _arrow(frame.iloc[:, at]) for at, name in enumerate(names)}
    rows = pa.table(_index_columns(frame.index, columns, table) | columns)
    sink = pa.BufferOutputStream()
    repeating = [field.name for field in rows.schema if not pa.types.is_floating(field.type)]
    pq.write_table(rows, sink, compression="none", use_dictionary=repeating, write_statistics=False)
    return sink.getvalue()


def _header(label: object) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _index_columns(
    index: pd.Index, columns: dict[str, pa.Array], table: Table
) -> dict[str, pa.Array]:
    """Take the index's levels that hold data: those with a name, and those that a key lacks."""
    headers = KnownHeaders(table, ReadOptions())
    named = [*columns, *(str(name) for name in index.names if name is not None)]
    given = {meaning.column for header in named for meaning in headers.meanings(header)}
    lacking = [name for name in table.key if name not in given]
    found: dict[str, pa.Array] = {}
    for level, label in enumerate(index.names):
        values = index.get_level_values(level)
        name = _key_held(values, lacking, table) if label is None else str(label)
        if name is None:
            continue
        cells = _arrow(values)
        other = (columns | found).get(name)
        if other is None:
            found[name] = cells
        elif not other.equals(cells):
            raise PipelineError(
                f"{table.name} has '{name}' in its index and again with other values. Drop one."
            )
    return found


def _key_held(values: pd.Index, lacking: list[str], table: Table) -> str | None:
    """Name the one key that a level without a name can be. Numbers could be those of the rows."""
    if values.inferred_type in _DAYS:
        kind = "date"
    elif values.inferred_type in _TEXT:
        kind = "date" if len(values) and is_date(str(values[0])) else "text"
    else:
        return None
    keys = [name for name in lacking if table.by_name[name].kind == kind]
    if len(keys) != 1:
        return None
    if not table.by_name[keys[0]].required:
        raise PipelineError(
            f"{table.name} has an index without a name. Name it '{keys[0]}' if it is that, or "
            "drop it with `reset_index(drop=True)`."
        )
    return keys[0]


def _arrow(values: pd.Series | pd.Index) -> pa.Array:
    """Convert a column, with NaN and NA as blanks. One of mixed types goes as text."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = pd.Series(np.asarray(values))
    try:
        cells = _as_text(values) if _is_mixed(values) else pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        cells = _as_text(values)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_nested(cells.type):  # Parquet cannot hold them all, and the reader skips them
        return pa.nulls(len(cells), pa.list_(pa.string()))
    if pa.types.is_float16(cells.type):
        return cells.cast(pa.float64())
    return cells.cast(pa.string()) if pa.types.is_null(cells.type) else cells


def _is_mixed(values: pd.Series | pd.Index) -> bool:
    """Arrow would read a number among dates as a date, and move timestamps to one time zone."""
    if values.dtype != object:
        return False
    types = set(map(type, values.dropna().to_numpy()))
    return len(types) > 1 or any(issubclass(each, dt.datetime) for each in types)


def _as_text(values: pd.Series | pd.Index) -> pa.Array:
    texts = [
        None if is_blank else cell_to_text(_python_number(value))
        for value, is_blank in zip(values, pd.isna(values), strict=True)
    ]
    return pa.array(texts, pa.string())


def _python_number(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else value
