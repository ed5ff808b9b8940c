"""Repeats the doubts that `import` has left in the data folder."""

import datetime as dt
import hashlib
from collections.abc import Iterator

import numpy as np

from index_pipeline.common.arrow import Row, as_rows
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import Calculation

_REMEDY = "Settle it and import the file again, which takes the doubt away. Or accept it."


def of_data(market: MarketData, since: dt.date) -> list[Finding]:
    """Give the doubts from a day on, but for those that are one index's alone."""
    return [_finding(row) for row in _rows(market) if row["date"] >= since and not row["index_id"]]


def of_whole_files(market: MarketData) -> list[Finding]:
    """Give the doubts that name no security and no index, and so may touch any."""
    return [_finding(row) for row in _rows(market) if not (row["security_id"] or row["index_id"])]


def open_names(market: MarketData) -> set[str]:
    """Name every doubt that the data still have."""
    return {_finding(row).name for row in _rows(market)}


def of_basket(calculation: Calculation) -> Iterator[Finding]:
    """Give the doubts about an index's given holdings, and about what it holds since they began."""
    rows = _rows(calculation.quotes.market)
    if not rows or not calculation.first_day:
        return
    held_until: dict[str, dt.date] = {}
    for block in calculation.ledger.closing_blocks:
        members = calculation.quotes.securities.ids_of(np.asarray(block.keys))
        held_until |= dict.fromkeys(members, block.days[-1].item())
    for row in rows:
        if row["index_id"]:  # holdings are in force long after their day
            is_own = row["index_id"] == calculation.rulebook.id
            applies = is_own and row["date"] <= calculation.last_day
        else:
            is_held = row["date"] <= held_until.get(row["security_id"], dt.date.min)
            applies = is_held and (row["until"] or row["date"]) >= calculation.first_day
        if applies:
            yield _finding(row)


def _rows(market: MarketData) -> list[Row]:
    if not market.files["doubts"]:
        return []
    return market.once(__name__, lambda: as_rows(market.table("doubts")))


def _finding(row: Row) -> Finding:
    return FeedCode.IMPORT_DOUBT.at_row(
        row,
        row["message"].removesuffix("."),
        _REMEDY,
        index_id=row["index_id"],
        fingerprint=hashlib.sha256(row["message"].encode()).hexdigest()[:6],
        value_error=row["value_error"],
    )
