"""Reads an index's records for the report, which may end before its history does."""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import rows_with
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex

# Any other kind is dated on a close, but only held before the next open.
_KNOWN_AT_THE_CLOSE = (ReviewKind.SCHEDULED.value, ReviewKind.GIVEN.value)


class ReportedIndex(StoredIndex):
    """An index's records up to the last close on or before a day, each read only once.

    Its `state` is still that of the `whole`.
    """

    def __init__(self, whole: StoredIndex, day: dt.date) -> None:
        super().__init__(whole.commit, whole.id)
        self.whole = whole
        if day < whole.last_day:
            self.last_day = whole.table("levels", whole.first_day, day)["date"][-1].as_py()
        self.is_earlier = self.last_day < whole.last_day
        self._tables: dict[str, pa.Table] = {}

    def table(
        self, name: str, first: dt.date = dt.date.min, last: dt.date = dt.date.max
    ) -> pa.Table:
        """Read a table without the rows of later days and reviews."""
        if name not in self._tables:
            self._tables[name] = self._read(name)
        rows = self._tables[name]
        if (first, last) == (dt.date.min, dt.date.max):
            return rows
        days = rows["date"]
        return rows.filter(pc.and_(pc.greater_equal(days, first), pc.less_equal(days, last)))

    def of_review(self, name: str, review: str) -> pa.Table:
        """Read one review's rows, without keeping the others: `screens` is the largest table."""
        return rows_with(self._tables.get(name) or self._read(name), "review", review)

    def _read(self, name: str) -> pa.Table:
        if not self.is_earlier:
            return super().table(name)
        if name in DAILY_TABLES:
            return super().table(name, last=self.last_day)
        rows = super().table(name)
        if name == "restatements":
            return rows.filter(pc.field("date") <= self.last_day)
        if name == "reviews":
            day, is_known = pc.field("effective_date"), pc.field("kind").isin(_KNOWN_AT_THE_CLOSE)
            is_known |= day <= self.first_day
            return rows.filter((day < self.last_day) | (day == self.last_day) & is_known)
        return rows


def last_close(stored_index: StoredIndex, variant: str) -> pa.Table:
    """Read the last day's prices and weights, with the day of each price."""
    day = stored_index.last_day
    price_dates = stored_index.table("holdings", day, day)["price_date"]
    return stored_index.holdings(day, variant).append_column("price_date", price_dates)


def by_security(rows: pa.Table, column: str) -> dict:
    """Map each security_id to its value in a column. Of several rows, the last counts."""
    return dict(zip(rows["security_id"].to_pylist(), rows[column].to_pylist(), strict=True))
