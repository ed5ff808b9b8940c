"""Delimited text: compressed or not, in any usual encoding."""

import bz2
import codecs
import csv
import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from index_pipeline.common.arrow import own_buffer
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, unfinished
from index_pipeline.ingest.formats.sheet import PADDING, Chunk, columns_of
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

BLOCK_BYTES = 16 * 2**20
_DELIMITERS = ",;\t|"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SET_ENCODING = f"Save it as UTF-8, or set `encoding` in {SETTINGS_FILE}, for example cp1250."


def text_sheets(path: Path, options: ReadOptions, log: FaultLog) -> list["TextSheet"]:
    """Open a text file as one sheet for each delimiter that it might have."""
    text = _DecodedFile(path, options, log)
    start = text.first_block()[: 2 * limits.MAX_LINE_BYTES].decode(errors="ignore")
    if not start.strip(PADDING):
        raise unfinished("it is empty", otherwise="A table with no rows still needs its header.")
    if re.match(r"\s*(<!doctype|<html|<\?xml|\[?\s*\{)", start, re.IGNORECASE):
        message = "holds a web page, XML or JSON, not a table"
        raise FileFault(
            FileCode.UNREADABLE_FILE, message, "Download or save it again as CSV or xlsx."
        )
    return [
        TextSheet(text, delimiter, *_first_rows(start, delimiter))
        for delimiter in options.delimiter or _possible_delimiters(start)
    ]


def _possible_delimiters(start: str) -> list[str]:
    declared = re.match(r'"?sep=(.)"?\r?\n', start)  # Excel's own hint
    if declared:
        return [declared[1]]
    return [mark for mark in _DELIMITERS if mark in start[:200_000]] or [","]


def _first_rows(start: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows among which the header is, and the line on which each of them ends."""
    rows = []
    last_lines = []
    reader = _csv_reader(start, delimiter, strict=False)
    try:
        for cells in islice(reader, limits.MAX_TITLE_ROWS + 2):
            rows.append([cell.strip(PADDING) for cell in cells])
            last_lines.append(reader.line_num)
    except csv.Error:
        pass  # under the wrong delimiter; under the right one, `chunks` reports it
    return rows, last_lines


def _csv_reader(text: str, delimiter: str, strict: bool) -> Any:
    lines = io.StringIO(text, newline="\n")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


class TextSheet:
    """A text file as a `Sheet`, split at one delimiter."""

    name = ""
    has_titles = True

    def __init__(
        self, text: "_DecodedFile", delimiter: str, head: list[list[str]], last_lines: list[int]
    ) -> None:
        self._text = text
        self._delimiter = delimiter
        # Spreadsheets that write decimal commas write semicolons or tabs.
        self.usual_mark = None if delimiter in ";\t" else "."
        self.head = head
        self._last_lines = last_lines  # on which each row of the head ends

    def grid(self) -> list[list[str]]:
        """All rows at once."""
        rows: list[list[str]] = []
        cells = 0
        for block, last in self._text.blocks():
            cells += block.count(b"\n") + block.count(self._delimiter.encode())
            limits.enforce(cells, limits.MAX_WORKBOOK_CELLS, "cells")
            parsed = self._parse(block, len(rows) + 1, last)
            rows += [[cell.strip(PADDING) for cell in row] for row in parsed]
        return rows

    def chunks(self, header: int, width: int) -> Iterator[Chunk]:
        """The rows below the header, in chunks of bounded size."""
        row = header + 2
        lines_to_skip = self._last_lines[header]
        max_lines = max(min(limits.BATCH_ROWS, limits.BATCH_CELLS // width), 1)
        for block, last_block in self._text.blocks():
            if lines_to_skip:
                block = b"".join(block.split(b"\n", lines_to_skip)[lines_to_skip:])
                lines_to_skip = 0
            for piece, lines, last in _pieces(block, max_lines, last_block):
                columns = self._parse_quickly(piece, lines, width)
                widths = overflows = None
                if columns is None:
                    rows = self._parse(piece, row, last)
                    columns = columns_of([cells[:width] for cells in rows], width)
                    widths = np.array([len(cells) for cells in rows], dtype=np.int64)
                    overflows = np.array([bool("".join(r[width:]).strip()) for r in rows], bool)
                numbers = np.arange(row, row + len(columns[0]), dtype=np.int32)
                row += len(numbers)
                limits.enforce(row, limits.MAX_ROWS, "rows")
                unterminated = last and bool(piece) and not piece.endswith(b"\n")
                yield Chunk(columns, numbers, widths, overflows, last, unterminated)

    def _parse_quickly(self, piece: bytes, lines: int, width: int) -> list[pa.Array] | None:
        """Arrow's parser, for text in which each line is one row of the header's width."""
        if b'"' in piece and (b' "' in piece or _has_odd_quotes(piece)):
            return None
        names = [str(place) for place in range(width)]
        try:
            table = arrow_csv.read_csv(
                own_buffer(piece),
                arrow_csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES // 2),
                arrow_csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [c.combine_chunks() for c in table.columns] if len(table) == lines else None

    def _parse(self, piece: bytes, first_row: int, last: bool) -> list[list[str]]:
        text = piece.decode()
        try:
            return list(_csv_reader(text, self._delimiter, strict=True))
        except csv.Error:
            text = re.sub(rf'" +(?=[{re.escape(self._delimiter)}\r\n]|$)', '"', text)
        rows: list[list[str]] = []
        try:
            rows.extend(_csv_reader(text, self._delimiter, strict=True))
        except csv.Error as error:
            row = first_row + len(rows)
            if last and "end of data" in str(error):
                raise unfinished("a quotation mark is never closed", row) from error
            message = "a quotation mark is out of place, or a cell is far too long"
            remedy = 'Put the whole cell in quotation marks, and double those inside: "5"" disk".'
            raise FileFault(FileCode.UNREADABLE_FILE, message, remedy, row) from error
        return rows


def _has_odd_quotes(piece: bytes) -> bool:
    """Whether a quotation is open, or a digit follows it. Arrow would read "12"5 as 125."""
    content = np.frombuffer(piece + b"\n", np.uint8)
    marks = np.flatnonzero(content == ord('"'))
    return len(marks) % 2 == 1 or bool(
        np.isin(content[marks[1::2] + 1], list(b"0123456789.")).any()
    )


def _pieces(block: bytes, max_lines: int, last: bool) -> Iterator[tuple[bytes, int, bool]]:
    """The block in parts of about `max_lines` lines, each with its count of lines."""
    lines = block.count(b"\n")
    if not block.endswith(b"\n"):
        lines += 1
    cut = _line_end(block, len(block) // 2) if lines > max_lines else 0
    if not cut and last and lines > 50_000:  # so that a footer slows only the last few lines
        cut = _line_end(block, len(block) - len(block) // 50)
    if cut:
        yield from _pieces(block[:cut], max_lines, False)
        yield from _pieces(block[cut:], max_lines, last)
    else:
        yield block, lines, last


def _line_end(block: bytes, before: int) -> int:
    """Where the last whole row before a position ends; 0 if there is none."""
    end = fallback = block.rfind(b"\n", 0, before) + 1
    quotes = block.count(b'"', 0, end) if b'"' in block else 0
    for _ in range(1000):
        if quotes % 2 == 0:
            return end or fallback
        start = block.rfind(b"\n", 0, end - 1) + 1
        quotes -= block.count(b'"', start, end)
        end = start
    return fallback  # the odd mark is an inch sign, or a fault that the parser reports


class _DecodedFile:
    """A file as blocks of whole lines in UTF-8."""

    def __init__(self, path: Path, options: ReadOptions, log: FaultLog) -> None:
        self._path = path
        self._options = options
        self._log = log
        self._whole: bytes | None = None  # a file of one block is kept, and read only once

    def first_block(self) -> bytes:
        """The start of the file, in which its delimiter and header are looked for."""
        block, is_last = next(self._read())
        if is_last:
            self._whole = block
        return block

    def blocks(self) -> Iterator[tuple[bytes, bool]]:
        """Each block, and whether it is the last."""
        return self._read() if self._whole is None else iter([(self._whole, True)])

    def _read(self) -> Iterator[tuple[bytes, bool]]:
        rest = b""
        encoding = decoder = None
        first = True
        for raw, last in _decompressed(self._path):
            if first:
                encoding = self._encoding(raw)
                decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            try:
                block = rest + (decoder.decode(raw, last).encode() if decoder else raw)
            except UnicodeError as error:
                message = f"is cut off, or is not text in the encoding {encoding}"
                raise FileFault(FileCode.UNKNOWN_ENCODING, message, _SET_ENCODING) from error
            if first:
                block = block.removeprefix(codecs.BOM_UTF8)
                first = False
            if b"\r" in block:
                held = b"\r" if block.endswith(b"\r") and not last else b""
                block = block.removesuffix(held).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
                block = block.replace(b"\r", b"\n") + held
            _refuse_binary(block)
            cut = len(block) if last else _line_end(block, len(block))
            block, rest = block[:cut], block[cut:]
            if block or last:
                yield self._as_utf8(block.rstrip(b"\x1a")), last

    def _encoding(self, start: bytes) -> str | None:
        """None for UTF-8, which needs no decoding. A byte-order mark outranks the settings."""
        for mark, encoding in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return encoding
        if start[:2].count(0) == 1 and start[2:4].count(0) == 1:
            return "utf-16-be" if start[0] == 0 else "utf-16-le"
        return None if start.startswith(codecs.BOM_UTF8) else self._options.encoding

    def _as_utf8(self, block: bytes) -> bytes:
        if block.isascii() or _is_utf8(block):
            return block
        try:
            # Only the stray bytes, since a UTF-8 file may have been edited in an older program.
            text = block.decode(errors="surrogateescape")
            text = re.sub("[\udc80-\udcff]+", _as_windows_1252, text)
        except UnicodeDecodeError as error:
            message = "is neither UTF-8, UTF-16 nor Windows-1252"
            raise FileFault(FileCode.UNKNOWN_ENCODING, message, _SET_ENCODING) from error
        message = "is not UTF-8, and is read as Windows-1252; other alphabets come out garbled"
        self._log.warn(FileCode.ASSUMED_ENCODING, message, _SET_ENCODING)
        return text.encode()


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252")


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _refuse_binary(block: bytes) -> None:
    if block.endswith(b"\0"):
        raise unfinished("it ends in zero bytes")  # space that a download has reserved
    if b"\0" in block:
        raise FileFault(FileCode.UNREADABLE_FILE, "is not text: it holds zero bytes", _SET_ENCODING)
    start = 0
    while len(block) - start > limits.MAX_LINE_BYTES:
        end = block.rfind(b"\n", start, start + limits.MAX_LINE_BYTES + 1)
        if end < 0:
            limits.enforce(len(block) - start, limits.MAX_LINE_BYTES, "bytes in a line")
        start = end + 1


def _decompressed(path: Path) -> Iterator[tuple[bytes, bool]]:
    with ExitStack() as stack:
        packed = stack.enter_context(path.open("rb"))
        magic = packed.peek(10)[:10]
        stream: Any = packed
        if magic.startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.open(packed))
        elif re.match(rb"BZh\d1AY&SY", magic):
            stream = stack.enter_context(bz2.open(packed))
        elif magic.startswith(b"PK\3\4"):
            stream = stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(packed))))
        size = 0
        block = stream.read(BLOCK_BYTES)
        while True:
            size += len(block)
            limits.enforce(size, limits.MAX_FILE_BYTES, "bytes")
            limits.enforce_expansion(size, packed.tell())
            following = stream.read(BLOCK_BYTES) if len(block) == BLOCK_BYTES else b""
            yield block, not following
            if not following:
                return
            block = following


def _only_member(archive: zipfile.ZipFile) -> Any:
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    if len(members) != 1 or members[0].flag_bits & 1:
        message = "is an archive of several files, or has a password"
        raise FileFault(FileCode.UNREADABLE_FILE, message, "Unpack it.")
    limits.enforce_expansion(members[0].file_size, members[0].compress_size)
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FileFault(FileCode.UNREADABLE_FILE, "is packed by an unusual method", "Unpack it.")
    return archive.open(members[0])
