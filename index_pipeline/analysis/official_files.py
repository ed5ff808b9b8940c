"""Reads the files that an index is reconciled with: official levels, and published weights.

`import`'s readers find and parse them. Here the numbers stay as written, with cash and gaps.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from textwrap import shorten
from typing import TypeVar

import numpy as np

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import some_of
from index_pipeline.common.schema.table import Column
from index_pipeline.ingest.fault_log import FileFault
from index_pipeline.ingest.formats.sheet import Chunk, columns_of
from index_pipeline.ingest.layout.footers import without_footer
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.settings import SETTINGS_FILE, DateOrder
from index_pipeline.sources.vendors.files import position_tables, series_files
from index_pipeline.sources.vendors.files.dated_columns import (
    DatedTable,
    find_dated_table,
    read_values,
)
from index_pipeline.sources.vendors.files.grid import Download, Options, open_sheets
from index_pipeline.sources.vendors.files.position_tables import Position
from index_pipeline.sources.vendors.files.price_fields import PriceField, meaning_of

T = TypeVar("T")

_LEVEL = Column("level", "number", "An official level, or a fund's price.", bound="positive")
_NUMBER = re.compile(r"[.,]?\d[\d.,]*(e[-+]?\d+)?%?", re.IGNORECASE)

# By day and by the name in the file, the weight of each line or cell that has one.
WeightsByDay = dict[dt.date | None, dict[str, list[float]]]


@dataclass(frozen=True)
class WeightsFile:
    """A file's weights as it writes them, by day and name. A file without dates has None."""

    path: Path
    by_day: WeightsByDay
    unnamed: list[Position]  # weights without an id, which cannot be compared

    @property
    def days(self) -> list[dt.date]:
        """The file's dates, in order."""
        return sorted(filter(None, self.by_day))

    def _as_written(self, day: dt.date | None) -> dict[str, float]:
        # The same line twice is a repeat. Lines that differ are two lots of one security.
        return {name: sum(set(weights)) for name, weights in self.by_day[day].items()}

    def adds_up(self, day: dt.date | None) -> bool:
        """Tell whether a day's weights are about 1 or 100 in all."""
        total = sum(self._as_written(day).values())
        return 0.5 < total < 1.5 or 50 < total < 150

    def weights_on(self, day: dt.date | None) -> dict[str, float]:
        """Give a day's weights as fractions."""
        weights = self._as_written(day)
        total = sum(weights.values())
        if not self.adds_up(day):
            whose = f"the weights of {day}" if day else "the weights"
            problem = f"{self.path}: {whose} add up to {total:.6g}, not to about 1 or 100."
            raise PipelineError(" ".join([problem, *self.notes_on(day)]))
        scale = 100 if total > 50 else 1
        return {name: weight / scale for name, weight in weights.items()}

    def notes_on(self, day: dt.date | None) -> list[str]:
        """Say what was done about the securities that a day has more than once."""
        lines = self.by_day[day]
        repeated = [name for name, weights in lines.items() if len(set(weights)) < len(weights)]
        differing = [name for name, weights in lines.items() if len(set(weights)) > 1]
        when = f" on {day}" if day else ""
        notes = []
        if repeated:
            notes.append(f"The file repeats {some_of(repeated)}{when}. Each repeat is taken once.")
        if differing:
            notes.append(f"It has several weights for {some_of(differing)}{when}. They are added.")
        if rows := [each.row + 1 for each in self.unnamed if each.date == day]:
            notes.append(f"A weight without an id is left out, in row {some_of(rows)}.")
        return notes


def read_levels(
    path: Path, variant: str, date_order: DateOrder | None, column: str | None = None
) -> dict[dt.date, float]:
    """Read official levels or a fund's prices, by day. `column` is the header of the levels."""
    with _in_our_words(path):
        sheets = _sheets(path, Options(date_order=date_order, column=column))
        found = _find(sheets, "levels", lambda sheet: series_files.named_levels(sheet, variant))
        if not found and not column:
            found = _find_unnamed(sheets, series_files.only_series)
        if not found:
            name = column or "level, index_level, close, nav or the like, or given with --column"
            headers = next((row for row in sheets[0].grid if len(list(filter(None, row))) > 1), [])
            raise PipelineError(
                f"needs a column of dates, and one named {name}. "
                f"It begins with: {shorten(', '.join(headers), 300)}."
            )
        sheet, table = found
        _refuse_undated(sheet, table)
        sheet.refuse_ragged(table.header, table.rows, len(sheet.grid[table.header]) - 1)
        table = replace(table, rows=_of_variant(sheet, table.header, table.rows, variant))
        levels: dict[dt.date, float] = {}
        for cell in read_values(sheet, table, table.headers, _LEVEL):
            power = -2 if cell.is_percent else table.power
            level = float(Decimal(repr(cell.value)).scaleb(power))
            if levels.setdefault(cell.date, level) != level:
                raise PipelineError(f"row {cell.row + 1} has a second level for {cell.date}.")
    return levels


def read_weights(path: Path, variant: str, date_order: DateOrder | None) -> WeightsFile:
    """Read published weights, with a security in each row or in each column."""
    by_day: WeightsByDay = {}
    with _in_our_words(path):
        positions = _positions(_sheets(path, Options(date_order=date_order)), variant)
        divisors = _divisors(positions)
        for each in positions:
            if each.name and each.weight:
                divisor = 100 if each.is_percent else divisors.get(each.date, 1)
                weights = by_day.setdefault(each.date, {})
                weights.setdefault(each.name, []).append(each.weight / divisor)
        if not by_day:
            raise PipelineError(f"has no weights of the {variant} variant.")
    return WeightsFile(path, by_day, [each for each in positions if each.weight and not each.name])


def _divisors(positions: list[Position]) -> dict[dt.date | None, int]:
    """Beside 25%, a plain weight is a fraction or in percent, whichever makes its day whole."""
    signed: dict[dt.date | None, float] = defaultdict(float)
    plain: dict[dt.date | None, float] = defaultdict(float)
    for each in positions:
        (signed if each.is_percent else plain)[each.date] += each.weight or 0.0
    return {
        day: min((1, 100), key=lambda divisor: abs(percent / 100 + plain[day] / divisor - 1))
        for day, percent in signed.items()
    }


def _positions(sheets: list[Download], variant: str) -> list[Position]:
    by_row = _find(sheets, "weights", position_tables.find_weights)
    by_column = _find_unnamed(sheets, _weights_by_column)
    # The first sheet goes first, if it is nothing but a table by date.
    is_plain = by_column and (by_column[1].header, by_column[1].date_column) == (0, 0)
    if by_row and not (is_plain and by_row[0].sheet_name != sheets[0].sheet_name):
        sheet, table = by_row
        rows = position_tables.position_rows(sheet, table)
        sheet.refuse_ragged(table.header, rows, len(sheet.grid[table.header]) - 1)
        rows = _of_variant(sheet, table.header, rows, variant)
        positions = position_tables.read_positions(sheet, table, rows) if rows else []
        return position_tables.without_totals(positions)
    if not by_column:
        raise PipelineError(
            "needs the columns security_id (or ticker) and weight, or else a column of dates and "
            "then one column per security."
        )
    _refuse_undated(*by_column)
    return position_tables.read_weights_by_column(*by_column)


def _weights_by_column(sheet: Download) -> DatedTable | None:
    table = find_dated_table(sheet)
    names = table.headers.values() if table else ()
    return None if any("weight" in name.lower() for name in names) else table


def _refuse_undated(sheet: Download, table: DatedTable) -> None:
    """A first or last row with a bad date would pass for the header, or for a footer."""
    outside = list(range(max(table.rows, default=table.header) + 1, len(sheet.grid)))
    if meaning_of(sheet.cell(table.header - 1, table.date_column)) is PriceField.DATE:
        outside.append(table.header)
    for row in outside:
        label = sheet.cell(row, table.date_column)
        has_number = any(_NUMBER.fullmatch(sheet.cell(row, column)) for column in table.headers)
        if has_number and (not label or any(map(str.isdigit, label))):
            raise PipelineError(f"row {row + 1} has a value, but no date that can be read.")


def _sheets(path: Path, options: Options) -> list[Download]:
    """Open a file as leniently as one of the data folder: footers and short rows may occur."""
    sheets = []
    for sheet in open_sheets(path, options, every_delimiter=True):
        grid = sheet.grid
        if grid and sheet.has_titles:
            cells = Chunk(columns_of(grid, max(map(len, grid))), np.arange(len(grid)))
            grid = grid[: len(without_footer(cells))]
        ends_short = len(grid) > 1 and len(grid[-1]) < len(grid[-2]) and grid == sheet.grid
        is_cut_off = ends_short and not sheet.sheet_name and not path.read_bytes().endswith(b"\n")
        sheets.append(replace(sheet, grid=grid, allows_short_rows=not is_cut_off))
    if not sheets:
        raise PipelineError("holds no table.")
    return sheets


def _find(
    sheets: list[Download], name: str, find: Callable[[Download], T | None]
) -> tuple[Download, T] | None:
    """Take the sheet that has the table. Of several worksheets, it is the one called `name`."""
    found = [(sheet, table) for sheet in sheets if (table := find(sheet))]
    found = [each for each in found if normalise_header(each[0].sheet_name) == name] or found
    if len(found) > 1 and found[0][0].sheet_name:
        names = some_of(sheet.sheet_name for sheet, _ in found)
        raise PipelineError(f"has the sheets {names}. Rename the one to be read to '{name}'.")
    return found[0] if found else None


def _find_unnamed(
    sheets: list[Download], find: Callable[[Download], T | None]
) -> tuple[Download, T] | None:
    """A table without a telling header must be on the first sheet. 1.234 is then no thousand."""
    first = [sheet for sheet in sheets if sheet.sheet_name == sheets[0].sheet_name]
    return _find(
        [replace(sheet, usual_mark=".", allows_short_rows=True) for sheet in first], "", find
    )


def _of_variant(sheet: Download, header: int, rows: list[int], variant: str) -> list[int]:
    headers = [normalise_header(cell) for cell in sheet.grid[header]]
    if "variant" not in headers:
        return rows
    return [row for row in rows if sheet.cell(row, headers.index("variant")).lower() == variant]


@contextmanager
def _in_our_words(path: Path) -> Iterator[None]:
    """The readers' remedies speak of the data folder's settings, which do not apply here."""
    try:
        yield
    except (FileFault, DataError) as error:
        found = error.findings if isinstance(error, DataError) else [error.finding(path.name)]
        raise DataError(replace(f, remedy=_remedy(f)) for f in found) from None
    except PipelineError as error:
        raise PipelineError(f"{path} {error}") from None


def _remedy(finding: Finding) -> str:
    if finding.code == FileCode.AMBIGUOUS_DATES:
        return "Give --date-order."
    return "Correct the file." if SETTINGS_FILE in finding.remedy else finding.remedy
