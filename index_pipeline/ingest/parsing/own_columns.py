"""Columns that no table declares. Rulebooks can use them, so they are kept in one spelling."""

from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.parsing.cells import (
    as_text,
    as_written,
    by_value,
    is_text,
    without_null_markers,
)
from index_pipeline.ingest.parsing.columns import Converter, is_numeric
from index_pipeline.ingest.parsing.dates import is_date

_Kind = Literal["number", "date", "flag", "text"]
# Leading zeros, and more digits than a float holds, make a code and not a number.
_CODE = r"^'?(0\d|\d{16,}$|=)"


class OwnColumns:
    def __init__(self, converter: Converter, keeps_numbers: bool, log: FaultLog) -> None:
        self._converter = converter
        self._keeps_numbers = keeps_numbers  # as float64; else they become text too
        self._log = log
        self._kinds: dict[str, _Kind] = {}

    def convert(self, name: str, cells: pa.Array) -> pa.Array:
        if name not in self._kinds:
            self._kinds[name] = self._kind(name, cells)
        if self._kinds[name] == "date":
            return self._converter.dates(name, cells)[0].cast(pa.string())
        if self._kinds[name] == "flag":
            return pc.utf8_lower(without_null_markers(as_text(cells), nan=True))
        if self._kinds[name] == "text":
            return as_written(as_text(cells))
        numbers = self._converter.numbers(name, cells, "%")[0]
        return numbers if self._keeps_numbers else by_value(numbers, _canonical, pa.string())

    def _kind(self, name: str, cells: pa.Array) -> _Kind:
        if is_numeric(cells):
            exact = self._keeps_numbers or name in self._converter.reading.scale
            return "text" if pa.types.is_integer(cells.type) and not exact else "number"
        if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
            return "date"
        if not is_text(cells):
            return "text"
        kinds: set[_Kind] = set()
        try:
            for text in self._converter.conventions.texts(name):
                text = without_null_markers(text, nan=True).drop_null()
                if len(text):
                    kinds.add(self._kind_of_text(name, text))
                if "text" in kinds or len(kinds) > 1:
                    return "text"
        except FileFault as fault:
            if fault.column != name:
                raise
            self._log.warn(fault.code, f"is kept as text: {fault.message}", fault.remedy, name)
            return "text"
        return kinds.pop() if kinds else "text"

    def _kind_of_text(self, name: str, text: pa.Array) -> _Kind:
        first = text[0].as_py()
        if not any(character.isdigit() for character in first):
            is_flag = not pc.is_in(pc.utf8_lower(text), pa.array(["true", "false"])).false_count
            return "flag" if is_flag else "text"
        if is_date(first):
            return "text" if self._converter.dates(name, text)[1] else "date"
        if pc.match_substring_regex(text, _CODE).true_count:
            return "text"
        return "text" if self._converter.numbers(name, text, "%")[1] else "number"


def _canonical(number: float) -> str:
    return repr(number).removesuffix(".0")
