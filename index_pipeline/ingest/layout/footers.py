"""The end of a file: footers to leave out, and signs that it is cut off."""

import re

import numpy as np
import pyarrow.compute as pc

from index_pipeline.ingest.fault_log import mask, unfinished
from index_pipeline.ingest.formats.sheet import PADDING, Chunk
from index_pipeline.ingest.parsing.cells import SPREADSHEET_ERROR
from index_pipeline.ingest.parsing.dates import is_date

_MAX_FOOTER_ROWS = 100
_LABEL = re.compile(
    r"(grand |sub)?totals?\b|(sum|summe|gesamt|count|average|end|eof|trailer)\b"
    r"|(data )?(sources?|quelle|notes?|disclaimer|copyright|confidential|page|rows|records)\b"
    r"|(report )?(generated|exported|created|printed|downloaded|last updated|as of)\b"
    r"|[#©*(]|-{3}|={3}|`{3}|\d+ (rows|records|row\(s\))",
    re.IGNORECASE,
)
_ROWS_TO_COMPARE = 50


def without_footer(chunk: Chunk) -> Chunk:
    """Leave out the totals and notes below the last row of data, in a file's last chunk."""
    end = len(chunk)
    if not end:
        return chunk
    last_row = chunk.cells(end - 1)
    if any(last_row) and not _is_note(last_row):
        return chunk
    filled = np.zeros(end, bool)
    for column in chunk.columns:
        filled |= mask(pc.not_equal(pc.utf8_trim(column, PADDING), ""))
    places = np.flatnonzero(filled)[-_MAX_FOOTER_ROWS:].tolist()
    while places and _is_note(chunk.cells(places[-1])):
        places.pop()
    if not places and filled.sum() > _MAX_FOOTER_ROWS:
        return chunk  # so many notes are rows that we misjudge; let each be reported
    return chunk.where(slice(places[-1] + 1 if places else 0))


def refuse_cut_off(chunk: Chunk, ends_in_price: bool) -> None:
    """Refuse a file whose last line looks cut off.

    It is called when that line has no line break. That alone proves nothing, since many whole files
    lack one too.
    """
    row = int(chunk.rows[-1])
    otherwise = "If it is whole, end it with a line break."
    if chunk.widths is not None:
        usual = chunk.widths[:-1][chunk.widths[:-1] > 0][-_ROWS_TO_COMPARE:]
        if chunk.widths[-1] < (usual.min() if len(usual) else len(chunk.columns)):
            raise unfinished("its last line is short", row, otherwise)
    if ends_in_price and len(chunk) > 10:
        values = chunk.columns[-1][-_ROWS_TO_COMPARE:].to_pylist()
        *before, last = map(_count_decimals, values)
        if last < min(before):
            raise unfinished("its last number has fewer decimals than those above", row, otherwise)


def _count_decimals(number: str) -> int:
    return len(re.sub(r"^.*[.,]|^[^.,]*$", "", number))


def _is_note(cells: list[str]) -> bool:
    """Whether a row at the end of a file is a total or a note, and not data.

    TOTAL, PAGE LN and Source Capital are securities too, so the other cells count as well.
    """
    first, *others = [cell for cell in cells if cell] or [""]
    if is_date(first) or re.match(r"\d+[-/.]\d", first):
        return False
    if others and re.match(f"{SPREADSHEET_ERROR}|#N/A$", first):  # a lost cell, and no comment
        return False
    words = len(first.split())
    is_label = bool(_LABEL.match(first))
    if not others:
        is_ticker = words == 1 and first.isupper() and first not in ("TOTAL", "END", "EOF")
        return (is_label and not is_ticker) or words >= 4 or (words > 1 and len(cells) >= 3)
    if any(is_date(cell) or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in others):
        return (
            is_label and len(others) == 1 and (":" in first or (words > 1 and not first.isupper()))
        )
    if not is_label:
        return words >= 8  # a sentence, split at its commas
    is_sum = all(re.fullmatch(r"[-+$€£\d.,%' e]+", cell) for cell in others)
    return is_sum or ":" in first or not first[0].isalpha() or words >= 4
