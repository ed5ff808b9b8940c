"""Rows that leave a column of the user's own blank, where the security's row before had a value."""

import datetime as dt
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import Row, are_blank, as_rows, to_numpy
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.inputs import COMBINED_TABLES
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import Calculation
from index_pipeline.ingest.parsing.cells import without_null_markers


def lost_values(calculation: Calculation) -> Iterator[Finding]:
    """Warn of those on these days, since a blank may move a rank or a weight and fail no screen.

    A blank flag is false, and so is an answer.
    """
    rulebook, market = calculation.rulebook, calculation.quotes.market
    days = calculation.period.last_close, calculation.state.day
    for column, kind in rulebook.columns.items():
        if kind == "flag" or column not in rulebook.latest_rules.inputs:
            continue
        blanked = partial(_blanked, market, column, kind == "text", *days)
        for row in market.once(f"{__name__} {column} {kind} {days}", blanked):
            if column in rulebook.version_on(row["date"]).columns:
                yield MemberCode.VALUE_LOST.at_row(
                    row,
                    "it had a value until this day, and the rules now read a blank",
                    "A new row replaces the whole of the last, so repeat the value if it holds.",
                    column=column,
                    fingerprint=column,
                )


def _blanked(
    market: MarketData, column: str, is_text: bool, after: dt.date, last: dt.date
) -> list[Row]:
    table = market.table_having(column) or ""
    if table not in COMBINED_TABLES or all(file.last <= after for file in market.files[table]):
        return []

    def blanks(rows: pa.Table) -> np.ndarray:
        if is_text or not pa.types.is_string(rows[column].type):
            return are_blank(rows[column])
        return are_blank(without_null_markers(rows[column].combine_chunks(), nan=True))

    rows = market.table(table).select(["security_id", "date", column, "source_file", "source_row"])
    is_new = (pc.field("date") > after) & (pc.field("date") <= last)
    new = rows.filter(is_new)
    suspects = new["security_id"].filter(blanks(new)).unique()
    rows = rows.filter(pc.is_in(rows["security_id"], suspects))
    rows = rows.sort_by([("security_id", "ascending"), ("date", "ascending", "at_start")])
    is_blank, ids = blanks(rows), rows["security_id"]
    follows_a_value = to_numpy(pc.equal(ids[1:], ids[:-1])) & ~is_blank[:-1]
    return as_rows(rows[1:].filter(is_blank[1:] & follows_a_value).filter(is_new))
