"""What every kind of file is opened as: a sheet of cells, read in chunks."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Protocol

import numpy as np
import pyarrow as pa

# A number that a workbook stores as one is written with this exponent. That sets it apart from
# text such as 1.234, which could be a thousand.
TYPED_NUMBER_SUFFIX = "e+000"
PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff\x1a"


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a sheet, held by column, before any column has a name."""

    columns: list[pa.Array]
    rows: np.ndarray  # the rows' numbers, as the user counts them
    widths: np.ndarray | None = None  # each row's number of cells, where they differ
    overflows: np.ndarray | None = None  # which rows have values beyond the header
    last: bool = False
    unterminated: bool = False  # its last line has no line break

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, place: int) -> list[str]:
        """One row's cells as text. `place` counts from the start of the chunk."""
        return [cell_to_text(column[place].as_py()) for column in self.columns]

    def where(self, kept: np.ndarray | slice) -> "Chunk":
        """The rows of a slice, or those for which `kept` is true."""
        return Chunk(
            [each[kept] if isinstance(kept, slice) else each.filter(kept) for each in self.columns],
            self.rows[kept],
            None if self.widths is None else self.widths[kept],
            None if self.overflows is None else self.overflows[kept],
        )


class Sheet(Protocol):
    """A worksheet, a Parquet file, or a text file split at one of the possible delimiters."""

    name: str  # a worksheet's; else empty
    head: list[list[str]]  # the first rows, among which the header is
    has_titles: bool  # whether titles and footers can occur
    usual_mark: str | None  # the decimal mark to assume where no value shows it

    def chunks(self, header: int, width: int) -> Iterator[Chunk]:
        """The rows below `head[header]`. May be called again."""

    def grid(self) -> list[list[str]]:
        """All rows at once."""


def cell_to_text(value: object) -> str:
    """Write a typed cell as text that reads back the same under any decimal mark or date order."""
    if isinstance(value, str):
        return value.strip(PADDING)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + TYPED_NUMBER_SUFFIX if "." in text and "e" not in text else text
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def columns_of(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """Turn rows of text into `width` columns. Short rows are filled up with empty cells."""
    columns = list(islice(zip_longest(*rows, fillvalue=""), width))
    columns += [("",) * len(rows)] * (width - len(columns))
    return [pa.array(column, pa.string()) for column in columns]
