"""Excel's XML workbooks (SpreadsheetML 2003), which iShares offers under names that end in .xls.

Such downloads are often not well-formed XML: they have several byte-order marks, bare ampersands,
HTML's entities, or styles whose tags do not match. So the worksheets are cut out and their
ampersands mended, and only then are they parsed. No document type or entity is ever declared to
the parser.
"""

import codecs
import contextlib
import html
import html.entities
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, unfinished
from index_pipeline.ingest.formats.sheet import cell_to_text
from index_pipeline.ingest.formats.worksheet import (
    MergedCell,
    Worksheet,
    sheets_to_read,
    warn_of_error_cell,
    worksheet,
)
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

_NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_SHEET_START = re.compile(r"<(?:\w+:)?Worksheet\s")
_SHEET_END = re.compile(r"</(?:\w+:)?Worksheet\s*>")
_WORKBOOK_END = re.compile(r"</(?:\w+:)?Workbook\s*>")
_AMPERSAND = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!#\d+;|#x[0-9a-fA-F]+;)(\w+;)?", re.DOTALL)
_SAVE_AGAIN = "Open the workbook in a spreadsheet program, and save it as xlsx."


@dataclass
class _SheetContent:
    """What one worksheet's XML holds."""

    name: str = ""
    is_visible: bool = True
    rows: list[list[str]] = field(default_factory=list)
    merged: list[MergedCell] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # cells that show an error, in words


def is_xml_workbook(start: bytes) -> bool:
    """Tell from a file's first few thousand bytes whether it is an XML workbook."""
    text = start.replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()
    # Excel's web pages name the namespace too, but their root is <html>.
    has_root = re.search(r"<(\w+:)?Workbook\s", text) and "<html" not in text.lower()
    return text.startswith("<") and _NAMESPACE in text and bool(has_root)


def xml_worksheets(path: Path, options: ReadOptions, log: FaultLog) -> list[Worksheet]:
    """Read the sheet that the settings name, or else every visible one."""
    limits.enforce(path.stat().st_size, limits.MAX_WORKBOOK_BYTES, "bytes in a workbook")
    text = _decoded(path.read_bytes(), options)
    if not _WORKBOOK_END.search(text):
        raise unfinished("the workbook's closing tag is missing")
    contents: dict[str, _SheetContent] = {}
    cells = position = 0
    while start := _SHEET_START.search(text, position):
        end = _SHEET_END.search(text, start.end())
        position = end.end() if end else len(text)
        content = _parsed(text[start.start() : position])
        contents[content.name or f"Sheet{len(contents) + 1}"] = content
        cells += len(content.rows) * max(map(len, content.rows), default=0)
        limits.enforce(cells, limits.MAX_WORKBOOK_CELLS, "cells in a workbook's used range")
    visible = [name for name, content in contents.items() if content.is_visible]
    sheets = []
    for name in sheets_to_read(list(contents), visible, options):
        content = contents[name]
        if content.errors:
            warn_of_error_cell(content.errors[0], log)
        sheets.append(worksheet(name, content.rows, content.merged, log))
    return sheets


def _decoded(content: bytes, options: ReadOptions) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", content)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    else:
        encoding = options.encoding or (declared[1].decode() if declared else "utf-8")
    try:
        return content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        remedy = f"Set `encoding` in {SETTINGS_FILE}. Or: {_SAVE_AGAIN}"
        message = f"is not text in the encoding {encoding}"
        raise FileFault(FileCode.UNKNOWN_ENCODING, message, remedy) from error


def _mended(ampersand: re.Match[str]) -> str:
    """What XML has for a bare ampersand or a named entity."""
    if ampersand[0].startswith("<"):
        return ampersand[0]  # in a CDATA section, an ampersand stands for itself
    return html.escape(html.entities.html5.get(ampersand[1] or "", ampersand[0]))


def _parsed(xml: str) -> _SheetContent:
    reader = _SheetReader()
    parser = expat.ParserCreate()
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.add_text
    try:
        parser.Parse(_AMPERSAND.sub(_mended, xml), True)
    except (expat.ExpatError, ValueError) as error:
        message = f"the sheet '{reader.content.name}' cannot be read: {error}"
        raise FileFault(FileCode.UNREADABLE_FILE, message, _SAVE_AGAIN) from error
    return reader.content


class _SheetReader:
    """Follows the parser through one worksheet. Rows and columns are counted from 0."""

    def __init__(self) -> None:
        self.content = _SheetContent()
        self._open: list[str] = []  # the elements around the parser's position
        self._text: list[str] = []
        self._type = ""
        self._row = self._next_row = 0
        self._column = self._next_column = 0
        self._width = 0
        self._awaits_result = False  # of the cell's formula

    def start(self, tag: str, prefixed: dict[str, str]) -> None:
        """Take note of an opening tag."""
        name = _without_prefix(tag)
        attributes = {_without_prefix(key): value for key, value in prefixed.items()}
        self._open.append(name)
        if name == "Worksheet":
            self.content.name = attributes.get("Name", "")
        elif name == "Row":
            self._row = _place(attributes, self._next_row)
            self._next_row = self._row + 1 + _count(attributes, "Span")
            self._next_column = 0
        elif name == "Cell":
            self._start_cell(attributes)
        elif name in ("Data", "Visible"):
            self._type = attributes.get("Type", "")
            self._text = []

    def add_text(self, text: str) -> None:
        """Keep text, which may come in pieces, as that of a cell with several fonts does."""
        self._text.append(text)

    def end(self, _tag: str) -> None:
        """Take note of a closing tag."""
        name = self._open.pop()
        if name == "Data" and self._open[-1] == "Cell":  # a comment has a Data of its own
            self._awaits_result = False
            self._store(self._value("".join(self._text)))
        elif name == "Cell" and self._awaits_result:
            message = f"the formula in {self._where()} has no saved result"
            raise FileFault(FileCode.UNREADABLE_FILE, message, _SAVE_AGAIN)
        elif name == "Visible":
            self.content.is_visible = "Hidden" not in "".join(self._text)

    def _start_cell(self, attributes: dict[str, str]) -> None:
        self._column = _place(attributes, self._next_column)
        self._next_column = self._column + 1 + _count(attributes, "MergeAcross")
        self._awaits_result = "Formula" in attributes
        rows = range(self._row, self._row + 1 + _count(attributes, "MergeDown"))
        columns = range(self._column, self._next_column)
        if rows.stop > rows.start + 1 or columns.stop > columns.start + 1:
            self.content.merged.append(MergedCell(rows, columns))

    def _value(self, text: str) -> str:
        if self._type == "Number":
            with contextlib.suppress(ValueError):  # iShares writes -- and 1,234.5 as numbers too
                return cell_to_text(float(text))
        elif self._type == "DateTime":
            return re.sub(r"T00:00:00(\.0+)?$", "", text.strip())
        elif self._type == "Boolean":
            return cell_to_text(text.strip().lower() in ("1", "true"))
        elif self._type == "Error":
            if text != "#N/A":
                self.content.errors.append(f"{self._where()} shows {text}")
            return ""
        return cell_to_text(text)

    def _store(self, value: str) -> None:
        if not value:
            return
        rows = self.content.rows
        self._width = max(self._width, self._column + 1)
        cells = (self._row + 1) * self._width
        limits.enforce(cells, limits.MAX_WORKBOOK_CELLS, "cells in a workbook's used range")
        rows.extend([] for _ in range(len(rows), self._row + 1))
        rows[self._row] += [""] * (self._column - len(rows[self._row]))
        rows[self._row].append(value)

    def _where(self) -> str:
        return f"row {self._row + 1}, column {self._column + 1}"


def _without_prefix(name: str) -> str:
    return name.rpartition(":")[2]


def _place(attributes: dict[str, str], following: int) -> int:
    """A row or a cell follows the one before it, unless its Index skips some."""
    place = int(attributes.get("Index", following + 1)) - 1
    if place < following:
        raise ValueError("its rows or cells overlap")
    return place


def _count(attributes: dict[str, str], name: str) -> int:
    return max(int(attributes.get(name, 0)), 0)
