"""Stores the columns that no table declares: the user's own.

A file is loaded once for every rulebook, so the kind that a rulebook declares is not known here.
But the file's decimal mark, date order and `scale` are known only here. So a column that is all
numbers or all dates is stored in one plain spelling, and any other as it is written.
`declared_kinds` gives the stored values their meaning.
"""

from enum import Enum, auto

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.findings.codes.files import FileCode
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.parsing.cells import (
    as_text,
    as_written,
    by_value,
    is_text,
    without_null_markers,
)
from index_pipeline.ingest.parsing.columns import ColumnParser, is_numeric
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.parsing.numbers import Units

# Leading zeros, and more digits than a float holds, make an identifier and not a number.
_IDENTIFIER = r"^'?(0\d|\d{16,}$|=)"


class _Content(Enum):
    """What all the cells of a column look like, which decides how they are stored."""

    NUMBERS = auto()
    DATES = auto()
    TRUE_OR_FALSE = auto()
    TEXT = auto()


class OwnColumns:
    """Brings the user's own columns of one file into the spelling in which they are stored."""

    def __init__(self, parser: ColumnParser, keeps_numbers: bool, log: FaultLog) -> None:
        self._parser = parser
        self._keeps_numbers = keeps_numbers  # as float64; else they become text too
        self._log = log
        self._contents: dict[str, _Content] = {}

    def convert(self, name: str, cells: pa.Array) -> pa.Array:
        """One batch of a column, as it is stored. The whole file decides on the spelling."""
        if name not in self._contents:
            self._contents[name] = self._content(name, cells)
        if self._contents[name] is _Content.DATES:
            dates, _ = self._parser.dates(name, cells)
            return dates.cast(pa.string())
        if self._contents[name] is _Content.TRUE_OR_FALSE:
            return pc.utf8_lower(without_null_markers(as_text(cells), nan=True))
        if self._contents[name] is _Content.TEXT:
            return as_written(as_text(cells))
        numbers, _ = self._parser.numbers(name, cells, Units.PERCENT)
        return numbers if self._keeps_numbers else by_value(numbers, _plain_text, pa.string())

    def _content(self, name: str, cells: pa.Array) -> _Content:
        if is_numeric(cells):
            must_be_number = self._keeps_numbers or name in self._parser.options.scale
            return (
                _Content.TEXT
                if pa.types.is_integer(cells.type) and not must_be_number
                else _Content.NUMBERS
            )
        if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
            return _Content.DATES
        if not is_text(cells):
            return _Content.TEXT
        contents: set[_Content] = set()
        try:
            for text in self._parser.conventions.texts(name):
                text = without_null_markers(text, nan=True).drop_null()
                if len(text):
                    contents.add(self._content_of_text(name, text))
                if _Content.TEXT in contents or len(contents) > 1:
                    return _Content.TEXT
        except FileFault as fault:
            if fault.column != name:
                raise
            self._log.warn(
                FileCode(fault.code), f"is kept as text: {fault.message}", fault.remedy, name
            )
            return _Content.TEXT
        return contents.pop() if contents else _Content.TEXT

    def _content_of_text(self, name: str, text: pa.Array) -> _Content:
        first = text[0].as_py()
        if not any(character.isdigit() for character in first):
            is_true_or_false = pc.is_in(pc.utf8_lower(text), pa.array(["true", "false"]))
            return _Content.TEXT if is_true_or_false.false_count else _Content.TRUE_OR_FALSE
        if is_date(first):
            _, fault = self._parser.dates(name, text)
            return _Content.TEXT if fault else _Content.DATES
        if pc.match_substring_regex(text, _IDENTIFIER).true_count:
            return _Content.TEXT
        _, fault = self._parser.numbers(name, text, Units.PERCENT)
        return _Content.TEXT if fault else _Content.NUMBERS


def _plain_text(number: float) -> str:
    return repr(number).removesuffix(".0")
