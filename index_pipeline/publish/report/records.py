"""Reads an index's records for the report, which may end before its history does."""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, plain, read_parquet
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex

# Any other kind is dated on a close, but only held before the next open.
_KNOWN_AT_THE_CLOSE = (ReviewKind.SCHEDULED.value, ReviewKind.GIVEN.value)


class EarlierIndex(StoredIndex):
    """An index's records up to an earlier close. Its `state` is still that of the `whole`."""

    def __init__(self, whole: StoredIndex, day: dt.date) -> None:
        super().__init__(whole.commit, whole.id)
        self.whole = whole
        self.last_day = whole.table("levels", whole.first_day, day)["date"][-1].as_py()

    def table(
        self, name: str, first: dt.date = dt.date.min, last: dt.date = dt.date.max
    ) -> pa.Table:
        """Read a table without the rows of later days and reviews."""
        if name in DAILY_TABLES:
            return super().table(name, first, min(last, self.last_day))
        rows = super().table(name, first, last)
        if name == "restatements":
            return rows.filter(pc.field("date") <= self.last_day)
        if name == "reviews":
            effective, is_known = (
                pc.field("effective_date"),
                pc.field("kind").isin(_KNOWN_AT_THE_CLOSE),
            )
            return rows.filter(
                (effective < self.last_day) | (effective == self.last_day) & is_known
            )
        return rows


def up_to(stored_index: StoredIndex, day: dt.date | None) -> StoredIndex:
    """Leave out what follows the last close on or before a day."""
    is_earlier = day is not None and day < stored_index.last_day
    return EarlierIndex(stored_index, day) if day and is_earlier else stored_index


def last_close(stored_index: StoredIndex, variant: str) -> pa.Table:
    """Read the last day's prices and weights, faster than `StoredIndex.holdings` does."""
    day = stored_index.last_day
    parts = [
        each for each in stored_index.section.tables["holdings"] if each.first <= day <= each.last
    ]
    columns = ["date", "security_id", "price", "fx", "price_date", f"{variant}_shares"]
    rows = concat([read_parquet(part.path, columns, ["security_id"]) for part in parts])
    rows = plain(rows.filter(pc.equal(rows["date"], day)))
    values = pc.multiply(rows[columns[-1]], pc.multiply(rows["price"], rows["fx"]))
    return rows.append_column("weight", pc.divide(values, pc.sum(values)))


def by_security(rows: pa.Table, column: str) -> dict:
    """Map each security_id to its value in a column. Of several rows, the last counts."""
    return dict(zip(rows["security_id"].to_pylist(), rows[column].to_pylist(), strict=True))
