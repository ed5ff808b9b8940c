"""Turns a sheet into records: one array per column, under our names, still as the file has it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, mask, shown, unfinished
from index_pipeline.ingest.folder import stem_of
from index_pipeline.ingest.formats.sheet import EXACT, Chunk, Sheet, spell
from index_pipeline.ingest.layout.footers import refuse_cut_off, without_footer
from index_pipeline.ingest.layout.headers import (
    Source,
    Vocabulary,
    missing_columns,
    normalise_header,
    snake_case,
)
from index_pipeline.ingest.parsing.cells import (
    as_text,
    bytes_of,
    is_text,
    tidy,
    without_null_markers,
)
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

# In these tables a missing cell would move another number into its place unnoticed.
_FULL_ROWS = ("prices", "fx", "fundamentals")
_YAHOO_HEADER = ["date", "open", "high", "low", "close", "adjclose", "volume"]
_UNIT_IN_TITLE = re.compile(r"\b(thousands|millions|billions|000s)\b", re.IGNORECASE)
_ADJUSTED = re.compile("adj(usted|close|price)")
_FIELDS = {"open", "high", "low", "bid", "ask", "value", "return", "nav", "vwap"}


@dataclass(frozen=True)
class Records:
    columns: dict[str, pa.Array]
    rows: np.ndarray
    ragged: np.ndarray | None = None  # which rows have more or fewer cells than the header


@dataclass
class Layout:
    sheet: Sheet
    header: int
    vocabulary: Vocabulary
    reading: ReadOptions
    log: FaultLog
    sources: dict[str, Source] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    securities: dict[int, str] = field(default_factory=dict)  # where each has its own column
    unterminated: bool = False

    def __post_init__(self) -> None:
        self.table = self.vocabulary.table
        self.headers = [cell.removesuffix(EXACT) for cell in self.sheet.head[self.header]]
        self._only: list[Records] | None = None
        # A partitioned dataset keeps columns in its folders' names: prices/date=2024-01-02/.
        for name, value in re.findall(r"/(\w+)=([^/]+)(?=/)", self.log.file):
            self.constants[snake_case(name)] = unquote(value)
        self.constants |= {snake_case(k): spell(v) for k, v in self.reading.constants.items()}
        if not (self.table.name == "prices" and self._has_column_per_security()):
            self._name_columns()
        titles = " ".join(cell for cells in self.sheet.head[: self.header] for cell in cells)
        if not self.reading.scale and (unit := _UNIT_IN_TITLE.search(titles)):
            message = f"a title says {shown(unit[0])}, and the numbers are read as they stand"
            self.log.warn(
                FileCode.UNIT_IN_TITLE, message, f"Set `scale` for them in {SETTINGS_FILE}."
            )

    def records(self) -> Iterator[Records]:
        """May be called again, to look ahead. A file of one chunk is parsed only once."""
        if self._only is not None:
            yield from self._only
            return
        for count, chunk in enumerate(self.sheet.chunks(self.header, len(self.headers))):
            is_only = chunk.last and not count
            if chunk.last:
                chunk = self._ending(chunk)
            parts = self._melted(chunk) if self.securities else self._named(chunk)
            if is_only:
                self._only = list(parts)
            yield from self._only or parts

    def _name_columns(self) -> None:
        self.sources = self.vocabulary.sources(self.headers, self.log)
        date = self.table.by_name.get(self.table.date or "")
        if date and date.required and date.name not in self._given() and self._unnamed_dates():
            self.sources[date.name] = Source(self.headers.index(""))
        if self.table.name == "prices" and "/" in self.log.file and "close" in self.sources:
            self._take_id_from_name()
        missing = [c.name for c in self.table.columns if c.required and c.name not in self._given()]
        if missing:
            row = self.header + 1 if self.sheet.has_titles else None
            raise missing_columns(missing, self.headers, row)
        if (
            self.table.name == "prices"
            and list(map(normalise_header, self.headers))[:7] == _YAHOO_HEADER
        ):
            message = "has Yahoo's layout, whose Close is already adjusted for splits"
            remedy = (
                "That does no harm if there was no split; `index-pipeline import` can undo one."
            )
            self.log.warn(FileCode.ADJUSTED_PRICES, message, remedy)

    def _given(self) -> set[str]:
        return {*self.sources, *self.constants}

    def _unnamed_dates(self) -> bool:
        return "" in (self.headers[:1] if self.sheet.has_titles else self.headers)

    def _take_id_from_name(self) -> None:
        if "security_id" not in self._given():
            self.constants["security_id"] = stem_of(self.log.file).strip()

    def _has_column_per_security(self) -> bool:
        dates: list[int] = []
        securities: dict[int, str] = {}
        words = 0
        for place, header in enumerate(self.headers):
            meanings = self.vocabulary.meanings(header)
            column = meanings[0][0] if meanings else None
            # DAY, LOW, OPEN and ID are tickers as well as headers.
            may_be_ticker = header.isupper() and len(header) <= 4
            if self.vocabulary.is_mapped(header) and column not in self.table.by_name:
                if column:
                    securities[place] = str(self.reading.columns.get(header, column))
            elif column == "date" and not (dates and may_be_ticker):
                dates.append(place)
            elif (
                column
                or normalise_header(header) in _FIELDS
                or _ADJUSTED.match(normalise_header(header))
            ):
                if column == "close" or not may_be_ticker:
                    return False
                securities[place] = header
                words += 1
            elif header:
                securities[place] = header
        if not dates and self._unnamed_dates():
            dates = [self.headers.index("")]
        if len(dates) != 1 or not securities or "security_id" in self.constants:
            return False
        if 2 * words > len(securities):
            return False
        self.sources, self.securities = {"date": Source(dates[0])}, securities
        return True

    def _ending(self, chunk: Chunk) -> Chunk:
        body = without_footer(chunk)
        date = self.table.by_name.get(self.table.date or "")
        # With no date to tell a row from a note, a note right under the rows could be one.
        if (
            len(body) < len(chunk)
            and not (date and date.required)
            and any(note := chunk.cells(len(body)))
        ):
            message = f"row {chunk.rows[len(body)]} is taken for a footer: {shown(' '.join(note))}"
            self.log.warn(
                FileCode.FOOTER,
                message,
                "If it is data, fill it in; else put a blank row above it.",
            )
        if chunk.unterminated:
            self.unterminated = True
            if self.reading.final_newline:
                raise unfinished("it does not end with a line break", int(chunk.rows[-1]))
            if len(body) == len(chunk):
                last = len(self.headers) - 1
                prices = [self.sources.get(name) for name in ("close", "usd_per_unit")]
                refuse_cut_off(chunk, Source(last) in prices or last in self.securities)
        return body

    def _ragged(self, chunk: Chunk) -> np.ndarray | None:
        ragged = self._shifted(chunk)
        if chunk.widths is None or chunk.overflows is None:
            return ragged
        ragged = chunk.overflows if ragged is None else ragged | chunk.overflows
        if self.table.name in _FULL_ROWS:
            named = max((place + 1 for place, name in enumerate(self.headers) if name), default=0)
            # Some programs end each line with a delimiter; but 1,234 unquoted looks the same.
            usual = np.bincount(chunk.widths[chunk.widths > 0], minlength=1).argmax()
            has_points = any(b"." in bytes_of(column) for column in chunk.columns)
            widest = max(
                len(self.headers), int(usual) if has_points or self.sheet.usual_mark is None else 0
            )
            ragged = ragged | (chunk.widths < named) | (chunk.widths > widest)
        return ragged

    def _shifted(self, chunk: Chunk) -> np.ndarray | None:
        """Rows of a comma-separated file with a number right after the last header."""
        named = max((place + 1 for place, name in enumerate(self.headers) if name), default=0)
        if named == len(self.headers) or not (self.sheet.has_titles and self.sheet.usual_mark):
            return None
        return mask(pc.match_substring_regex(chunk.columns[named], r"^\s*[\d.]+\s*$"))

    def _named(self, chunk: Chunk) -> Iterator[Records]:
        columns = {name: tidy(chunk.columns[source.place]) for name, source in self.sources.items()}
        rows, ragged = chunk.rows, self._ragged(chunk)
        self._warn_of_unnamed(chunk)
        skipped = np.zeros(len(rows), bool)
        if all(column.null_count for column in columns.values()):
            skipped |= np.logical_and.reduce([mask(c.is_null()) for c in columns.values()])
        if self.sheet.has_titles:
            skipped |= self._repeated_headers(columns, len(rows))
        if skipped.any():
            columns = {name: column.filter(~skipped) for name, column in columns.items()}
            rows, ragged = rows[~skipped], None if ragged is None else ragged[~skipped]
        for name, value in self.constants.items():
            if name not in columns:
                columns[name] = pa.repeat(pa.scalar(value or None, pa.string()), len(rows))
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

    def _melted(self, chunk: Chunk) -> Iterator[Records]:
        self._warn_of_unnamed(chunk)
        dates, ragged = tidy(chunk.columns[self.sources["date"].place]), self._ragged(chunk)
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
