"""What the UI shows on each day of an index's assets: its levels, its review, and a summary."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples, plain
from index_pipeline.common.reference.terms import SelectionStatus
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.orchestration import metadata
from index_pipeline.orchestration.metadata import ROW_COUNT, VERSION, Metadata, as_table
from index_pipeline.store.stored_index import StoredIndex

_MOST_ROWS = 100
_LARGEST_MEMBERS = 10
# The day on which each record of a review is made.
_DATE_OF = {"selections": "selection_date", "weights": "fixing_date", "reviews": "effective_date"}


class DayMetadata:
    """Describes an index's stored tables, with any rows that a step has drafted after them.

    With `is_brief`, a review's table shows only on its own days. Repeated each night for a whole
    family, it would be most of Dagster's database.
    """

    def __init__(
        self,
        stored: StoredIndex | None,
        drafted: Mapping[str, pa.Table] | None = None,
        is_brief: bool = False,
    ) -> None:
        self._stored, self._drafted, self._is_brief = stored, drafted or {}, is_brief
        self._records: dict[str, pa.Table] = {}

    def of(self, table: str, days: Sequence[dt.date]) -> dict[dt.date, Metadata]:
        """Describe a table on each of some days, which are in order. The last has a summary too."""
        found: dict[dt.date, Metadata] = {day: {} for day in days}
        if not days:
            return found
        last = found[days[-1]]
        last |= self._size(table)
        if table == "levels":
            self._add_levels(found)
        elif table == "holdings":
            last |= self._largest(days[-1])
        elif table in ("selections", "weights"):
            self._add_reviews(found, table)
        return found

    def review_days(self) -> set[dt.date]:
        """Find the days on which a review was selected, was fixed or took effect."""
        return {day for day, _ in self._review_days}

    def _size(self, table: str) -> Metadata:
        new_rows = len(self._drafted.get(table, ()))
        size: Metadata = {ROW_COUNT: 0}
        if self._stored:
            size = metadata.row_count(self._stored.section, table)
            size[VERSION] = metadata.store_version(self._stored.section)
        if new_rows:
            size = {ROW_COUNT: size[ROW_COUNT] + new_rows, "new_rows": new_rows}
        return size

    def _add_levels(self, found: dict[dt.date, Metadata]) -> None:
        assert self._stored
        levels = self._stored.table("levels", self._stored.first_day, max(found))
        wanted = levels.filter(pc.field("date") >= min(found))
        for day, variant, level, divisor in as_tuples(
            wanted, "date", "variant", "level", "divisor"
        ):
            if day in found:
                found[day] |= {f"{variant}_level": level, f"{variant}_divisor": divisor}
        found[max(found)]["plot"] = metadata.plot(levels)

    def _largest(self, day: dt.date) -> Metadata:
        assert self._stored
        [variant, *_] = self._stored.table("levels", day, day)["variant"].to_pylist()
        rows = self._stored.holdings(day, variant).sort_by([("weight", "descending")])
        return {"members": len(rows), "largest": as_table(rows[:_LARGEST_MEMBERS].to_pylist())}

    def _add_reviews(self, found: dict[dt.date, Metadata], table: str) -> None:
        """A review shows on its selection, fixing and effective days; the latest on the last."""
        last, made = max(found), self._days_of_reviews(table)
        shown = {day: review for day, review in self._review_days if day in found}
        earlier = [review for day, review in made if day <= last]
        if earlier and self._is_brief:
            found[last]["review"] = earlier[-1]
        elif earlier:
            shown.setdefault(last, earlier[-1])
        described = {review: self._review(table, review) for review in set(shown.values())}
        for day, review in shown.items():
            found[day] |= described[review]

    @cached_property
    def _review_days(self) -> list[tuple[dt.date, str]]:
        """On a day that two reviews share, the later begun comes later."""
        days = defaultdict(list)
        for table in _DATE_OF:
            for day, review in self._days_of_reviews(table):
                days[review].append(day)
        return [(day, review) for review, own in days.items() for day in own]

    def _days_of_reviews(self, table: str) -> list[tuple[dt.date, str]]:
        columns = [_DATE_OF[table], "review"]
        distinct = self._rows(table).group_by(columns, use_threads=False).aggregate([])
        return sorted(each for each in as_tuples(distinct, *columns) if each[0])

    def _rows(self, table: str) -> pa.Table:
        if table not in self._records:
            parts = [RESULT_TABLES[table].arrow.empty_table()]
            parts += [self._stored.table(table)] if self._stored else []
            parts += [self._drafted[table]] if table in self._drafted else []
            self._records[table] = pa.concat_tables(map(plain, parts), promote_options="permissive")
        return self._records[table]

    def _review(self, table: str, review: str) -> Metadata:
        rows = self._rows(table).filter(pc.field("review") == review)
        if table == "weights":
            rows = rows.sort_by([("weight", "descending"), ("security_id", "ascending")])
            rows = rows.select(["security_id", "pick", "weight", "bound"])
        else:
            rows = rows.filter((pc.field("status") != SelectionStatus.OUT) | pc.field("incumbent"))
            rows = rows.sort_by([("status", "ascending"), ("rank", "ascending")])
            rows = rows.select(["security_id", "status", "decided_by", "rank", "incumbent"])
        if not len(rows):
            return {}
        shown = as_table(rows[:_MOST_ROWS].to_pylist())
        return {"review": review, "securities": len(rows), "latest_review": shown}
