"""Marks each coming change against what was issued before: new, changed, unchanged or withdrawn."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator

import pyarrow as pa

from index_pipeline.common.arrow import as_tuples
from index_pipeline.publish.coming_changes import SAME

WITHDRAWN = "withdrawn"
_Key = tuple[object, ...]
_Terms = tuple[float | None, float | None, str]


def marked(
    changes: pa.Table, day: dt.date, evening_before: pa.Table | None, superseded: pa.Table | None
) -> pa.Table:
    """Fill in `status`, and add a row for each change that was announced and is no longer to come.

    `superseded` is this day's previous version, whose rows must not vanish without a word either.
    """
    coming = {key: terms for _, key, terms in _live_rows(changes)}
    told = {key: terms for _, key, terms in _live_rows(evening_before)}
    statuses = [
        "new" if key not in told else "unchanged" if _agree(terms, told[key]) else "changed"
        for key, terms in coming.items()
    ]
    tables = [_with(changes, "status", statuses)]
    listed = set(coming)
    for earlier, rows in (
        (evening_before, _live_rows(evening_before)),
        (superseded, _rows(superseded)),
    ):
        gone = {key: place for place, key, _ in rows if key not in listed and _is_due(key, day)}
        if earlier and gone:
            listed |= gone.keys()
            withdrawn = earlier.take(list(gone.values())).select(changes.column_names)
            withdrawn = _with(withdrawn, "date", [day] * len(gone))
            tables.append(_with(withdrawn, "status", [WITHDRAWN] * len(gone)))
    return pa.concat_tables(tables)


def _rows(table: pa.Table | None) -> Iterator[tuple[int, _Key, _Terms]]:
    """Each row's place, what tells it from the others, and what a fund acts on."""
    if not table:
        return
    keys = as_tuples(table, "trade_date", "variant", "security_id", "cause")
    terms = as_tuples(table, "index_shares_before", "index_shares_after", "certainty")
    seen = Counter[_Key]()
    for place, (key, own_terms) in enumerate(zip(keys, terms, strict=True)):
        seen[key] += 1
        yield place, (*key, seen[key]), own_terms


def _live_rows(table: pa.Table | None) -> Iterator[tuple[int, _Key, _Terms]]:
    statuses = table["status"].to_pylist() if table else []
    return (row for row in _rows(table) if statuses[row[0]] != WITHDRAWN)


def _is_due(key: _Key, day: dt.date) -> bool:
    """A change of an earlier close has been made, and is not withdrawn."""
    return isinstance(key[0], dt.date) and key[0] >= day


def _agree(one: _Terms, other: _Terms) -> bool:
    return all(
        math.isclose(a, b, rel_tol=SAME)
        if isinstance(a, float) and isinstance(b, float)
        else a == b
        for a, b in zip(one, other, strict=True)
    )


def _with(table: pa.Table, column: str, values: list[str] | list[dt.date]) -> pa.Table:
    field = table.schema.field(column)
    return table.set_column(
        table.schema.get_field_index(column), field, [pa.array(values, field.type)]
    )
