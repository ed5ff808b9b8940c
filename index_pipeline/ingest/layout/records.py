"""Turns a sheet into records: one array per column, named but not yet parsed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, mask, shown, unfinished
from index_pipeline.ingest.folder import stem_of
from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX, Chunk, Sheet, cell_to_text
from index_pipeline.ingest.layout.footers import refuse_cut_off, without_footer
from index_pipeline.ingest.layout.headers import (
    ColumnSource,
    KnownHeaders,
    missing_columns,
    normalise_header,
    snake_case,
)
from index_pipeline.ingest.layout.row_filter import KeptValues, kept_rows, kept_values
from index_pipeline.ingest.parsing.cells import (
    as_text,
    bytes_of,
    is_text,
    tidy,
    without_null_markers,
)
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

# In these tables a missing cell would move another number into its place unnoticed.
_NEED_FULL_ROWS = ("prices", "fx", "fundamentals")
_YAHOO_HEADER = ["date", "open", "high", "low", "close", "adjclose", "volume"]
_UNIT_IN_TITLE = re.compile(r"\b(thousands|millions|billions|000s)\b", re.IGNORECASE)
_ADJUSTED = re.compile("adj(usted|close|price)")
_FIELDS = {"open", "high", "low", "bid", "ask", "value", "return", "nav", "vwap"}


@dataclass(frozen=True)
class Records:
    """Rows of a file by column: the columns have their stored names, the cells are not parsed."""

    columns: dict[str, pa.Array]
    rows: np.ndarray
    ragged: np.ndarray | None = None  # which rows have more or fewer cells than the header


def find_layout(
    sheet: Sheet, header: int, known_headers: KnownHeaders, options: ReadOptions, log: FaultLog
) -> "SheetLayout":
    """Work out what each column of a sheet holds. Raises FileFault if a required one is missing.

    `header` is the header's place among the sheet's first rows.
    """
    table = known_headers.table
    headers = [cell.removesuffix(TYPED_NUMBER_SUFFIX) for cell in sheet.head[header]]
    constants = _constants(log.file, options)
    # pandas writes its dates without a header: first in a text file, anywhere in Parquet.
    may_be_dates = headers[:1] if sheet.has_titles else headers
    unnamed_dates = headers.index("") if "" in may_be_dates else None

    wide = None
    if table.name == "prices" and "security_id" not in constants:
        wide = _column_per_security(headers, unnamed_dates, known_headers, options)
    if wide:
        date_place, securities = wide
        sources = {"date": ColumnSource(date_place)}
    else:
        securities = {}
        sources = known_headers.sources(headers, log)
        date = table.by_name.get(table.date or "")
        if date and date.required and unnamed_dates is not None and date.name not in constants:
            sources.setdefault(date.name, ColumnSource(unnamed_dates))
        is_in_price_folder = table.name == "prices" and "/" in log.file
        if is_in_price_folder and "close" in sources and "security_id" not in sources:
            constants.setdefault("security_id", stem_of(log.file).strip())
        given = {*sources, *constants}
        missing = [each.name for each in table.columns if each.required and each.name not in given]
        if missing:
            raise missing_columns(missing, headers, header + 1 if sheet.has_titles else None)
        if table.name == "prices":
            _warn_of_yahoo_layout(headers, log)
    if not options.scale:
        _warn_of_unit_in_title(sheet.head[:header], log)
    kept = kept_values(options, headers, sources)
    securities = {place: name for place, name in securities.items() if place not in kept}
    return SheetLayout(
        sheet, header, headers, table, options, log, sources, constants, securities, kept
    )


def _constants(file_name: str, options: ReadOptions) -> dict[str, str]:
    """The values that hold for every row, by column."""
    # A partitioned dataset keeps columns in its folders' names: prices/date=2024-01-02/.
    in_folders = re.findall(r"/(\w+)=([^/]+)(?=/)", file_name)
    constants = {snake_case(name): unquote(value) for name, value in in_folders}
    return constants | {
        snake_case(name): cell_to_text(value) for name, value in options.constants.items()
    }


def _column_per_security(
    headers: list[str], unnamed_dates: int | None, known_headers: KnownHeaders, options: ReadOptions
) -> tuple[int, dict[int, str]] | None:
    """The place of the dates and the security at each other place, if prices are laid out so."""
    dates: list[int] = []
    securities: dict[int, str] = {}
    doubtful_tickers = 0
    for place, header in enumerate(headers):
        meanings = known_headers.meanings(header)
        column = meanings[0].column if meanings else None
        normalised = normalise_header(header)
        # DAY, LOW, OPEN and ID are tickers as well as headers.
        may_be_ticker = header.isupper() and len(header) <= 4
        if known_headers.is_mapped(header) and column not in known_headers.table.by_name:
            if column:
                securities[place] = str(options.columns.get(header, column))
        elif column == "date" and not (dates and may_be_ticker):
            dates.append(place)
        elif column or normalised in _FIELDS or _ADJUSTED.match(normalised):
            if column == "close" or not may_be_ticker:
                return None
            securities[place] = header
            doubtful_tickers += 1
        elif header:
            securities[place] = header
    if not dates and unnamed_dates is not None:
        dates = [unnamed_dates]
    if len(dates) != 1 or not securities or 2 * doubtful_tickers > len(securities):
        return None
    return dates[0], securities


def _warn_of_yahoo_layout(headers: list[str], log: FaultLog) -> None:
    if [normalise_header(header) for header in headers[:7]] == _YAHOO_HEADER:
        message = "has Yahoo's layout, whose Close is already adjusted for splits"
        remedy = "If there was a split, load it with `index-pipeline import`, which can undo it."
        log.warn(FileCode.ADJUSTED_PRICES, message, remedy)


def _warn_of_unit_in_title(titles: list[list[str]], log: FaultLog) -> None:
    unit = _UNIT_IN_TITLE.search(" ".join(cell for cells in titles for cell in cells))
    if unit:
        message = f"a title says {shown(unit[0])}, but the numbers are not multiplied by that"
        log.warn(FileCode.UNIT_IN_TITLE, message, f"Set `scale` for them in {SETTINGS_FILE}.")


@dataclass
class SheetLayout:
    """Where a sheet keeps each column of a table. `records` reads the sheet accordingly."""

    sheet: Sheet
    header: int  # the header's place among the sheet's first rows
    headers: list[str]
    table: Table
    options: ReadOptions
    log: FaultLog
    sources: dict[str, ColumnSource]
    constants: dict[str, str]  # the value of each column that is the same in every row
    securities: dict[int, str]  # by place, where each security has a column of closes
    kept: KeptValues
    unterminated: bool = False  # set once the last line is seen to have no line break
    _only: list[Records] | None = None  # the records of a file of one chunk

    def records(self) -> Iterator[Records]:
        """The sheet's rows, a part at a time.

        It may be called again, to look ahead. A file of one chunk is then not read twice.
        """
        if self._only is not None:
            yield from self._only
            return
        rows_read = rows_kept = 0
        for count, chunk in enumerate(self.sheet.chunks(self.header, len(self.headers))):
            is_only = chunk.last and not count
            if chunk.last:
                chunk = self._checked_ending(chunk)
            rows_read += len(chunk)
            chunk = self._only_kept(chunk)
            rows_kept += len(chunk)
            parts = (
                self._records_by_security(chunk)
                if self.securities
                else self._records_by_column(chunk)
            )
            if is_only:
                self._only = list(parts)
            yield from self._only or parts
        if rows_read and not rows_kept:
            message = f"none of its {rows_read:,} rows has the values that `keep` asks for"
            remedy = f"Check their spelling and case in {SETTINGS_FILE}."
            self.log.warn(FileCode.NO_ROWS_KEPT, message, remedy)

    def _only_kept(self, chunk: Chunk) -> Chunk:
        if not self.kept:
            return chunk
        is_kept = kept_rows(chunk, self.kept)
        ragged = self._ragged(chunk)
        if ragged is not None:
            is_kept |= ragged  # to be reported: the wanted value may have slipped to another cell
        return chunk.where(is_kept)

    def _checked_ending(self, chunk: Chunk) -> Chunk:
        """The last chunk without its footer. Raises FileFault if the file looks cut off."""
        body = without_footer(chunk)
        date = self.table.by_name.get(self.table.date or "")
        # With no date to tell a row from a note, a note right under the rows could be a row.
        if len(body) < len(chunk) and not (date and date.required):
            self._warn_of_footer(chunk, len(body))
        if chunk.unterminated:
            self.unterminated = True
            if self.options.final_newline:
                raise unfinished("it does not end with a line break", int(chunk.rows[-1]))
            if len(body) == len(chunk):
                last = len(self.headers) - 1
                prices = [self.sources.get(name) for name in ("close", "usd_per_unit")]
                ends_in_price = ColumnSource(last) in prices or last in self.securities
                refuse_cut_off(chunk, ends_in_price)
        return body

    def _warn_of_footer(self, chunk: Chunk, place: int) -> None:
        cells = chunk.cells(place)
        if any(cells):
            message = f"row {chunk.rows[place]} is taken for a footer: {shown(' '.join(cells))}"
            remedy = "If it is data, fill in its other cells. If not, put a blank row above it."
            self.log.warn(FileCode.FOOTER, message, remedy)

    def _width_to_last_header(self) -> int:
        return max((place + 1 for place, name in enumerate(self.headers) if name), default=0)

    def _ragged(self, chunk: Chunk) -> np.ndarray | None:
        """Which rows have more or fewer cells than they should. None if none can have."""
        ragged = self._shifted(chunk)
        if chunk.widths is None or chunk.overflows is None:
            return ragged
        ragged = chunk.overflows if ragged is None else ragged | chunk.overflows
        if self.table.name in _NEED_FULL_ROWS:
            named = self._width_to_last_header()
            # Some programs end each line with a delimiter; but 1,234 unquoted looks the same.
            usual = np.bincount(chunk.widths[chunk.widths > 0], minlength=1).argmax()
            has_points = any(b"." in bytes_of(column) for column in chunk.columns)
            widest = len(self.headers)
            if has_points or self.sheet.usual_mark is None:
                widest = max(widest, int(usual))
            ragged = ragged | (chunk.widths < named) | (chunk.widths > widest)
        return ragged

    def _shifted(self, chunk: Chunk) -> np.ndarray | None:
        """Rows of a comma-separated file with a number right after the last header."""
        named = self._width_to_last_header()
        if named == len(self.headers) or not (self.sheet.has_titles and self.sheet.usual_mark):
            return None
        return mask(pc.match_substring_regex(chunk.columns[named], r"^\s*[\d.]+\s*$"))

    def _records_by_column(self, chunk: Chunk) -> Iterator[Records]:
        columns = {name: tidy(chunk.columns[source.place]) for name, source in self.sources.items()}
        rows = chunk.rows
        ragged = self._ragged(chunk)
        self._warn_of_unnamed(chunk)
        skipped = np.zeros(len(rows), bool)
        if all(column.null_count for column in columns.values()):
            skipped |= np.logical_and.reduce([mask(c.is_null()) for c in columns.values()])
        if self.sheet.has_titles:
            skipped |= self._repeated_headers(columns, len(rows))
        if skipped.any():
            columns = {name: column.filter(~skipped) for name, column in columns.items()}
            rows = rows[~skipped]
            ragged = None if ragged is None else ragged[~skipped]
        for name, value in self.constants.items():
            if name not in columns:
                # Tidied like any cell, since macOS may spell a file name's accents otherwise.
                columns[name] = pa.repeat(tidy(pa.array([value], pa.string()))[0], len(rows))
        for start in range(0, max(len(rows), 1), limits.BATCH_ROWS):
            part = slice(start, start + limits.BATCH_ROWS)
            sliced = {name: column[part] for name, column in columns.items()}
            yield Records(sliced, rows[part], None if ragged is None else ragged[part])

    def _repeated_headers(self, columns: dict[str, pa.Array], count: int) -> np.ndarray:
        """Files that were joined end to end repeat their header."""
        same = np.full(count, len(columns) > 1)
        for name, column in columns.items():
            if same.any():
                same &= mask(pc.equal(column, self.headers[self.sources[name].place]))
        return same

    def _warn_of_unnamed(self, chunk: Chunk) -> None:
        used = {source.place for source in self.sources.values()}
        for place, header in enumerate(self.headers):
            # The first is usually the row counter that pandas and R write.
            if header or place in used or place == 0 or not self.sheet.has_titles:
                continue
            if tidy(chunk.columns[place]).null_count < len(chunk):
                message = f"column {place + 1} has values and no header, and is not read"
                remedy = "Give it a header if it is needed."
                self.log.warn(FileCode.UNREAD_COLUMN, message, remedy)

    def _records_by_security(self, chunk: Chunk) -> Iterator[Records]:
        """One record for each close, from a sheet with a column for each security."""
        self._warn_of_unnamed(chunk)
        dates = tidy(chunk.columns[self.sources["date"].place])
        ragged = self._ragged(chunk)
        if ragged is not None and (broken := ragged & mask(dates.is_valid())).any():
            message = (
                "has more or fewer cells than the header, so closes may be in the wrong column"
            )
            first = int(chunk.rows[broken][0])
            raise FileFault(
                FileCode.RAGGED_ROW, message, "Keep an empty cell for each missing close.", first
            )
        places = list(self.securities)
        step = max(limits.BATCH_ROWS // max(len(chunk), 1), 1)
        for start in range(0, len(places), step):
            group = places[start : start + step]
            closes = self._stacked([chunk.columns[place] for place in group])
            present = np.flatnonzero(mask(closes.is_valid()))
            column, row = np.divmod(present, max(len(chunk), 1))
            ids = pa.array([self.securities[place] for place in group])
            columns = {
                "date": dates.take(row),
                "security_id": tidy(pa.DictionaryArray.from_arrays(column, ids)),
                "close": closes.take(present),
            }
            self._refuse_words(columns["close"], column, ids)
            yield Records(columns, chunk.rows[row])

    def _stacked(self, columns: list[pa.Array]) -> pa.Array:
        if not self.sheet.has_titles and len({column.type for column in columns}) > 1:
            columns = [as_text(tidy(column)) for column in columns]
        closes = tidy(pa.concat_arrays(columns))
        if is_text(closes):
            return without_null_markers(as_text(closes), nan=True)
        is_float = pa.types.is_floating(closes.type)
        return pc.if_else(pc.is_nan(closes), None, closes) if is_float else closes

    def _refuse_words(self, closes: pa.Array, column: np.ndarray, ids: pa.Array) -> None:
        """A column of words is not a security's closes: the file has headers we do not know."""
        if not is_text(closes):
            return
        firsts = np.flatnonzero(np.diff(column, prepend=-1))
        words = r"^[A-Z]\d+$|^\pL[^\d]*$"
        for place in firsts[mask(pc.match_substring_regex(closes.take(firsts), words))]:
            values = closes.filter(column == column[place])
            if pc.all(pc.match_substring_regex(values, words)).as_py():
                message = (
                    "has no security_id and close, nor one column of closes per security: "
                    f"{shown(ids[column[place]].as_py())} holds {shown(values[0].as_py())}"
                )
                remedy = f"Rename the columns, or map them under `columns` in {SETTINGS_FILE}."
                raise FileFault(FileCode.MISSING_COLUMN, message, remedy, column="close")
