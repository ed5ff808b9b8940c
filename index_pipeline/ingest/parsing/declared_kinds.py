"""Reads a user's own column as the kind that a rulebook declares for it.

This is the only parser of such a column, whichever table it is in. It knows the same spellings as
the standard columns. A decimal comma or an order of day and month can only be told from a whole
file, so `own_columns` has stored the plain spelling behind each cell that depends on one. A value
that still does is refused.
"""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.schema.table import ARROW_TYPES, Kind
from index_pipeline.ingest.parsing.cells import SPREADSHEET_ERROR, by_value, without_null_markers
from index_pipeline.ingest.parsing.dates import PartOrder, possible_days
from index_pipeline.ingest.parsing.flags import parse_flags
from index_pipeline.ingest.parsing.numbers import Units, parse_numbers

# Stands between a cell as it is written and its plain spelling. It is ASCII's unit separator.
SEPARATOR = "\x1f"
_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def typed(rows: pa.Table, column: str, kind: Kind) -> pa.ChunkedArray:
    """Read a column of stored rows as the kind that a rulebook declares.

    Raises DataError, with the file and row of each value that is not of that kind.
    """
    values = rows[column]
    if kind == "text":
        texts = as_in_file(values.cast(pa.string()))
        is_lost = pc.match_substring_regex(texts, SPREADSHEET_ERROR)
        if pc.any(is_lost).as_py():
            raise _not_of_kind(rows.filter(is_lost), column, kind)
        return texts
    if values.type == ARROW_TYPES[kind]:
        return values
    texts = pc.replace_substring_regex(values.cast(pa.string()), f"(?s).*{SEPARATOR}", "")
    distinct = without_null_markers(pc.unique(texts), nan=True).drop_null()
    parsed = PARSERS[kind](distinct)
    if parsed.null_count:
        unreadable = distinct.filter(parsed.is_null())
        raise _not_of_kind(rows.filter(pc.is_in(texts, unreadable)), column, kind)
    return pc.take(parsed, pc.index_in(texts, distinct))


def with_plain_spelling(written: pa.Array, plain: pa.Array) -> pa.Array:
    """Store each cell as it is written, and behind it as a plain number or date."""
    return pc.binary_join_element_wise(written, plain, SEPARATOR)


def as_in_file(stored: pa.Array) -> pa.Array:
    """Give the cells of a stored text column as the user's file has them."""
    return pc.replace_substring_regex(stored, f"{SEPARATOR}[^{SEPARATOR}]*$", "")


def _numbers(text: pa.Array) -> pa.Array:
    # Had the file a decimal comma, 1.234 would have its plain spelling behind it, so here it has a
    # decimal point. But 1,234 or $1.234 could be either of two numbers.
    is_plain = pc.match_substring_regex(text, _PLAIN_NUMBER)
    plain = parse_numbers(pc.if_else(is_plain, text, None), ".")
    others = parse_numbers(pc.if_else(is_plain, None, text), ".", mixed=True, units=Units.PERCENT)
    numbers = pc.coalesce(plain, others)
    return pc.if_else(pc.is_finite(numbers), numbers, None)


def _dates(text: pa.Array) -> pa.Array:
    return by_value(text, _date, pa.date32())


def _date(text: str) -> dt.date | None:
    try:
        return dt.date.fromisoformat(text)  # of any year: vendors write 9999-12-31 for never
    except ValueError:
        return possible_days(text).get(PartOrder.ANY)


def _flags(text: pa.Array) -> pa.Array:
    as_numbers = _numbers(text).cast(pa.string())  # so that 1.000000 is 1
    return pc.coalesce(parse_flags(text), parse_flags(as_numbers))


# For text that is read without its file. Each gives null for what is not of its kind.
PARSERS = {"number": _numbers, "date": _dates, "flag": _flags}


def _not_of_kind(rows: pa.Table, column: str, kind: Kind) -> DataError:
    remedy = f"Correct the value, or the kind of '{column}' under the rulebook's `inputs`."
    cells = as_tuples(rows, "security_id", column, "source_file", "source_row")
    return DataError(
        FileCode.BAD_VALUE.finding(
            f"'{str(value).partition(SEPARATOR)[0]}' is not a {kind}",
            remedy,
            security_id=security_id,
            file=file,
            row=row,
            column=column,
        )
        for security_id, value, file, row in cells
    )
