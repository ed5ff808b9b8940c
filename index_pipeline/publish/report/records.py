"""Reads one review's or one day's records, at less cost than their whole tables."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import plain, positions_in, read_parquet
from index_pipeline.schema.results import RESULT_TABLES
from index_pipeline.store.stored_index import StoredIndex


def of_review(stored_index: StoredIndex, table: str, review: str) -> pa.Table:
    """Its rows in the newest part that has any. One day's records are never split over parts."""
    spec = RESULT_TABLES[table]
    texts = [column.name for column in spec.columns if column.kind == "text"]
    for part in reversed(stored_index.section.tables.get(table, [])):
        reviews = read_parquet(part.path, ["review"], ["review"])["review"]
        own = np.flatnonzero(positions_in(reviews, pa.array([review])) == 0)
        if len(own):
            rows = read_parquet(part.path, encoded=texts).slice(own[0], own[-1] - own[0] + 1)
            return plain(rows).take(own - own[0])
    return spec.arrow.empty_table()


def last_close(stored_index: StoredIndex, variant: str) -> pa.Table:
    """security_id, price and weight, as `StoredIndex.holdings` gives them for the last day."""
    part = max(stored_index.section.tables["holdings"], key=lambda part: part.last)
    columns = ["date", "security_id", "price", "fx", f"{variant}_shares"]
    rows = read_parquet(part.path, columns, ["security_id"])
    rows = plain(rows.filter(pc.equal(rows["date"], stored_index.last_day)))
    values = pc.multiply(rows[columns[-1]], pc.multiply(rows["price"], rows["fx"]))
    return rows.append_column("weight", pc.divide(values, pc.sum(values)))


def by_security(rows: pa.Table, column: str) -> dict:
    """Map each security_id to its value in a column. Of several rows, the last counts."""
    return dict(zip(rows["security_id"].to_pylist(), rows[column].to_pylist(), strict=True))
