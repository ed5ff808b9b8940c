"""Combines the columns that several vendors supply for one input table."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import positions_in, to_numpy
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.rulebooks.first_edition_columns import FIRST_EDITION_COLUMNS


def combine_vendor_columns(
    rows: pa.Table, precedence: Callable[[str], tuple[int, str]]
) -> pa.Table:
    """Make one row per security and day from files that have different columns.

    A column takes its value from the security's latest row in a file that has that column, so
    that one vendor's update does not blank another vendor's columns. `precedence` sorts the files'
    names so that the last wins on its day.
    """
    layouts = pc.unique(rows["source_columns"])  # the distinct sets of columns that files have
    if len(layouts) < 2:
        return rows
    rows = in_order_of_precedence(rows, precedence)
    security_of_row = positions_in(rows["security_id"], pc.unique(rows["security_id"]))
    days = to_numpy(rows["date"].fill_null(NEVER.item()))
    next_row_differs = (np.diff(security_of_row) != 0) | (days[1:] != days[:-1])
    is_last_of_day = np.append(next_row_differs, True)
    layout_of_row = positions_in(rows["source_columns"], layouts)
    columns_of_layout = [set(layout.split(",")) for layout in layouts.to_pylist()]

    combined = {}
    for column in rows.column_names:
        layout_has_it = np.array([column in columns for columns in columns_of_layout])
        if column == "date" or layout_has_it.all() or not layout_has_it.any():
            combined[column] = rows[column].filter(is_last_of_day)
            continue
        supplying = _latest_supplying_rows(layout_has_it[layout_of_row], security_of_row)
        supplying = supplying.filter(is_last_of_day)
        combined[column] = rows[column].take(supplying)
        may_be_per_share = column not in FIRST_EDITION_COLUMNS
        if column == "shares_outstanding" or may_be_per_share:
            combined[_known_on(column)] = rows["date"].take(supplying)
    return pa.table(combined)


def dates_of_values(rows: pa.Table, column: str) -> np.ndarray:
    """Give each combined row the date of the row that supplied a column. Splits apply from it."""
    return to_numpy(rows[_known_on(column) if _known_on(column) in rows.column_names else "date"])


def _known_on(column: str) -> str:
    return "shares_known_on" if column == "shares_outstanding" else f"{column}: known on"


def in_order_of_precedence(
    rows: pa.Table, precedence: Callable[[str], tuple[int, str]]
) -> pa.Table:
    """Sort rows by security and day, and within those so that the one that wins is last."""
    files = pa.array(sorted(pc.unique(rows["source_file"]).to_pylist(), key=precedence))
    order = pa.table(
        {
            "security_id": rows["security_id"],
            "date": rows["date"].fill_null(NEVER.item()),
            "file": positions_in(rows["source_file"], files),
        }
    )
    return rows.take(pc.sort_indices(order, [(name, "ascending") for name in order.column_names]))


def _latest_supplying_rows(supplies_column: np.ndarray, security_of_row: np.ndarray) -> pa.Array:
    """Find, for each row, its security's latest row so far that supplies a column, or a blank."""
    row_numbers = np.arange(len(supplies_column))
    latest = np.maximum.accumulate(np.where(supplies_column, row_numbers, -1))
    has_none = (latest < 0) | (security_of_row[latest] != security_of_row)
    return pa.array(latest, mask=has_none)
