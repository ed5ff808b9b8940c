"""Sets each row that another file's row has put aside beside the row that is used."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import Row, concat, differs, plain, read_parquet, to_numpy
from index_pipeline.common.schema.inputs import COMBINED_TABLES, INPUT_TABLES
from index_pipeline.engine.market.close_matrix import DatedFile
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.vendor_columns import in_order_of_precedence

# Vendors round differently, so numbers that are closer than this are taken to agree.
_ROUNDING = 1e-5
UNUSED = "unused "  # begins the name of each column of the row that is put aside
UNTIL = "holds until"  # the last day of a row that holds until the next
ALWAYS = dt.date.min


def put_aside(market: MarketData, table: str) -> Sequence[DatedFile]:
    """List the stored files of a table's rows that are not used."""
    return market.files.get(f"{table}_overridden", ())


def has_rivals(market: MarketData, table: str) -> bool:
    """Whether rows were put aside, or files with different columns may overlap."""
    is_combined = table in COMBINED_TABLES and len(market.files.get(table, ())) > 0
    return bool(put_aside(market, table)) or (is_combined and len(market.layouts(table)) > 1)


def rows_between(
    files: Collection[DatedFile], date: str, first: dt.date, last: dt.date
) -> pa.Table:
    """Read the rows of some days. The result has no column if no file reaches them."""
    parts = [read_parquet(each.path) for each in files if each.last >= first and each.first <= last]
    if not parts:
        return pa.table({})
    rows = concat([plain(part) for part in parts])
    if rows[date].null_count:  # a row without a day holds for always
        rows = rows.set_column(rows.column_names.index(date), date, rows[date].fill_null(ALWAYS))
    return rows.filter((pc.field(date) >= first) & (pc.field(date) <= last))


def pairs_of(
    market: MarketData,
    table: str,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
    known: Collection[DatedFile] = (),
) -> Iterator[pa.Table]:
    """Set each unused row of some days beside those in use for its key, but for `known` files."""
    spec = INPUT_TABLES[table]
    assert spec.date
    for file in (each for each in put_aside(market, table) if each not in known):
        unused = rows_between([file], spec.date, first, last)
        days = max(first, file.first), min(last, file.last)
        if len(unused) and len(used := rows_between(market.files[table], spec.date, *days)):
            both = concat([used, unused])  # so that they have the same columns, of the same types
            both = both.drop_columns([f.name for f in both.schema if f.type == pa.null()])
            key = [name for name in spec.key if name in both.column_names]
            for name in (name for name in key if both[name].null_count):  # a join drops blanks
                both = both.drop_columns(name).append_column(name, both[name].fill_null(""))
            renamed = [name if name in key else UNUSED + name for name in both.column_names]
            unused = both[len(used) :].rename_columns(renamed)
            yield both[: len(used)].join(unused, key, join_type="inner", use_threads=False)


def point_in_time_pairs(market: MarketData, table: str, column: str) -> Iterator[pa.Table]:
    """Do as `pairs_of` for one column, which only some of the table's files may have."""
    files = [*market.files[table], *put_aside(market, table)]
    rows = rows_between(files, "date", dt.date.min, dt.date.max)
    layouts = pc.unique(rows["source_columns"]).to_pylist()
    having = pa.array([each for each in layouts if column in each.split(",")], pa.string())
    rows = rows.filter(pc.is_in(rows["source_columns"], having))
    if not len(rows):
        return
    rows = in_order_of_precedence(rows, partial(market.ranking.precedence, table))
    keys, days = market.security_keys(rows), to_numpy(rows["date"])
    is_security_end = np.append(keys[1:] != keys[:-1], True)
    ends = np.flatnonzero(is_security_end | np.append(days[1:] != days[:-1], True))
    unused = np.setdiff1d(np.arange(len(rows)), ends)
    used = ends[ends.searchsorted(unused)]
    until = np.where(is_security_end, np.datetime64(dt.date.max), np.roll(days, -1) - 1)
    names = ["date", "security_id", column, "source_file", "source_row"]
    pairs = {name: rows[name].take(used) for name in names} | {UNTIL: until[used]}
    yield pa.table(pairs | {UNUSED + name: rows[name].take(unused) for name in names})


def differing_in(pairs: pa.Table, column: str) -> np.ndarray:
    """Mark the pairs whose unused row has another value in a column."""
    if column not in pairs.column_names:
        return np.zeros(len(pairs), bool)
    used, unused = pairs[column], pairs[UNUSED + column]
    if not pa.types.is_floating(used.type):
        return differs(used, unused) & to_numpy(unused.is_valid())
    return np.abs(to_numpy(used) - to_numpy(unused)) > _ROUNDING * np.abs(to_numpy(used))


def event_id_of(row: Row) -> str:
    """Give an action's id as the merge of the files compares it, in which capitals do not count."""
    return str(row.get("event_id") or "").casefold()
