"""The end of a file: footers to leave out, and signs that it is cut off."""

import re

import numpy as np
import pyarrow.compute as pc

from index_pipeline.ingest.dates import is_date
from index_pipeline.ingest.faults import mask, unfinished
from index_pipeline.ingest.sheets import PADDING, Chunk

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
    """The last chunk, less the totals and notes below its last row of data."""
    end = len(chunk)
    if not end or ((cells := chunk.cells(end - 1)) and any(cells) and not _is_note(cells)):
        return chunk
    filled = np.zeros(end, bool)
    for column in chunk.columns:
        filled |= mask(pc.not_equal(pc.utf8_trim(column, PADDING), ""))
    places = np.flatnonzero(filled)[-_MAX_FOOTER_ROWS:].tolist()
    while places and _is_note(chunk.cells(places[-1])):
        places.pop()
    if not places and filled.sum() > _MAX_FOOTER_ROWS:
        return chunk  # so many notes are rows that we misjudge; let each be reported
    return chunk.part(0, places[-1] + 1 if places else 0)


def refuse_cut_off(chunk: Chunk, ends_in_price: bool) -> None:
    """For a chunk whose last line has no line break, which many whole files lack too."""
    row = int(chunk.rows[-1])
    otherwise = "If it is whole, end it with a line break."
    if chunk.widths is not None:
        usual = chunk.widths[:-1][chunk.widths[:-1] > 0][-_ROWS_TO_COMPARE:]
        if chunk.widths[-1] < (usual.min() if len(usual) else len(chunk.columns)):
            raise unfinished("its last line is short", row, otherwise)
    if ends_in_price and len(chunk) > 10:
        values = chunk.columns[-1][-_ROWS_TO_COMPARE:].to_pylist()
        *before, last = [len(re.sub(r"^.*[.,]|^[^.,]*$", "", value)) for value in values]
        if last < min(before):
            raise unfinished("its last number has fewer decimals than all before", row, otherwise)


def _is_note(cells: list[str]) -> bool:
    first, *others = [cell for cell in cells if cell] or [""]
    if is_date(first) or re.match(r"\d+[-/.]\d", first):
        return False
    is_phrase = bool(re.search(r"\w\W* \W*\w|:", first))
    if _LABEL.match(first):
        if is_phrase or not first[0].isalpha():
            return len(others) < 2 or not any(map(is_date, others))
        # TOTAL, SUM and NOTE are tickers too, whose rows have a date or words beside them.
        only_numbers = all(re.fullmatch(r"[-+$€£\d.,%' e]+", c) and not is_date(c) for c in others)
        return only_numbers and (not first.isupper() or first in ("TOTAL", "END", "EOF"))
    words = len(first.split())
    if others:
        return words >= 8 and not any(map(is_date, others))  # a sentence, split at its commas
    return words >= 4 or (is_phrase and len(cells) >= 3)
