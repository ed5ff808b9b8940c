"""Prices that are set by judgement, and go before every file of prices."""

import datetime as dt
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from index_pipeline.common.arrow import as_rows

if TYPE_CHECKING:
    from index_pipeline.engine.market.market_data import MarketData


class Override(NamedTuple):
    """One row of the `overrides` table."""

    date: dt.date
    until: dt.date  # its last day
    close: float
    reason: str
    approver: str | None
    row: dict[str, Any]  # as it is stored, with its place in the user's file

    def __str__(self) -> str:
        approved = f", approved by {self.approver}" if self.approver else ""
        return f"{self.reason} (until {self.until}{approved})"


def overrides_by_day(market: "MarketData", index_id: str) -> dict[tuple[dt.date, str], Override]:
    """Find the override that gives each close of an index, by day and security id.

    One holds on its own day and its exchange's sessions up to its end, as far as the prices go. An
    index's own goes before one for all, and a later one before an earlier.
    """
    last_priced, securities, found = market.last_priced or dt.date.min, market.securities, {}
    rows = [
        row
        for row in as_rows(market.table("overrides"))
        if row["security_id"] in securities.key_of and row["index_id"] in (None, index_id)
        if row["date"] <= last_priced
    ]
    for row in sorted(rows, key=lambda row: (row["index_id"] is not None, row["date"])):
        name, first, until = row["security_id"], row["date"], row["until"] or row["date"]
        override = Override(first, until, row["close"], row["reason"], row["approver"], row)
        exchange = securities.text("exchange", securities.key_of[name], np.datetime64(first))
        sessions = market.calendars[exchange or "weekdays"].between(first, min(until, last_priced))
        for day in {first, *sessions.tolist()}:
            found[day, name] = override
    return found
