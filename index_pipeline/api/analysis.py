"""The public functions that look back on a period. A backtest has each as a method too."""

from collections.abc import Iterable
from typing import Literal

import pandas as pd

from index_pipeline.analysis import attribution as attributing
from index_pipeline.analysis import official_files
from index_pipeline.analysis.benchmark import Levels, benchmark_levels, performance_rows
from index_pipeline.analysis.capacity import DAYS, MONTHS, PARTICIPATION, capacity_of
from index_pipeline.analysis.closes import closes_between
from index_pipeline.analysis.weights import MONTHS_APART, weights_table
from index_pipeline.api.notebook.arguments import (
    Day,
    Folder,
    as_fraction,
    as_optional_day,
    as_optional_text,
    as_period,
    as_stored_index,
    as_text,
    as_whole_number,
    one_or_several,
    plain_errors,
    wrong_argument,
)
from index_pipeline.api.notebook.reconciliation import as_file
from index_pipeline.api.notebook.tables import frame_of, frame_of_rows


@plain_errors
def weights(
    store: Folder,
    index: str,
    start: Day | None = None,
    end: Day | None = None,
    *,
    every: Literal["day", "month", "quarter", "year"] = "month",
    by: str | None = None,
    columns: str | Iterable[str] | None = None,
    variant: str | None = None,
) -> pd.DataFrame:
    """Read weights through time, with the rulebook's `columns` or others, or added up `by` one."""
    if as_text("every", every) not in MONTHS_APART:
        raise wrong_argument("every", "day, month, quarter or year", every)
    names = None if columns is None else [as_text("columns", c) for c in one_or_several(columns)]
    stored_index = as_stored_index(store, index)
    closes = closes_between(
        stored_index, as_optional_text("variant", variant), *as_period(start, end)
    )
    return frame_of(weights_table(stored_index, closes, every, as_optional_text("by", by), names))


@plain_errors
def attribution(
    store: Folder,
    index: str,
    start: Day | None = None,
    end: Day | None = None,
    *,
    by: str | None = None,
    variant: str | None = None,
) -> pd.DataFrame:
    """Work out what each security, or each group `by` a column, added to the level.

    The `points` add up to the move from the close of `start` to that of `end`.
    """
    stored_index = as_stored_index(store, index)
    closes = closes_between(
        stored_index, as_optional_text("variant", variant), *as_period(start, end)
    )
    return frame_of(attributing.attribution(stored_index, closes, as_optional_text("by", by)))


@plain_errors
def performance(
    store: Folder,
    index: str,
    start: Day | None = None,
    end: Day | None = None,
    *,
    against: str | pd.Series | pd.DataFrame | None = None,
    variant: str | None = None,
) -> pd.DataFrame:
    """Measure each variant's return and risk, and beta, tracking error and information ratio.

    `against` is a name in the table `series`, an index's variant like woods.gross, or a Series.
    """
    stored_index, variant = as_stored_index(store, index), as_optional_text("variant", variant)
    benchmark: Levels | None = None
    if isinstance(against, pd.Series | pd.DataFrame):
        with as_file("against", against, "level") as path:
            benchmark = official_files.read_levels(path, stored_index.variant(variant), None)
    elif isinstance(against, str):
        benchmark = benchmark_levels(stored_index, against)
    elif against is not None:
        raise wrong_argument("against", "a series' name, a Series or a DataFrame", against)
    rows = frame_of_rows(performance_rows(stored_index, *as_period(start, end), variant, benchmark))
    return rows.astype(dict.fromkeys(rows.columns[4:], float))  # None becomes NaN


@plain_errors
def capacity(
    store: Folder,
    index: str,
    date: Day | None = None,
    *,
    participation: float | str = PARTICIPATION,
    days: int = DAYS,
    months: int = MONTHS,
) -> pd.DataFrame:
    """Work out how large a fund each member allows. The least `fund_size` is the index's limit.

    The fund may be `participation` of the average daily traded value of `months`, for `days`.
    """
    found = capacity_of(
        as_stored_index(store, index),
        as_optional_day("date", date),
        as_fraction("participation", participation),
        as_whole_number("days", days, least=1),
        as_whole_number("months", months, least=1, most=99),
    )
    rows = frame_of_rows(map(vars, found.securities))
    return rows.astype(dict.fromkeys(rows.columns[2:], float))
