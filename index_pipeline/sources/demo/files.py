"""The fictional market's tables as files."""

from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from index_pipeline.common import atomic_files

# Whole numbers too large for a float to print without an exponent.
_COUNTS = ("volume", "shares_outstanding", "public_cloud_revenue_usd")


def csv_bytes(table: pa.Table) -> bytes:
    """Format a table as a person would write CSV: flags as 1 and 0, and no quotes."""
    whole = [
        field.with_type(pa.int64()) if field.name in _COUNTS or field.type == pa.bool_() else field
        for field in table.schema
    ]
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    pyarrow.csv.write_csv(table.cast(pa.schema(whole)), sink, options)
    return sink.getvalue().to_pybytes()


def parquet_bytes(table: pa.Table) -> bytes:
    """Format the prices table as Parquet."""
    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table, sink, use_dictionary=["date", "security_id"])
    return sink.getvalue().to_pybytes()


def write_if_changed(path: Path, content: bytes) -> None:
    """Write a file, unless it has this content: it then keeps its time, and is not loaded again."""
    if path.is_file() and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    atomic_files.move(partial, path)
