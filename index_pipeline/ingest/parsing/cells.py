"""Small operations on a column of cells."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.ingest.formats.sheet import PADDING, TYPED_NUMBER_SUFFIX, cell_to_text

# What vendors write for a missing value. Ids and names are never taken for one.
NULL_MARKERS = frozenset(
    spelling
    for marker in (
        *("-", "--", "\u2013", "\u2014", ".", "\\N", "<NA>", "NA", "N/A", "n.a.", "N/D", "NaT"),
        *("#N/A", "#N/A N/A", "#NV", "null", "None", "(null)", "nil"),
    )
    for spelling in (marker, marker.lower(), marker.upper(), marker.capitalize())
)
SPREADSHEET_ERROR = r"^#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)$"
NANS = frozenset(("NaN", "nan", "NAN", "Nan"))
_MARKERS = pa.array(sorted(NULL_MARKERS))
_MARKERS_AND_NANS = pa.array(sorted(NULL_MARKERS | NANS))
_EMPTY = pa.scalar("")
_NULL = pa.scalar(None, pa.string())


def is_text(values: pa.Array) -> bool:
    """Whether the column holds text, plain or dictionary-encoded."""
    return bool(values.type == pa.string() or pa.types.is_dictionary(values.type))


def tidy(values: pa.Array) -> pa.Array:
    """Trim the padding from text, and make blank cells null. Other types stay as they are."""
    if pa.types.is_dictionary(values.type):
        words = tidy(values.dictionary)
        if words.type != pa.string() or words.null_count or len(words.unique()) < len(words):
            return words.take(values.indices)
        return pa.DictionaryArray.from_arrays(values.indices.cast(pa.int32()), words, safe=False)
    if pa.types.is_primitive(values.type) or pa.types.is_decimal(values.type):
        return values
    values = values.cast(pa.string())
    if bytes_of(values).isascii():
        values = pc.ascii_trim_whitespace(values)
    else:  # text that looks the same must be the same, or a screen would miss it
        values = pc.utf8_normalize(pc.utf8_trim(values, PADDING), "NFC")
        values = pc.replace_substring(values, "\xa0", " ")
    blank = pc.equal(values, _EMPTY)
    return pc.if_else(blank, _NULL, values) if blank.true_count else values


def as_text(values: pa.Array) -> pa.Array:
    """Write any column as plain text. Numbers that were stored as numbers are marked as such."""
    if is_text(values) or pa.types.is_integer(values.type):
        return values.cast(pa.string())
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        values = as_float(values)
        values = pc.if_else(pc.is_nan(values), None, values)
    return by_value(values, cell_to_text, pa.string())


def as_float(values: pa.Array) -> pa.Array:
    """Convert a numeric column to float64, keeping the digits that the user sees."""
    if values.type == pa.float32() or pa.types.is_decimal(values.type):
        values = values.cast(pa.string())  # else 123.45 would become 123.44999694824219
    return values.cast(pa.float64(), safe=False)


def cast_if_all_can(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Read a column whose every cell is plain, like 1234.5, 1e6 or 2024-01-31. Else give None."""
    try:
        text[:50].cast(kind)  # a failing cast is slow, so fail early
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


def as_written(text: pa.Array) -> pa.Array:
    """Undo what keeps a spreadsheet from misreading text, as in ="0012" and '=name.

    It also takes off the mark that `as_text` puts on a number.
    """
    if pa.types.is_dictionary(text.type):
        words = as_written(text.dictionary)
        same = words.equals(text.dictionary)
        return text if same else words.take(text.indices)
    content = bytes_of(text)
    if b'="' in content:
        text = tidy(pc.replace_substring_regex(text, r'^="(.*)"$', r"\1"))
    if b"'" in content:
        text = pc.replace_substring_regex(text, r"^'('*[=+@-]|0\d+$)", r"\1")
    if TYPED_NUMBER_SUFFIX.encode() in content:
        text = pc.replace_substring_regex(text, r"^(-?\d+\.\d+)e\+000$", r"\1")
    return text


def without_null_markers(text: pa.Array, nan: bool) -> pa.Array:
    """Make null the cells that say a value is missing, such as N/A; with `nan`, NaN as well."""
    marked = pc.is_in(text, _MARKERS_AND_NANS if nan else _MARKERS)
    return pc.if_else(marked, _NULL, text) if marked.true_count else text


def without_lost_ids(ids: pa.Array, of_securities: bool) -> pa.Array:
    """Make null the ids that a spreadsheet has lost, as in #REF!. A security may be called N/A."""
    words = ids.dictionary if pa.types.is_dictionary(ids.type) else ids
    content = bytes_of(words)
    if b"#" not in content and b"/" not in content:
        return ids
    not_available = "^#n/a$" if of_securities else "^#?n/a$"
    is_lost = pc.match_substring_regex(words, f"(?i){SPREADSHEET_ERROR}|{not_available}")
    if not is_lost.true_count:
        return ids
    words = pc.if_else(is_lost, _NULL, words)
    return words.take(ids.indices) if pa.types.is_dictionary(ids.type) else words


def by_value(values: pa.Array, convert: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    """Convert a column in Python, once for each distinct value. Null stays null."""
    encoded = pc.dictionary_encode(values)
    converted = [convert(value) for value in encoded.dictionary.to_pylist()]
    return pa.array(converted, kind).take(encoded.indices)


def bytes_of(text: pa.Array) -> bytes:
    """All the bytes behind a column, for a quick look; they may be more than its values hold."""
    buffer = text.buffers()[2]
    return buffer.to_pybytes() if buffer else b""
