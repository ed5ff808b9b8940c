"""Review dates without a store."""

import datetime as dt
from pathlib import Path

import pyarrow as pa

from index_pipeline.common.dates import FIRST_YEAR, LAST_YEAR
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.finding import Severity
from index_pipeline.engine.market.calendars import Calendars
from index_pipeline.engine.review.schedule import kind_name, scheduled
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.reader import read_file
from index_pipeline.rulebooks.loader import load

_COLUMNS = ("selection_date", "fixing_date", "effective_date")


def calendars_in(data: Path | None) -> Calendars:
    """The built-in calendars, corrected by a data folder's holidays table."""
    if data is None:
        return Calendars()
    folder = scan(data)
    files = [file for file in folder.files if file.table == "holidays"]
    batches = [batch for file in files for batch in read_file(file, folder.settings)]
    if errors := [f for batch in batches for f in batch.findings if f.severity == Severity.ERROR]:
        raise DataError(errors)
    rows = [row for batch in batches for row in batch.rows.to_pylist()]
    return Calendars((row["exchange"], row["date"], row["status"]) for row in rows)


def review_calendar(index: str, year: int, data: Path | None = None) -> pa.Table:
    """List the dates of an index's scheduled reviews in a year, and any names of their kinds."""
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise PipelineError(f"{year} is outside the years {FIRST_YEAR} to {LAST_YEAR}.")
    if data and not data.is_dir():
        raise PipelineError(f"There is no data folder {data}.")
    first, last = dt.date(year, 1, 1), dt.date(year, 12, 31)
    rulebook = load(index, data)
    reviews = scheduled(rulebook, calendars_in(data), first, last)
    columns = {c: pa.array([getattr(r, c) for r in reviews], pa.date32()) for c in _COLUMNS}
    if any(version.kinds for version in rulebook.versions):
        names = [kind_name(rulebook, each.review, each.selection_date) for each in reviews]
        columns["name"] = pa.array(names, pa.string())
    return pa.table(columns)
