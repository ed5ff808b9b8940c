"""Checks rows against their table's declaration, and says in plain words what fails.

Nothing else calls pandera's `validate`. Its environment variables can turn it off, and its messages
are written for programmers. It is also slow to import and to call, so it gets only the columns that
a quick look at their blanks, extremes and distinct values cannot clear.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.schema.table import MUST_BE_FINITE, Column, Table

if TYPE_CHECKING:
    import pandas as pd

MUST_BE_PRESENT = "must be present"
MUST_NOT_BE_BLANK = "must not be blank"


@dataclass(frozen=True, slots=True)
class Failure:
    """A cell that breaks a rule of its column, or a required column that is missing."""

    column: str
    rule: str  # such as "must be above zero"
    value: object  # None for a blank
    position: int | None  # of the row, counted from 0; None for a missing column

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.column} {self.rule}"
        return f"{self.column} {self.rule}, but is {self.value}"


def failures_of(table: Table, rows: pa.Table) -> list[Failure]:
    """Check rows for missing columns, blanks, bounds and choices, whatever the environment says.

    Gives at most one failure for a cell, in the order of the rows. Columns that the table does not
    declare are passed over. In an optional column, NaN counts as a blank.
    """
    present = set(rows.column_names)
    missing = [
        Failure(column.name, MUST_BE_PRESENT, None, None)
        for column in table.columns
        if column.required and column.name not in present
    ]
    doubtful = [
        column.name
        for column in table.columns
        if column.name in present and not _is_surely_sound(column, rows[column.name])
    ]
    if not doubtful:
        return missing
    frame = rows.select(doubtful).to_pandas(
        date_as_object=False, split_blocks=True, use_threads=False
    )
    cases = _failure_cases(table, frame)
    if cases is None:
        return missing
    failures = []
    for (name, check), group in cases.groupby(["column", "check"]):
        positions = group["index"].to_numpy(dtype=np.int64)
        values = rows[name].take(positions).to_pylist()
        for position, value in zip(positions.tolist(), values, strict=True):
            failures.append(Failure(name, _rule(check, value), value, position))
    return missing + sorted(failures, key=lambda failure: failure.position or 0)


def _is_surely_sound(column: Column, values: pa.ChunkedArray) -> bool:
    """Tell whether every cell keeps the column's rules. False where only pandera can tell."""
    if pa.types.is_dictionary(values.type) and any(c.dictionary.null_count for c in values.chunks):
        return False  # such blanks are not in the column's own count
    if column.required and values.null_count:
        return False
    if column.choices:
        distinct = pc.unique(values).drop_null().to_pylist()
        if not set(distinct) <= set(column.choices):
            return False
    if not column.range_tests:
        return not (column.required and pa.types.is_floating(values.type))  # NaN is a blank too
    if not (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)):
        return False
    for chunk in values.chunks:
        numbers = (chunk.drop_null() if chunk.null_count else chunk).to_numpy()
        if len(numbers):
            extremes = np.array([numbers.min(), numbers.max()])  # NaN, if any cell is
            if not all(test(extremes).all() for test in column.range_tests.values()):
                return False
    return True


def _failure_cases(table: Table, frame: "pd.DataFrame") -> "pd.DataFrame | None":
    """Pandera's list of the cells that fail, each once. None if there are none."""
    # Slow to import, and most commands validate nothing.
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaErrors

    with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
        try:
            table.pandera.validate(frame, lazy=True, inplace=True)
        except SchemaErrors as errors:
            cases = errors.failure_cases
        else:
            return None
    cases = cases[cases["check"] != "column_in_dataframe"]
    if cases["index"].isna().any():  # a check could not run at all, which is the caller's fault
        names = ", ".join(cases.loc[cases["index"].isna(), "column"].unique())
        raise TypeError(f"The columns {names} of {table.name} are not of their declared types.")
    return cases.drop_duplicates(["column", "index"])


def _rule(check: str, value: object) -> str:
    """Our own checks carry their words as their name. Only the check for blanks is pandera's."""
    if check != "not_nullable":
        return check
    return MUST_NOT_BE_BLANK if value is None else MUST_BE_FINITE  # pandas takes NaN for a blank
