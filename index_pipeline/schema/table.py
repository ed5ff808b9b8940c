"""How a table is declared. Arrow types, pandera checks and column docs all come from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pyarrow as pa

if TYPE_CHECKING:
    from pandera.pandas import DataFrameSchema

Kind = Literal["text", "number", "integer", "date", "flag"]
Bound = Literal["positive", "non_negative", "fraction"]

ARROW_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "date": pa.date32(),
    "flag": pa.bool_(),
}

# Each bound's test, under the words that a failure is reported with.
_BOUNDS = {
    "positive": ("must be above zero", lambda values: values > 0),
    "non_negative": ("must not be negative", lambda values: values >= 0),
    "fraction": ("must be a fraction from 0 to 1", lambda values: (values >= 0) & (values <= 1)),
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    description: str
    required: bool = False  # present in every file, and never blank
    bound: Bound | None = None
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    date: str | None = "date"  # the column from which a row holds

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def arrow(self) -> pa.Schema:
        return pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in self.columns])

    @cached_property
    def pandera(self) -> "DataFrameSchema":
        """Checks of presence, blanks, bounds and choices. Types are Arrow's to enforce."""
        import pandera.pandas as pandera  # slow to import, and readers of a store never need it

        def checks(column: Column) -> list[pandera.Check]:
            found = []
            if column.kind == "number":
                found.append(pandera.Check(np.isfinite, error="must be a finite number"))
            if column.bound:
                words, test = _BOUNDS[column.bound]
                found.append(pandera.Check(test, error=words))
            if column.choices:
                words = f"must be one of {', '.join(column.choices)}"
                found.append(pandera.Check.isin(column.choices, error=words))
            return found

        columns = {
            c.name: pandera.Column(checks=checks(c), nullable=not c.required, required=c.required)
            for c in self.columns
        }
        return pandera.DataFrameSchema(columns, name=self.name)
