"""The holdings that someone else chose for an index, from the `constituents` table."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_list, as_rows, rows_with, to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.passes import slices_by
from index_pipeline.engine.market.market_data import MarketData


@dataclass(frozen=True)
class GivenHoldings:
    """An index's whole holdings after one day's close, in order of security id."""

    date: dt.date
    security_ids: list[str]
    amounts: np.ndarray
    are_weights: bool  # or else index shares
    file: str

    def weight_missing(self) -> float:
        """How far the weights are from adding up to 100%."""
        return 1 - float(self.amounts.sum()) if self.are_weights else 0.0


def days_with_holdings(market: MarketData, index_id: str) -> list[dt.date]:
    """List the days for which the data have an index's holdings, in order."""
    return sorted(as_list(pc.unique(_rows_of(market, index_id)["date"])))


def holdings_between(
    market: MarketData, index_id: str, first: dt.date, last: dt.date
) -> list[GivenHoldings]:
    """Read an index's sets of holdings from `first` to `last`. Raises DataError for a bad one."""
    rows = _rows_of(market, index_id)
    rows = rows.filter((pc.field("date") >= first) & (pc.field("date") <= last))
    rows = rows.sort_by([("date", "ascending"), ("security_id", "ascending")])
    sets, faults = [], []
    for of_day in slices_by(rows, "date"):
        try:
            sets.append(_read_set(of_day, market))
        except DataError as error:
            faults += error.findings
    if faults:
        raise DataError(faults)
    return sets


def _rows_of(market: MarketData, index_id: str) -> pa.Table:
    return rows_with(market.table("constituents"), "index_id", index_id)


def _read_set(rows: pa.Table, market: MarketData) -> GivenHoldings:
    has_all_shares = rows["index_shares"].null_count == 0
    column = "index_shares" if has_all_shares else "weight"
    amounts = to_numpy(rows[column])
    if np.isnan(amounts).any():
        message = "has no weight, and not every row of this day has index_shares"
        raise DataError(_faults(rows.filter(np.isnan(amounts)), message, "Give one or the other."))
    if not amounts.any():
        message = "the holdings of this day are all zero"
        raise DataError(_faults(rows.slice(0, 1), message, "Correct them, or remove the day."))
    rows = rows.filter(amounts > 0)  # providers list a leaver with no shares
    unknown = rows.filter(market.security_keys(rows) < 0)
    if len(unknown):
        message = "the index must hold it, and it is not in the securities table"
        raise DataError(_faults(unknown, message, "Add it with its prices, or correct the id."))
    return GivenHoldings(
        date=rows["date"][0].as_py(),
        security_ids=rows["security_id"].to_pylist(),
        amounts=amounts[amounts > 0],
        are_weights=not has_all_shares,
        file=rows["source_file"][0].as_py(),
    )


def _faults(rows: pa.Table, message: str, remedy: str) -> list[Finding]:
    return [CalculationCode.BAD_CONSTITUENTS.at_row(row, message, remedy) for row in as_rows(rows)]
