"""A vendor's file as a grid of text, and the typing of its cells by the data folder's readers."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

import numpy as np
import pyarrow as pa

from index_pipeline.common.reference.terms import Moment, Variant
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.formats.detect import opened
from index_pipeline.ingest.formats.sheet import Sheet
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.layout.records import Records
from index_pipeline.ingest.parsing.cells import tidy
from index_pipeline.ingest.reader import typed_batches
from index_pipeline.ingest.settings import DateOrder, DecimalMark, ReadOptions
from index_pipeline.sources.vendors.data_folder.import_plan import OnConflict
from index_pipeline.sources.vendors.data_folder.writer import Row, require_no_errors

Grid = list[list[str]]


class CloseBasis(StrEnum):
    """What a vendor has adjusted its closes for."""

    AS_TRADED = "as-traded"
    SPLIT_ADJUSTED = "split-adjusted"
    FULLY_ADJUSTED = "adjusted"  # for splits and dividends
    UNKNOWN = "unknown"

    @property
    def is_adjusted(self) -> bool:
        """Whether the closes are known to be adjusted, for splits at least."""
        return self in (CloseBasis.SPLIT_ADJUSTED, CloseBasis.FULLY_ADJUSTED)


class Target(StrEnum):
    """The table that a file is imported into, where its layout does not tell."""

    PRICES = "prices"
    CONSTITUENTS = "constituents"
    SERIES = "series"


@dataclass(frozen=True)
class Options:
    """The flags of `import`: what the user states because a file does not, and how to write."""

    security: str | None = None
    currency: str | None = None
    exchange: str | None = None
    closes: CloseBasis | None = None
    splits: Mapping[dt.date, float] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    on_conflict: OnConflict = OnConflict.STOP
    dry_run: bool = False
    column: str | None = None  # the header of the closes, or of a series' values
    infer_actions: bool = False
    repair: bool = False
    target: Target | None = None
    index: str | None = None
    variant: Variant | None = None
    name: str | None = None  # of a series
    percent: bool = False
    date: dt.date | None = None  # of holdings
    holdings_at: Moment | None = None


@dataclass(frozen=True)
class Download:
    """One sheet of a vendor's file as text, before its layout is known."""

    path: Path
    grid: Grid
    usual_mark: str | None  # the decimal mark that goes with the file's format
    options: Options
    sheet_name: str = ""  # a worksheet's
    has_titles: bool = True  # not in Parquet, whose header does not count as a row
    allows_short_rows: bool = False  # else one is taken for a sign that the file is cut off

    def cell(self, row: int, column: int) -> str:
        """Give a cell's text, which is empty outside the grid."""
        cells = self.grid[row] if 0 <= row < len(self.grid) else []
        return cells[column] if column < len(cells) else ""

    def texts(self, column: int, rows: Iterable[int]) -> list[str]:
        """Give a column's cells in some rows."""
        return [self.cell(row, column) for row in rows]

    def head(self) -> Iterator[tuple[int, list[str]]]:
        """Go through the rows that could be the header, with their places."""
        return enumerate(self.grid[: limits.MAX_TITLE_ROWS])

    def filled_rows(self, start: int) -> list[int]:
        """List the rows from `start` on that are not blank."""
        return [row for row in range(start, len(self.grid)) if any(self.grid[row])]

    def typed(
        self,
        table: Table,
        columns: Mapping[str, Sequence[str]],
        rows: Sequence[int],
        date_order: DateOrder | None = None,
    ) -> list[Row]:
        """Parse cells into values of the table's columns, or raise DataError for the bad ones.

        `rows` are the cells' rows in the grid, by which an error names its place.
        """
        arrays = {name: tidy(pa.array(cells, pa.string())) for name, cells in columns.items()}
        records = [Records(arrays, np.array(rows, dtype=np.int32) + int(self.has_titles))]
        reading = ReadOptions(self.options.date_order or date_order, self.options.decimal_mark)
        log = FaultLog(self.path.name)
        (batch,) = typed_batches(table, lambda: records, reading, self.usual_mark, log)
        require_no_errors(batch.findings)
        found: list[Row] = batch.rows.drop_columns("source_row").to_pylist()
        return found


def open_sheets(path: Path, options: Options, every_delimiter: bool = False) -> list[Download]:
    """Open a workbook's sheets, or a text file at the delimiter that splits it most.

    With `every_delimiter`, the text as split at each of the others follows.
    """

    def as_download(sheet: Sheet) -> Download:
        return Download(path, sheet.grid(), sheet.usual_mark, options, sheet.name, sheet.has_titles)

    reading = ReadOptions(encoding=options.encoding, sheet=options.sheet)
    with opened(path, reading, FaultLog(path.name)) as sheets:
        if not sheets or sheets[0].name:
            return [as_download(sheet) for sheet in sheets]
        best, *others = sorted(sheets, key=lambda s: -sum(len(row) - 1 for row in s.head if row))
        downloads = [as_download(best)]
        for sheet in others if every_delimiter else ():
            with suppress(FileFault):  # quotation marks may fit only the right delimiter
                downloads.append(as_download(sheet))
        return downloads


def find_columns(cells: Sequence[str], headers: Mapping[str, str]) -> dict[str, int]:
    """Find each meaning's column in a row, given its normalised headers, the preferred first."""
    names = [normalise_header(cell) for cell in cells]
    places = {
        meaning: next((names.index(name) for name in wanted.split() if name in names), None)
        for meaning, wanted in headers.items()
    }
    return {meaning: place for meaning, place in places.items() if place is not None}
