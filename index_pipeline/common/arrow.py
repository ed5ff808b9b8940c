"""Moving columns between Arrow and NumPy."""

import datetime as dt
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from index_pipeline.common.errors import DamagedStore, StoreError

ArrowColumn: TypeAlias = pa.Array | pa.ChunkedArray
Row: TypeAlias = dict[str, Any]  # of a table, by column
DAY = np.timedelta64(1, "D")
ORDINAL_OF_1970 = dt.date(1970, 1, 1).toordinal()
_FEW_ROWS = 10_000


def to_numpy(column: ArrowColumn) -> np.ndarray:
    """Convert a column to NumPy. Blanks become NaN, NaT, False or None."""
    if column.null_count and pa.types.is_boolean(column.type):
        column = column.fill_null(False)
    return column.to_numpy(zero_copy_only=False)


def are_blank(column: ArrowColumn) -> np.ndarray:
    """Mark a column's blanks."""
    return to_numpy(column.is_null()) if column.null_count else np.zeros(len(column), bool)


def with_mask(values: np.ndarray, is_blank: np.ndarray) -> pa.Array:
    """Make a column of numbers, which is blank where marked. The numbers are not copied."""
    column = pa.array(values)
    if not is_blank.any():
        return column
    is_valid = pa.py_buffer(np.packbits(~is_blank, bitorder="little"))
    return pa.Array.from_buffers(column.type, len(column), [is_valid, column.buffers()[1]])


def day_numbers(column: ArrowColumn) -> np.ndarray:
    """Convert a date column without blanks to days since 1970."""
    return column.cast(pa.int32()).to_numpy()


def day_number(day: dt.date) -> int:
    """Convert a date to days since 1970, as Arrow and NumPy count them."""
    return day.toordinal() - ORDINAL_OF_1970


def as_days(days: Sequence[dt.date]) -> np.ndarray:
    """Convert Python dates to an array of NumPy days."""
    # NumPy's own conversion of date objects takes ten times as long.
    ordinals = np.fromiter(map(dt.date.toordinal, days), np.int64, len(days))
    return (ordinals - ORDINAL_OF_1970).view("datetime64[D]")


def positions_in(column: ArrowColumn, values: pa.Array) -> np.ndarray:
    """Find where each text of a column is among the distinct `values`, -1 where it is not."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    found = []
    # A dictionary is looked up once for all the chunks that share it, and `values` not at all.
    dictionary, places = values, None
    for chunk in filter(len, chunks):
        if not pa.types.is_dictionary(chunk.type):
            positions = pc.index_in(chunk, values)
        else:
            if not chunk.dictionary.equals(dictionary):
                dictionary, places = chunk.dictionary, pc.index_in(chunk.dictionary, values)
            positions = (
                chunk.indices.cast(pa.int32()) if places is None else places.take(chunk.indices)
            )
        found.append((positions.fill_null(-1) if positions.null_count else positions).to_numpy())
    if not found:
        return np.empty(0, np.int32)
    return found[0] if len(found) == 1 else np.concatenate(found)


def concat(tables: Sequence[pa.Table]) -> pa.Table:
    """Stack tables whose columns may differ. A column that has several types becomes text."""
    schema = tables[0].schema if tables else None
    if schema and all(table.schema.equals(schema) for table in tables[1:]):
        return pa.concat_tables(tables)
    types: dict[str, set[pa.DataType]] = {}
    for table in tables:
        for field in table.schema:
            types.setdefault(field.name, set()).add(field.type)
    mixed = {name for name, seen in types.items() if len(seen - {pa.null()}) > 1}

    def unified(table: pa.Table) -> pa.Table:
        for name in mixed.intersection(table.column_names):
            position = table.schema.get_field_index(name)
            table = table.set_column(position, name, table[name].cast(pa.string()))
        return table

    return pa.concat_tables([unified(table) for table in tables], promote_options="default")


def encoded(values: pa.Array, places: np.ndarray) -> pa.Array:
    """Build the column `values[places]` without a string for each row. `values` are distinct."""
    return pa.DictionaryArray.from_arrays(places.astype(np.int32, copy=False), values, safe=False)


def labels(values: Sequence[str | None], places: np.ndarray) -> pa.Array:
    """Build the column `values[places]` like `encoded`, for values that may repeat or be blank."""
    distinct, codes = _codes_of(values)
    return _from_codes(distinct, codes.take(places))


def repeated(values: Sequence[str | None], counts: Sequence[int] | np.ndarray) -> pa.Array:
    """Build a text column in which each value is repeated by its count."""
    distinct, codes = _codes_of(values)
    return _from_codes(distinct, codes.repeat(counts))


def repeated_days(days: Sequence[dt.date], counts: Sequence[int] | np.ndarray) -> pa.Array:
    """Build a date column in which each day is repeated by its count."""
    return pa.array(as_days(days).astype(np.int32).repeat(counts), pa.date32())


def _codes_of(values: Sequence[str | None]) -> tuple[list[str], np.ndarray]:
    """List the distinct values, and each value's place among them, -1 for a blank."""
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    code_of = {None: -1} | {value: code for code, value in enumerate(distinct)}
    return distinct, np.array([code_of[value] for value in values], np.int32)


def _from_codes(distinct: list[str], codes: np.ndarray) -> pa.Array:
    is_blank = codes < 0
    codes[is_blank] = 0  # not every reader looks at the mask before it looks a code up
    indices = with_mask(codes, is_blank)
    return pa.DictionaryArray.from_arrays(indices, pa.array(distinct, pa.string()), safe=False)


def union(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Unite two sets of security keys, in order.

    np.union1d hashes them, which takes several times as long.
    """
    return np.flatnonzero(np.bincount(np.concatenate([left, right])))


def plain(table: pa.Table) -> pa.Table:
    """Decode a table's dictionary columns, as they are when read back from the store."""
    fields = [
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields))


def own_buffer(content: bytes) -> pa.Buffer:
    """Copy bytes into Arrow's memory, for a reader that uses threads.

    Its threads may let go of the buffer after the read has returned. To let go of Python's memory
    they need the interpreter, and if that is ending by then, the process aborts.
    """
    buffer = pa.allocate_buffer(len(content))
    memoryview(buffer).cast("B")[:] = content
    return buffer


def read_parquet(
    path: Path, columns: Sequence[str] | None = None, encoded: Sequence[str] = ()
) -> pa.Table:
    """Read a file of the store, and verify its checksums. `encoded` columns are dictionaries."""
    try:
        with pq.ParquetFile(
            path, read_dictionary=encoded, page_checksum_verification=True, pre_buffer=False
        ) as file:
            # Threads cost more than they save on a day's rows.
            return file.read(columns, use_threads=file.metadata.num_rows > _FEW_ROWS)
    except FileNotFoundError:
        raise DamagedStore(f"{path} is missing") from None
    except (OSError, pa.ArrowException) as error:
        # The system's own refusals, such as a lack of rights or of memory, are no damage.
        if getattr(error, "errno", None) or isinstance(error, MemoryError):
            raise StoreError(f"{path} cannot be read: {error}") from error
        cause = str(error).partition("\n")[0].rstrip(".")
        raise DamagedStore(f"{path} cannot be read ({cause})") from error


def rows_with(rows: pa.Table, column: str, value: str) -> pa.Table:
    """Keep the rows with one value in a column. A filter by expression is slow to start."""
    return rows.filter(pc.equal(rows[column], value)) if len(rows) else rows


def differs(left: ArrowColumn, right: ArrowColumn) -> np.ndarray:
    """Tell row by row whether two columns differ. A blank equals a blank."""
    only_one_is_blank = pc.xor(left.is_null(), right.is_null())
    if left.type == pa.null():
        return to_numpy(only_one_is_blank)
    return to_numpy(pc.coalesce(pc.not_equal(left, right), only_one_is_blank))


def as_list(column: ArrowColumn) -> list[Any]:
    """Convert a column to Python values, None for a blank."""
    # NumPy makes date objects many times faster, but on the way to it Arrow imports pandas.
    by_numpy = pa.types.is_date(column.type) and (
        len(column) > _FEW_ROWS or "pandas" in sys.modules
    )
    return to_numpy(column).tolist() if by_numpy else column.to_pylist()


def as_tuples(rows: pa.Table, *columns: str) -> zip:
    """Iterate over some columns of a table, a tuple for each row."""
    return zip(*(as_list(rows[name]) for name in columns), strict=True)


def as_rows(table: pa.Table) -> list[Row]:
    """Convert a table to a dictionary for each row, more quickly than `to_pylist`."""
    if not len(table):
        return []
    names = table.column_names
    return [
        dict(zip(names, row, strict=True)) for row in zip(*map(as_list, table.columns), strict=True)
    ]
