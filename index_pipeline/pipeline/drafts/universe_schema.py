"""Validates the universe with pandera: its key, and every column that the rulebook reads."""

from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa

from index_pipeline.common.arrow import plain
from index_pipeline.common.findings.codes.orchestration import OrchestrationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.common.schema.table import Bound, Column, Kind, Table
from index_pipeline.common.schema.validation import failures_of
from index_pipeline.rulebooks.vocabulary import LIQUIDITY, MEASURES

_MOST_FINDINGS = 50
_ONE_ROW_PER_KEY = Table(
    "keys",
    "The universe's keys.",
    (),
    (Column("rows", "text", "How many have it.", choices=("1",)),),
)
_IS_OF_KIND = {
    "text": lambda type_: pa.types.is_string(type_) or pa.types.is_large_string(type_),
    "number": lambda type_: pa.types.is_floating(type_) or pa.types.is_integer(type_),
    "integer": pa.types.is_integer,
    "date": pa.types.is_date,
    "flag": pa.types.is_boolean,
}


def universe_table(columns: Mapping[str, Kind]) -> Table:
    """Declare the universe of a rulebook that reads these columns."""
    table = RESULT_TABLES["universe"]
    declared = dict(table.by_name)
    for name, kind in columns.items():
        is_measured = name in MEASURES or LIQUIDITY.fullmatch(name)
        bound: Bound | None = "non_negative" if is_measured else None
        declared.setdefault(name, Column(name, kind, "The rulebook reads it.", bound=bound))
    return replace(table, columns=tuple(declared.values()))


def universe_faults(rows: pa.Table, columns: Mapping[str, Kind]) -> list[Finding]:
    """Find what is wrong with a universe in which a rulebook reads these columns."""
    table, rows = universe_table(columns), plain(rows)
    faults = []
    for name in dict.fromkeys([*table.key, *columns]):
        kind = table.by_name[name].kind
        if name not in rows.column_names:
            faults.append(_fault(f"the universe's {name} is missing", name))
        elif rows[name].null_count < len(rows) and not _IS_OF_KIND[kind](rows[name].type):
            faults.append(_fault(f"the universe's {name} must be of the kind {kind}", name))
    if faults:
        return faults

    for failure in failures_of(table, rows)[:_MOST_FINDINGS]:
        row = None if failure.position is None else rows.slice(failure.position, 1).to_pylist()[0]
        faults.append(_fault(f"the universe's {failure}", failure.column, row))
    return faults + _repeated_keys(rows, table)


def faults_in_own_columns(rows: pa.Table, columns: Mapping[str, Kind]) -> list[Finding]:
    """Do as `universe_faults`, for rows that lack the columns which a later amendment brings in."""
    return universe_faults(rows, {n: kind for n, kind in columns.items() if n in rows.column_names})


def _repeated_keys(rows: pa.Table, table: Table) -> list[Finding]:
    """Arrow counts each key's rows, many times quicker than pandera's own `unique` would."""
    counts = rows.group_by(table.key, use_threads=False).aggregate([([], "count_all")])
    counts = counts.append_column("rows", counts["count_all"].cast(pa.string()))
    return [
        _fault(
            f"the universe has {failure.value} rows for one review day",
            row=counts.slice(failure.position, 1).to_pylist()[0],
        )
        for failure in failures_of(_ONE_ROW_PER_KEY, counts)[:_MOST_FINDINGS]
    ]


def _fault(message: str, column: str | None = None, row: dict | None = None) -> Finding:
    return OrchestrationCode.UNIVERSE_SCHEMA.finding(
        message,
        "Look for absurd prices, rates or share counts with `index-pipeline check`.",
        column=column,
        security_id=row["security_id"] if row else None,
        date=row["date"] if row else None,
    )
