"""How a table is declared. Arrow types, pandera checks and column docs all come from here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pyarrow as pa

if TYPE_CHECKING:
    from pandera.pandas import Check, DataFrameSchema

Kind = Literal["text", "number", "integer", "date", "flag"]
Bound = Literal["positive", "non_negative", "fraction"]

ARROW_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "date": pa.date32(),
    "flag": pa.bool_(),
}

MUST_BE_FINITE = "must be a finite number"
# Each bound's test, under the words that a failure is reported with. Each must allow one unbroken
# range, since `validation` passes a column whose least and greatest values pass.
_BOUNDS: dict[Bound, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "positive": ("must be above zero", lambda values: values > 0),
    "non_negative": ("must not be negative", lambda values: values >= 0),
    "fraction": ("must be a fraction from 0 to 1", lambda values: (values >= 0) & (values <= 1)),
}


@dataclass(frozen=True)
class Column:
    """Declares one column: its type, its meaning, and the values that it may hold."""

    name: str
    kind: Kind
    description: str
    required: bool = False  # present in every file, and never blank
    bound: Bound | None = None
    choices: tuple[str, ...] = ()  # the only values allowed, if it has a closed set

    @cached_property
    def range_tests(self) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        """The tests of its numbers, by the words that a failure is reported with."""
        tests: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
        if self.kind == "number":
            tests[MUST_BE_FINITE] = np.isfinite
        if self.bound:
            words, test = _BOUNDS[self.bound]
            tests[words] = test
        return tests


def choice(name: str, description: str, choices: Iterable[str]) -> Column:
    """Declare a text that is never blank, and is one of some words."""
    return Column(name, "text", description, required=True, choices=tuple(choices))


def positive(name: str, description: str) -> Column:
    """Declare a number that is never blank, and is above zero."""
    return Column(name, "number", description, required=True, bound="positive")


def non_negative(name: str, description: str) -> Column:
    """Declare a number that is never blank, and is zero or more."""
    return Column(name, "number", description, required=True, bound="non_negative")


@dataclass(frozen=True)
class Table:
    """Declares one table, for whatever reads, checks, stores or documents it."""

    name: str
    description: str
    key: tuple[str, ...]  # the columns that tell one row from another
    columns: tuple[Column, ...]
    date: str | None = "date"  # the column from which a row holds

    @cached_property
    def by_name(self) -> dict[str, Column]:
        """The columns by their names."""
        return {column.name: column for column in self.columns}

    @cached_property
    def no_rows(self) -> pa.Table:
        """The table with its columns and no row."""
        return self.arrow.empty_table()

    @cached_property
    def arrow(self) -> pa.Schema:
        """The columns' names and types, as an Arrow schema."""
        return pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in self.columns])

    @cached_property
    def pandera(self) -> "DataFrameSchema":
        """The checks of presence, blanks, bounds and choices. `validation` applies them."""
        import pandera.pandas as pandera  # slow to import, and readers of a store never need it

        columns = {
            column.name: pandera.Column(
                checks=_checks(column), nullable=not column.required, required=column.required
            )
            for column in self.columns
        }
        return pandera.DataFrameSchema(columns, name=self.name)


def by_name(*tables: Table) -> dict[str, Table]:
    """Key tables by their names."""
    return {table.name: table for table in tables}


def _checks(column: Column) -> "list[Check]":
    from pandera.pandas import Check

    checks = [Check(test, error=words) for words, test in column.range_tests.items()]
    if column.choices:
        words = f"must be one of {', '.join(column.choices)}"
        checks.append(Check.isin([str(choice) for choice in column.choices], error=words))
    return checks
