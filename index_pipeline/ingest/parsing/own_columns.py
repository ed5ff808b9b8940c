"""Stores the columns that no table declares: the user's own.

A file is loaded once for every rulebook, so the kind that a rulebook declares is not known here,
and each cell is stored as it is written. But the file's decimal mark, date order and `scale` are
known only here. Where a cell needs them to be understood, its plain spelling is stored behind it.
`declared_kinds` takes the one or the other.
"""

import re
from enum import Enum, auto

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.schema.table import Kind
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.parsing.cells import (
    as_text,
    as_written,
    by_value,
    cast_if_all_can,
    is_text,
    without_null_markers,
)
from index_pipeline.ingest.parsing.columns import ColumnParser, is_numeric
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.parsing.declared_kinds import PARSERS, with_plain_spelling
from index_pipeline.ingest.parsing.numbers import Units

# In a table of millions of rows, columns with these words in their names are stored as numbers.
_MEASURE = re.compile(
    r"(^|_)(open|high|low|close|adjclose|last|price|bid|ask|vwap|volume|turnover|trades|return"
    r"|change|cap|shares|dividends?|splits?)(_|$)"
)
_UNREADABLE = "?"  # the plain spelling of a cell that must be a number and is not one


class _Content(Enum):
    """What all the cells of a column look like, which decides how they are stored."""

    NUMBERS = auto()
    DATES = auto()
    TEXT = auto()


class OwnColumns:
    """Brings the user's own columns of one file into the form in which they are stored."""

    def __init__(self, parser: ColumnParser, keeps_numbers: bool, log: FaultLog) -> None:
        self._parser = parser
        self._keeps_numbers = keeps_numbers  # measures, as float64; else all become text
        self._log = log
        self._contents: dict[str, _Content] = {}

    def convert(self, name: str, cells: pa.Array) -> pa.Array:
        """One batch of a column, as it is stored. The whole file decides on its content."""
        cells = self._parser.replaced(name, cells)
        if name not in self._contents:
            self._contents[name] = self._content(name, cells)
        content = self._contents[name]
        if content is _Content.DATES:
            dates, _ = self._parser.dates(name, cells)
            if not is_text(cells):
                return dates.cast(pa.string())
            return _as_stored(cells, dates, "date")
        if content is _Content.TEXT and self._parser.scale_of(name) is None:
            return as_written(as_text(cells))
        numbers, _ = self._parser.numbers(name, cells, Units.PERCENT)
        is_measure = pa.types.is_floating(cells.type) or _MEASURE.search(name)
        if self._keeps_numbers and content is _Content.NUMBERS and is_measure:
            return numbers
        return _as_stored(cells, numbers, "number")

    def _content(self, name: str, cells: pa.Array) -> _Content:
        if is_numeric(cells):
            return _Content.NUMBERS
        if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
            return _Content.DATES
        if not is_text(cells):
            return _Content.TEXT
        contents: set[_Content] = set()
        try:
            for text in self._parser.conventions.texts(name):
                text = self._parser.replaced(name, text)
                text = without_null_markers(text, nan=True).drop_null()
                if len(text):
                    contents.add(self._content_of_text(name, text))
                if _Content.TEXT in contents or len(contents) > 1:
                    return _Content.TEXT
        except FileFault as fault:
            if fault.column != name or self._parser.scale_of(name):
                raise
            self._log.warn(
                FileCode(fault.code), f"is kept as text: {fault.message}", fault.remedy, name
            )
            return _Content.TEXT
        return contents.pop() if contents else _Content.TEXT

    def _content_of_text(self, name: str, text: pa.Array) -> _Content:
        first = text[0].as_py()
        if not any(character.isdigit() for character in first):
            return _Content.TEXT
        if is_date(first):
            _, fault = self._parser.dates(name, text)
            return _Content.TEXT if fault else _Content.DATES
        _, fault = self._parser.numbers(name, text, Units.PERCENT)
        return _Content.TEXT if fault else _Content.NUMBERS


def _as_stored(cells: pa.Array, values: pa.Array, kind: Kind) -> pa.Array:
    """The cells as written, with their `values` behind those that alone would read otherwise."""
    written = as_written(as_text(cells))
    filled = without_null_markers(written, nan=True)
    read_plainly = cast_if_all_can(filled, pa.float64())
    if read_plainly is not None and read_plainly.equals(values):
        return written  # the usual case, and several times as quick
    distinct = filled.unique().drop_null()
    read_alone = PARSERS[kind](distinct).take(pc.index_in(filled, distinct))
    reads_the_same = pc.equal(read_alone, values).fill_null(False)
    needs_spelling = pc.and_not(filled.is_valid(), reads_the_same)
    if not needs_spelling.true_count:
        return written
    plain = by_value(values, lambda value: str(value).removesuffix(".0"), pa.string())
    both = with_plain_spelling(written, plain.fill_null(_UNREADABLE))
    return pc.if_else(needs_spelling, both, written)
