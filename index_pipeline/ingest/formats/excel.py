"""Excel workbooks in its binary and zipped formats: xls, xlsx and xlsm."""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.formats.sheet import cell_to_text
from index_pipeline.ingest.formats.worksheet import (
    MergedCell,
    Worksheet,
    sheets_to_read,
    warn_of_error_cell,
    worksheet,
)
from index_pipeline.ingest.settings import ReadOptions

# Cells that are only formatted close at once, and take no memory.
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_NO_RESULT = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_ERROR = re.compile(rb'<c r="(\w+)"[^>]*t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]*)</v>')
# In a binary workbook: a constant's record or a formula's, with a row, a column, a style and then
# the code of any error but #N/A.
_BINARY_ERROR = re.compile(
    rb"\x05\x02\x08\0(?P<constant>....)..[\0\x07\x0f\x17\x1d\x24]\x01"
    rb"|\x06\0..(?P<formula>....)..\x02\0[\0\x07\x0f\x17\x1d\x24]...\xff\xff",
    re.DOTALL,
)


def worksheets(path: Path, options: ReadOptions, log: FaultLog) -> list[Worksheet]:
    """Read the sheet that the settings name, or else every visible one."""
    limits.enforce(path.stat().st_size, limits.MAX_WORKBOOK_BYTES, "bytes in a workbook")
    if zipfile.is_zipfile(path):
        _inspect(path, log)
    elif error_cell := _BINARY_ERROR.search(path.read_bytes()):
        row, column = struct.unpack("<HH", error_cell["constant"] or error_cell["formula"])
        warn_of_error_cell(f"row {row + 1}, column {column + 1} shows an error", log)
    try:
        # From an open file, calamine goes by the content and not by the suffix.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            visible = [
                sheet.name
                for sheet in book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
                and sheet.visible == SheetVisibleEnum.Visible
            ]
            names = sheets_to_read(book.sheet_names, visible, options)
            return [_worksheet(book.get_sheet_by_name(name), log) for name in names]
    except CalamineError as error:
        message = f"cannot be read as a workbook: {error}"
        remedy = "Save it again as xlsx, without a password."
        raise FileFault(FileCode.UNREADABLE_FILE, message, remedy) from error


def _worksheet(sheet: CalamineSheet, log: FaultLog) -> Worksheet:
    rows = [[cell_to_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    merged = [
        MergedCell(range(top, bottom + 1), range(left, right + 1))
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
    ]
    return worksheet(sheet.name, rows, merged, log)


def _inspect(path: Path, log: FaultLog) -> None:
    """Looks ahead of calamine, which fills the whole used range and reads errors as blanks."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        expanded = sum(member.file_size for member in members)
        limits.enforce(expanded, limits.MAX_WORKBOOK_BYTES, "bytes in a workbook")
        limits.enforce_expansion(expanded, path.stat().st_size)
        cells = longest_text = 0
        for member in members:
            with archive.open(member) as xml:
                if "sharedstrings" in member.filename.lower():
                    for block in _blocks(xml, b"</si>"):
                        longest_text = max(longest_text, *map(len, block.split(b"</si>")))
                elif member.filename.lower().endswith(".xml"):
                    cells += _used_cells(xml, log)
            limits.enforce(cells, limits.MAX_WORKBOOK_CELLS, "cells in a workbook's used range")
    if longest_text > 2_000:  # every cell that shares it gets a copy
        limits.enforce(longest_text * cells, 4 * limits.MAX_WORKBOOK_BYTES, "bytes of shared text")


def _used_cells(xml: IO[bytes], log: FaultLog) -> int:
    height = width = 0
    for block in _blocks(xml, b"</row>"):
        found = _FILLED_CELL.findall(block)
        if found:
            height = max(height, *(int(row[:12]) for row in {row for _, row in found}))
            width = max(width, *map(_column_number, {letters for letters, _ in found}))
        if b"<f" in block and (formula := _NO_RESULT.search(block)):
            message = f"the formula in cell {formula[1].decode()} has no saved result"
            remedy = "Open the workbook in a spreadsheet program, and save it again."
            raise FileFault(FileCode.UNREADABLE_FILE, message, remedy)
        if b't="e"' in block and (error := _ERROR.search(block)):
            cell = error[1].decode()
            shows = error[2].decode(errors="replace")
            warn_of_error_cell(f"cell {cell} shows {shows}", log)
    return height * width


def _blocks(xml: IO[bytes], end: bytes) -> Iterator[bytes]:
    rest = b""
    while more := xml.read(2**22):
        block, found, rest = (rest + more).rpartition(end)
        if len(rest) > 2**24:
            block += found + rest
            rest = b""
        yield block
    yield rest


def _column_number(letters: bytes) -> int:
    """1 for A, 27 for AA. Eight letters are far past any limit, so no more are looked at."""
    number = 0
    for letter in letters.upper()[-8:]:
        number = 26 * number + letter - ord("A") + 1
    return number
