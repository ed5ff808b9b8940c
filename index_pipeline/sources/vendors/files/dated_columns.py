"""Reads a table with a day in each row, and a series or a security in each other column."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest import limits
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.price_fields import PriceField, meaning_of
from index_pipeline.sources.vendors.files.price_rows import data_rows, is_blank

_VALUES = Table(
    "values",
    "The cells of a table by date.",
    ("date",),
    (Column("date", "date", "The day.", required=True), Column("value", "number", "The value.")),
)


@dataclass(frozen=True)
class DatedTable:
    """Where in a grid the table is."""

    header: int
    date_column: int
    headers: dict[int, str]  # of the other columns
    rows: list[int]


@dataclass(frozen=True)
class DatedValue:
    """One cell of the table."""

    row: int
    column: int
    date: dt.date
    value: float  # as written, so 5 for 5%
    has_percent_sign: bool


def find_dated_table(download: Download) -> DatedTable | None:
    """Find the first header that has a date right below it; None if there is none."""
    for header, cells in enumerate(download.grid[: limits.MAX_TITLE_ROWS]):
        if any(map(is_date, cells)):
            continue
        for column, label in enumerate(cells):
            below = download.cell(header + 1, column)
            is_named = meaning_of(label) is PriceField.DATE
            is_day = is_date(below) or (is_named and bool(re.fullmatch(r"\d{8}|\d{5}", below)))
            headers = {place: cell for place, cell in enumerate(cells) if cell and place != column}
            if is_day and headers and (is_named or column == 0):
                rows = data_rows(download, column, header + 1)
                filled = [row for row in rows if any(download.grid[row])]
                return DatedTable(header, column, headers, filled)
    return None


def read_values(
    download: Download, table: DatedTable, columns: Mapping[int, str]
) -> list[DatedValue]:
    """Parse the cells of some columns, row by row. Those without a value are left out."""
    for row in table.rows:
        line = download.grid[row]
        if len(line) <= max(table.headers) or any(line[len(download.grid[table.header]) :]):
            raise PipelineError(
                f"row {row + 1} has more or fewer cells than the header. Is the file cut off?"
            )
    places = [
        (row, column)
        for row in table.rows
        for column in columns
        if not is_blank(download.cell(row, column))
    ]
    if not places:
        raise PipelineError("holds no values.")
    cells = [download.cell(*place) for place in places]
    texts = {
        "date": [download.cell(row, table.date_column) for row, _ in places],
        "value": [cell.removesuffix("%") for cell in cells],
    }
    typed = download.typed(_VALUES, texts, [row for row, _ in places])
    return [
        DatedValue(row, column, parsed["date"], parsed["value"], cell.endswith("%"))
        for (row, column), cell, parsed in zip(places, cells, typed, strict=True)
        if parsed["value"] is not None
    ]
