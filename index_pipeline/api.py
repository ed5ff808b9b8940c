"""The public functions. They give the commands' tables as DataFrames, with dates as datetime64."""

import datetime as dt
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.findings.finding import Severity, describe
from index_pipeline.pipeline.check import check_data
from index_pipeline.pipeline.review_calendar import review_calendar
from index_pipeline.pipeline.run import run_indices, summary
from index_pipeline.rulebooks.plugins import register_step
from index_pipeline.schema.audit import finding_rows
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex, levels_as_of

__all__ = ["calendar", "check", "holdings", "levels", "register_step", "report", "reviews", "run"]

Folder = str | os.PathLike[str]
Day = str | dt.date
Indices = Folder | Sequence[Folder] | None


def run(
    data: Folder,
    store: Folder,
    index: Indices = None,
    *,
    start: Day | None = None,
    end: Day | None = None,
) -> pd.DataFrame:
    """Load, check, review and calculate. Returns a row per index with its latest levels.

    Warnings are issued as one UserWarning. If an index stops, the others are still published, and
    then DataError is raised.
    """
    first, last = (None if day is None else _day(day) for day in (start, end))
    result = run_indices(Path(data), Store(store), _indices(index), first, last)
    if found := [finding for finding in result.findings if finding.severity == Severity.WARNING]:
        warnings.warn(f"index-pipeline found:\n{describe(found, most=5)}", stacklevel=2)
    if result.errors:
        raise DataError(result.errors)
    return _frame(pa.Table.from_pylist(summary(result, Store(store))))


def check(data: Folder, index: Indices = None, *, start: Day | None = None) -> pd.DataFrame:
    """Find every error and warning in the data, and return a row for each. Writes nothing.

    Errors come first, then the largest `impact_bp`. A finding on a member has a row for each index.
    """
    result = check_data(Path(data), _indices(index), None if start is None else _day(start))
    return _frame(finding_rows(result.findings))


def levels(store: Folder, index: str, *, as_of: Day | None = None) -> pd.DataFrame:
    """Read an index's levels and divisors. `as_of` gives them as published at that moment."""
    return _frame(levels_as_of(Store(store), index, as_of))


def reviews(store: Folder, index: str) -> pd.DataFrame:
    """Read the dates and target weights of each review that has taken effect."""
    return _frame(StoredIndex.latest(Store(store), index).reviews())


def holdings(store: Folder, index: str, date: Day, *, variant: str | None = None) -> pd.DataFrame:
    """Read the index shares, prices, FX rates and weights that made a day's close."""
    return _frame(StoredIndex.latest(Store(store), index).holdings(_day(date), variant))


def calendar(index: Folder, year: int, *, data: Folder | None = None) -> pd.DataFrame:
    """List a year's scheduled review dates. With `data`, that folder's holidays count too."""
    return _frame(review_calendar(os.fspath(index), year, None if data is None else Path(data)))


def report(store: Folder, out: Folder) -> Path:
    """Write a store's HTML report into the folder `out`. Returns the path of its first page."""
    # Imported here, so that reading levels does not wait for the report's libraries.
    from index_pipeline.publish.report import write_report

    return write_report(Store(store), Path(out))


def _day(day: Day) -> dt.date:
    if isinstance(day, dt.date):
        return day.date() if isinstance(day, dt.datetime) else day
    try:
        return dt.date.fromisoformat(str(day))
    except ValueError:
        raise PipelineError(f"'{day}' is not a date like 2024-03-15.") from None


def _indices(index: Indices) -> list[str]:
    return [
        os.fspath(i) for i in ([index] if isinstance(index, str | os.PathLike) else index or ())
    ]


def _frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(date_as_object=False)
