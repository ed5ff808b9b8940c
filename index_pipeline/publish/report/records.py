"""Reads the last close for the report, and looks columns up by security."""

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import plain, read_parquet
from index_pipeline.store.stored_index import StoredIndex


def last_close(stored_index: StoredIndex, variant: str) -> pa.Table:
    """Read the last day's prices and weights, faster than `StoredIndex.holdings` does."""
    part = max(stored_index.section.tables["holdings"], key=lambda part: part.last)
    columns = ["date", "security_id", "price", "fx", "price_date", f"{variant}_shares"]
    rows = read_parquet(part.path, columns, ["security_id"])
    rows = plain(rows.filter(pc.equal(rows["date"], stored_index.last_day)))
    values = pc.multiply(rows[columns[-1]], pc.multiply(rows["price"], rows["fx"]))
    return rows.append_column("weight", pc.divide(values, pc.sum(values)))


def by_security(rows: pa.Table, column: str) -> dict:
    """Map each security_id to its value in a column. Of several rows, the last counts."""
    return dict(zip(rows["security_id"].to_pylist(), rows[column].to_pylist(), strict=True))
