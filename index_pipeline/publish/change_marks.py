"""Marks each coming change against what was issued before: new, changed, unchanged or withdrawn."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from index_pipeline.common.arrow import as_tuples
from index_pipeline.publish.coming_changes import SAME

WITHDRAWN = "withdrawn"
_Key = tuple[Any, ...]  # the trade date first
_Terms = tuple[float | None, float | None, str]


def marked(
    changes: pa.Table,
    day: dt.date,
    evening: dt.date | None,
    evening_before: pa.Table | None,
    superseded: pa.Table | None,
) -> pa.Table:
    """Fill in `status`, and add a row for each change that was announced and is no longer to come.

    `evening` is the close before, if `evening_before` is its file. A change of that close is kept
    only if the file did not have it as it came.
    `superseded` is this day's previous version, whose rows must not vanish without a word either.
    """
    since = evening or day
    told = {key: terms for _, key, terms in _live_rows(evening_before)}
    listed, places, statuses = set(), [], []
    for place, key, terms in _rows(changes):
        listed.add(key)
        is_made = key[0] < day
        is_as_told = key in told and _agree(terms, told[key], is_made)
        if not is_made or (key[0] == evening and not is_as_told):
            places.append(place)
            statuses.append("unchanged" if is_as_told else "changed" if key in told else "new")
    tables = [_with(changes.take(pa.array(places, pa.int64())), "status", statuses)]
    for earlier, rows in (
        (evening_before, _live_rows(evening_before)),
        (superseded, _rows(superseded)),
    ):
        gone = {key: place for place, key, _ in rows if key not in listed and key[0] >= since}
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


def _agree(one: _Terms, other: _Terms, is_made: bool) -> bool:
    """Once a change is made, only its shares count."""
    have_same_shares = all(
        a == b or (a is not None and b is not None and math.isclose(a, b, rel_tol=SAME))
        for a, b in zip(one[:2], other[:2], strict=True)
    )
    return have_same_shares and (is_made or one[2] == other[2])


def _with(table: pa.Table, column: str, values: list[str] | list[dt.date]) -> pa.Table:
    field = table.schema.field(column)
    return table.set_column(
        table.schema.get_field_index(column), field, [pa.array(values, field.type)]
    )
