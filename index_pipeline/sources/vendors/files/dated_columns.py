"""Reads a table with a day in each row, and a series or a security in each other column."""

import datetime as dt
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.layout.headers import KnownHeaders
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.settings import ReadOptions
from index_pipeline.sources.vendors.files.grid import Download, split_mapped
from index_pipeline.sources.vendors.files.price_fields import PriceField, meaning_of
from index_pipeline.sources.vendors.files.price_rows import data_rows, is_blank

_DATE = Column("date", "date", "The day.", required=True)
_ANY_VALUE = Column("value", "number", "The value.")
_DATE_HEADERS = KnownHeaders(Table("days", "", ("date",), (_DATE,)), ReadOptions())


@dataclass(frozen=True)
class DatedTable:
    """Where in a grid the table is."""

    header: int
    date_column: int
    headers: dict[int, str]  # of the other columns
    rows: list[int]
    power: int = 0  # of ten: the unit that the header of a lone column of levels states


@dataclass(frozen=True)
class DatedValue:
    """One cell of the table."""

    row: int
    column: int
    date: dt.date
    value: float  # as written, so 5 for 5%
    is_percent: bool  # written with the sign


def find_dated_table(download: Download) -> DatedTable | None:
    """Find the first header that has a date right below it; None if there is none."""
    return next(dated_tables(download), None)


def dated_tables(download: Download) -> Iterator[DatedTable]:
    """Go through the rows that could be the header, since a title may have a date below it too."""
    grid = download.grid
    for header, cells in download.head():
        if any(map(is_date, cells)):
            continue
        below = next((row for row in range(header + 1, len(grid)) if any(grid[row])), len(grid))
        column = _date_column(download, header, below)
        headers = {place: cell for place, cell in enumerate(cells) if cell and place != column}
        if column is not None and headers:
            rows = [row for row in data_rows(download, column, header + 1) if any(grid[row])]
            yield DatedTable(header, column, headers, rows)


def _date_column(download: Download, header: int, below: int) -> int | None:
    """Choose the column of dates with the likeliest header, or else one that needs none."""
    ranks: dict[int, float] = {}
    for column, label in enumerate(download.grid[header]):
        cell = download.cell(below, column)
        rank = min((each.rank for each in _DATE_HEADERS.meanings(label)), default=math.inf)
        if split_mapped(label)[1] == _DATE.name:
            return column
        if rank < math.inf or meaning_of(label) is PriceField.DATE:
            # DAY is a ticker too, so a bare number gives way to a date in the first column.
            is_number = re.fullmatch(r"(\d{8}|\d{5})(\.0)?", cell)
            is_day = is_date(cell) or bool(is_number and not is_date(download.cell(below, 0)))
        else:
            # pandas writes its dates without a header: first in a text file, anywhere in Parquet.
            is_placed = column == 0 or not (label or download.has_titles)
            is_day = (
                is_placed
                and is_date(cell)
                and (below == header + 1 or any(download.grid[below][1:]))
            )
        if is_day:
            ranks[column] = rank
    return min(ranks, key=ranks.__getitem__, default=None)


def read_values(
    download: Download, table: DatedTable, columns: Collection[int], value: Column = _ANY_VALUE
) -> list[DatedValue]:
    """Parse the cells of some columns, row by row. Those without a value are left out."""
    download.refuse_ragged(table.header, table.rows)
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
        value.name: [cell.removesuffix("%") for cell in cells],
    }
    typed = download.typed(
        Table("values", "", ("date",), (_DATE, value)), texts, [row for row, _ in places]
    )
    return [
        DatedValue(row, column, parsed["date"], parsed[value.name], cell.endswith("%"))
        for (row, column), cell, parsed in zip(places, cells, typed, strict=True)
        if parsed[value.name] is not None
    ]
