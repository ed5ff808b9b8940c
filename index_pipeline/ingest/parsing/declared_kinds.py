"""Reads a user's own column as the kind that a rulebook declares for it.

This is the only parser of such a column, whichever table it is in. It knows the same spellings as
the standard columns. A decimal comma or an order of day and month can only be told from a whole
file, so `own_columns` has applied those at loading; a value that still depends on one is refused.
"""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.files import FileCode
from index_pipeline.ingest.parsing.cells import by_value, without_null_markers
from index_pipeline.ingest.parsing.dates import PartOrder, possible_days
from index_pipeline.ingest.parsing.flags import parse_flags
from index_pipeline.ingest.parsing.numbers import Units, parse_numbers
from index_pipeline.schema.table import ARROW_TYPES, Kind

_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def typed(rows: pa.Table, column: str, kind: Kind) -> pa.ChunkedArray:
    """Read a column of stored rows as the kind that a rulebook declares.

    Raises DataError, with the file and row of each value that is not of that kind.
    """
    values = rows[column]
    if values.type == ARROW_TYPES[kind]:
        return values
    texts = values.cast(pa.string())
    if kind == "text":
        return texts
    distinct = without_null_markers(pc.unique(texts), nan=True).drop_null()
    parsed = _PARSERS[kind](distinct)
    if parsed.null_count:
        unreadable = distinct.filter(parsed.is_null())
        raise _not_of_kind(rows.filter(pc.is_in(texts, unreadable)), column, kind)
    return pc.take(parsed, pc.index_in(texts, distinct))


def _numbers(text: pa.Array) -> pa.Array:
    # Loading stores numbers plainly, so 1.234 has a decimal point. Any other spelling is as the
    # file had it, and 1,234 or $1.234 could be either of two numbers.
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


_PARSERS = {"number": _numbers, "date": _dates, "flag": parse_flags}


def _not_of_kind(rows: pa.Table, column: str, kind: Kind) -> DataError:
    remedy = f"Correct the value, or the kind of '{column}' under the rulebook's `inputs`."
    cells = as_tuples(rows, "security_id", column, "source_file", "source_row")
    return DataError(
        FileCode.BAD_VALUE.finding(
            f"'{value}' is not a {kind}",
            remedy,
            security_id=security_id,
            file=file,
            row=row,
            column=column,
        )
        for security_id, value, file, row in cells
    )
