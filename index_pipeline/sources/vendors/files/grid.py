"""A vendor's file as a grid of text, and the typing of its cells by the data folder's readers."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.terms import Moment, Variant
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, shown
from index_pipeline.ingest.formats.detect import opened
from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX, Sheet
from index_pipeline.ingest.layout.headers import normalise_header, split_unit
from index_pipeline.ingest.layout.records import Records
from index_pipeline.ingest.parsing.cells import tidy
from index_pipeline.ingest.reader import typed_batches
from index_pipeline.ingest.settings import DateOrder, DecimalMark, ReadOptions
from index_pipeline.sources.vendors.data_folder.conflicts import OnConflict
from index_pipeline.sources.vendors.data_folder.writer import require_no_errors
from index_pipeline.sources.vendors.remarks import Remarks

Grid = list[list[str]]

_MAPPED = re.compile(r"(.*) \(mapped to (\w+)\)", re.DOTALL)  # a header that --map has named
_SIGNED_NUMBER = re.compile(r"[-+−]?[$€£¥]? ?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?[KMB]?")
LAST_HEADER_ROW = 2_000  # a terminal may write long blocks of statistics above it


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
    map: Mapping[str, str] = field(default_factory=dict)  # by header; blank to pass it over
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
    remarks: Remarks = field(default_factory=Remarks)  # of its file's encoding and of its cells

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

    def refuse_ragged(self, header: int, rows: Sequence[int], last: int = 0) -> None:
        """Refuse a row that is cut off before a column with values, or before `last`.

        Refuse too one that goes past the header, as with an unquoted 1,234.
        """
        width = len(self.grid[header])
        lines = [self.grid[row] for row in rows]
        filled = (c for c in reversed(range(width)) if any(self.texts(c, rows)))
        last = max(last, next(filled, 0))
        # A delimiter at the end of only some rows is harmless, unless cells may have shifted.
        may_vary = last < width - 1 or all(self.texts(last, rows))
        shortest = min(map(len, lines), default=0)
        for row, line in zip(rows, lines, strict=True):
            is_short = len(line) <= last and not self.allows_short_rows
            is_long = any(line[width:]) or (len(line) > max(width, shortest) and not may_vary)
            if is_short or is_long:
                raise PipelineError(
                    f"row {row + 1} has more or fewer cells than the header. Is the file cut off?"
                )

    def titles(self, header: int) -> list[str]:
        """Give the text of each line above the header."""
        return [" ".join(filter(None, cells)) for cells in self.grid[:header] if any(cells)]

    def typed(
        self,
        table: Table,
        columns: Mapping[str, Sequence[str]],
        rows: Sequence[int],
        date_order: DateOrder | None = None,
        counts: Mapping[str, str] | None = None,
    ) -> list[Row]:
        """Parse cells into values of the table's columns, or raise DataError for the bad ones.

        `rows` are the cells' rows in the grid, by which an error names its place. `counts` has
        the headers of the columns that count shares, which may state a unit, such as (000s).
        """
        powers = {name: self._power_of(header) for name, header in (counts or {}).items()}
        arrays = {name: tidy(pa.array(cells, pa.string())) for name, cells in columns.items()}
        records = [Records(arrays, np.array(rows, dtype=np.int32) + int(self.has_titles))]
        reading = ReadOptions(self.options.date_order or date_order, self.options.decimal_mark)
        log = FaultLog(self.path.name)
        (batch,) = typed_batches(table, lambda: records, reading, self.usual_mark, log, powers)
        require_no_errors(batch.findings)
        for finding in batch.findings:
            self.remarks.warn(f"{finding.message}.")
        found: list[Row] = batch.rows.drop_columns("source_row").to_pylist()
        return found

    def _power_of(self, cell: str) -> int:
        header, is_mapped = split_mapped(cell)
        # No known header has a unit. In Volume_K, K is Kellogg's ticker.
        power = max(split_unit(header)[1], 0) if is_mapped else 0
        if power:
            self.remarks.note(f"'{header}' is multiplied by {10**power:,}, as its header says.")
        return power


def open_sheets(path: Path, options: Options, every_delimiter: bool = False) -> list[Download]:
    """Open a workbook's sheets, or a text file at the delimiter that splits it most.

    With `every_delimiter`, the text as split at each of the others follows.
    """

    def as_download(sheet: Sheet) -> Download:
        layout = (sheet.name, sheet.has_titles)
        return Download(path, sheet.grid(), sheet.usual_mark, options, *layout, remarks=remarks)

    reading = ReadOptions(encoding=options.encoding, sheet=options.sheet)
    log, remarks = FaultLog(path.name), Remarks()
    with opened(path, reading, log) as sheets:
        if not sheets or sheets[0].name:
            downloads = [as_download(sheet) for sheet in sheets]
        else:
            best, *others = sorted(sheets, key=lambda s: -sum(len(r) - 1 for r in s.head if r))
            downloads = [as_download(best)]
            for sheet in others if every_delimiter else ():
                with suppress(FileFault):  # quotation marks may fit only the right delimiter
                    downloads.append(as_download(sheet))
    for header, column in options.map.items():
        if not sum(_map_header(download, header, column) for download in downloads):
            raise PipelineError(f"has no column {shown(header)}. Correct --map.")
    for finding in log.take():
        remedy = " Pass --encoding." if finding.code == FileCode.ASSUMED_ENCODING else ""
        remarks.note(f"the file {finding.message}.{remedy}")
    return downloads


def _map_header(download: Download, header: str, column: str) -> bool:
    """Mark a header for every reader, or empty its column. Tell whether the sheet has it."""
    wanted = normalise_header(header)
    found = [
        (cells, place)
        for cells in download.grid[:LAST_HEADER_ROW]
        for place, cell in enumerate(cells)
        if cell == header or (wanted and normalise_header(cell) == wanted)
    ]
    if not found:
        return False
    cells, place = max(found, key=lambda each: sum(map(bool, each[0])))  # a title may have it too
    original = list(cells)
    for row in download.grid[download.grid.index(cells) :]:
        if place < len(row) and (row == original or not column):
            row[place] = f"{row[place]} (mapped to {column})" if column else ""
    return True


def number_in(cell: str) -> str:
    """Blank a cell that only serves as a check, unless it is a number. It must refuse no file."""
    cell = cell.removesuffix("%").rstrip()
    return cell if _SIGNED_NUMBER.fullmatch(cell.removesuffix(TYPED_NUMBER_SUFFIX)) else ""


def split_mapped(cell: str) -> tuple[str, str | None]:
    """Give a header as the file has it, and the column that --map has made of it, if any."""
    mapped = _MAPPED.fullmatch(cell) if cell.endswith(")") else None
    return (mapped[1], mapped[2]) if mapped else (cell, None)


def find_columns(cells: Sequence[str], headers: Mapping[str, str]) -> dict[str, int]:
    """Find each meaning's column in a row, given its normalised headers, the preferred first.

    In these, * is any text. A column that --map names goes before all.
    """
    mapped = [split_mapped(cell)[1] for cell in cells]
    names = ["" if to else normalise_header(cell) for cell, to in zip(cells, mapped, strict=True)]
    found = {}
    for meaning, wanted in headers.items():
        places = [place for place, column in enumerate(mapped) if column == meaning]
        for header in wanted.split():
            if "*" in header or header in names:
                places += [place for place, name in enumerate(names) if fnmatchcase(name, header)]
        if places:
            found[meaning] = places[0]
    return found
