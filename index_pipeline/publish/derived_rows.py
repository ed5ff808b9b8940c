"""The rows of a derived index's daily files: its level, and the records behind it."""

import datetime as dt
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import pyarrow as pa

from index_pipeline.common.arrow import as_rows
from index_pipeline.common.schema.daily_files import DAILY_FILES
from index_pipeline.common.schema.results import ACCRUALS, EXPOSURES, HEDGES
from index_pipeline.publish.daily_rows import DayTables, level_row
from index_pipeline.store.stored_index import StoredIndex


def derived_days(
    stored_index: StoredIndex, first: dt.date, last: dt.date
) -> Iterator[tuple[dt.date, DayTables]]:
    """Build the tables of each published day from `first` to `last`."""
    records = {}
    is_hedged = "hedge" in stored_index.rulebook_document
    for table in (EXPOSURES, ACCRUALS, *([HEDGES] if is_hedged else [])):
        rows = as_rows(stored_index.table(table.name, first, last))
        records[table] = {day: list(own) for day, own in groupby(rows, itemgetter("date"))}
    owner = {"index_id": stored_index.id}
    for close in as_rows(stored_index.table("levels", first, last)):
        day = close["date"]
        level = owner | level_row(stored_index.rulebook.rules_on(day), close)
        tables = {"levels": pa.Table.from_pylist([level], DAILY_FILES["levels"].arrow)}
        for table, by_day in records.items():
            schema = table.arrow.insert(0, pa.field("index_id", pa.string()))
            rows = [owner | row for row in by_day.get(day, [])]
            tables[table.name] = pa.Table.from_pylist(rows, schema)
        yield day, DayTables(tables, withheld={})
