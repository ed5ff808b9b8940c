"""Reads a user's own column as the kind that a rulebook declares for it."""

import datetime as dt
import math

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
from index_pipeline.schema.table import ARROW_TYPES, Kind

_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def typed(rows: pa.Table, column: str, kind: Kind) -> pa.ChunkedArray:
    """A column as the kind that a rulebook declares. The user's own columns are stored as text."""
    values = rows[column]
    if values.type == ARROW_TYPES[kind]:
        return values
    texts = values.cast(pa.string())
    distinct = pc.unique(texts).drop_null()
    parsed = [_parse(text, kind) for text in distinct.to_pylist()]
    places = pc.index_in(texts, distinct)
    result = pc.take(pa.array(parsed, ARROW_TYPES[kind]), places)
    bad = rows.filter(pc.and_(result.is_null(), texts.is_valid()))
    if len(bad):
        remedy = f"Correct the value, or the kind of '{column}' under the rulebook's inputs."
        raise DataError(
            Finding(
                "bad_value",
                "error",
                f"'{value}' is not a {kind}",
                remedy,
                name,
                file=file,
                row=row,
                column=column,
            )
            for name, value, file, row in as_tuples(
                bad, "security_id", column, "source_file", "source_row"
            )
        )
    return result


def _parse(text: str, kind: Kind) -> object:
    try:
        match kind:
            case "flag":
                return _FLAGS.get(text.lower().removesuffix(".0"))
            case "date":
                return dt.date.fromisoformat(text)
            case "number":
                return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
    return text
