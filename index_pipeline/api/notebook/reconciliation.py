"""`reconcile` for Python: official figures from a file or from pandas."""

import datetime as dt
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from index_pipeline.analysis import official_files
from index_pipeline.analysis.reconcile import GapOpening, reconcile_levels, required_series
from index_pipeline.analysis.reconcile_weights import reconcile_weights
from index_pipeline.analysis.tracking_difference import (
    Fund,
    tracking_difference,
    variant_for_a_fund,
)
from index_pipeline.api.notebook.arguments import as_path
from index_pipeline.api.notebook.frames import parquet_of
from index_pipeline.api.notebook.tables import frame_of_rows
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.schema.inputs import PRICES
from index_pipeline.ingest.settings import DateOrder
from index_pipeline.store.stored_index import StoredIndex

_GAP_COLUMNS = [field.name for field in fields(GapOpening)]


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """An index against official levels or weights. It prints as its summary."""

    summary: dict[str, Any]
    table: pd.DataFrame  # the gap on each day, or each security's two weights
    gap_opened: pd.DataFrame  # for levels: the days on which it did, with possible causes

    def __repr__(self) -> str:
        return pd.Series(self.summary).to_string()


def against_levels(
    stored_index: StoredIndex,
    levels: object,
    variant: str | None,
    days: int,
    date_order: DateOrder | None,
    column: str | None,
    fund: Fund | None = None,
    weights: object = None,
) -> Reconciliation:
    """Compare with official levels; without any, with those of the store's `series` table.

    With `fund`, they are its prices, and `weights` may be its holdings.
    """
    if levels is None:
        variant, official = required_series(stored_index, variant, "`levels` or `weights`")
    else:
        variant = stored_index.variant(
            variant or (variant_for_a_fund(stored_index) if fund else None)
        )
        with as_file("levels", levels, "level") as path:
            official = official_files.read_levels(path, variant, date_order, column)
    summary = dict(vars(reconcile_levels(stored_index, official, variant, days)))
    table = frame_of_rows(map(vars, summary.pop("series")))
    gap_opened = frame_of_rows(map(vars, summary.pop("gap_opened")), _GAP_COLUMNS)
    if fund:
        with ExitStack() as files:  # a fault that is found later must name the argument too
            if weights is not None:
                path = files.enter_context(as_file("weights", weights, "weight"))
                fund = replace(fund, weights=official_files.read_weights(path, variant, date_order))
            summary |= vars(tracking_difference(stored_index, official, variant, fund))
    return Reconciliation(summary, table, gap_opened)


def against_weights(
    stored_index: StoredIndex,
    weights: object,
    variant: str | None,
    day: dt.date | None,
    lag: int | None,
    date_order: DateOrder | None,
) -> Reconciliation:
    """Compare with published weights."""
    variant = stored_index.variant(variant)
    with as_file("weights", weights, "weight") as path:
        file = official_files.read_weights(path, variant, date_order)
        compared = reconcile_weights(stored_index, file, day, variant, lag)
    summary = {
        "index_id": stored_index.id,
        "variant": variant,
        "date": compared.close,
        "official_date": compared.official_date,
        "lag": compared.lag,
        "distance_bp": compared.distance_bp,
        "notes": compared.notes,
    }
    table = frame_of_rows(map(vars, compared.differences))
    return Reconciliation(summary, table, frame_of_rows([], _GAP_COLUMNS))


@contextmanager
def as_file(argument: str, given: object, column: str) -> Iterator[Path]:
    """Give an argument as a file, so that a DataFrame is read and checked as one."""
    if isinstance(given, pd.Series):
        given = given.to_frame(column)
    if not isinstance(given, pd.DataFrame):
        path = as_path(argument, given, "a file's path, a Series or a DataFrame")
        if not path.is_file():
            raise PipelineError(f"There is no file {path}.")
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="index-pipeline-") as folder:
        path = Path(folder) / f"{argument}.parquet"
        # Their keys are those of prices: a day, and for weights a security.
        path.write_bytes(parquet_of(given, replace(PRICES, name=argument)))
        try:
            yield path
        except DataError as error:
            raise DataError(replace(each, file=argument) for each in error.findings) from None
        except PipelineError as error:
            raise PipelineError(str(error).replace(str(path), f"`{argument}`")) from None
