"""Each member's weight and points on each day of a period, from the records, as whole columns.

`ConstituentHistory.contributions` gives the same points for one day, with its positions.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.closes import Closes
from index_pipeline.common.arrow import positions_in, rows_with, to_numpy
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Moment
from index_pipeline.engine.calculation.ledger import START
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class MemberPoints:
    """A row for each member and day after the first close, and for each dividend put right."""

    security_ids: pa.Array  # each once, in order
    security: np.ndarray  # the row's place in `security_ids`
    day: np.ndarray  # the row's place among the closes, from 1
    open_weight: np.ndarray
    points: np.ndarray
    fx_points: np.ndarray  # these two are parts of `points`, and the rest is the price's
    dividend_points: np.ndarray
    opening_levels: np.ndarray  # for each close but the first, the level that its day began from


def member_days(stored_index: StoredIndex, closes: Closes) -> MemberPoints:
    """Work out each member's points on each day: (close − open + cash) / the open's divisor."""
    holdings = stored_index.table("holdings", closes.first, closes.last)
    shares, divisors = (
        rows_with(stored_index.table(name, closes.first, closes.last), "variant", closes.variant)
        for name in ("share_changes", "divisor_changes")
    )
    put_right = divisors.filter(
        (pc.field("cause") == ActionType.DIVIDEND.value)
        & pc.field("security_id").is_valid()
        & (pc.field("date") > closes.first)
    )
    named = [rows["security_id"] for rows in (holdings, shares, put_right)]
    ids = pc.unique(pa.concat_arrays([pc.unique(each) for each in named])).sort()

    # A cell is one day and security, as one number that sorts as the holdings do.
    day, security = _days(holdings, closes), positions_in(holdings["security_id"], ids)
    cells = day * len(ids) + security
    fx = to_numpy(holdings["fx"])
    local_values = to_numpy(holdings[f"{closes.variant}_shares"]) * to_numpy(holdings["price"])
    values = local_values * fx

    # A member opens as it closed, unless a change overnight says how.
    before, was_held = _find(cells - len(ids), cells)
    open_values, open_fx = np.where(was_held, values[before], 0.0), fx[before]
    shares, change_day = _overnight(shares, closes)
    row, is_held = _find(change_day * len(ids) + positions_in(shares["security_id"], ids), cells)
    row, shares = row[is_held], shares.filter(is_held)
    old_shares, new_shares, old_price, new_price, change_fx, cash = (
        to_numpy(shares[name])
        for name in ("old_shares", "new_shares", "old_price", "new_price", "fx", "cash")
    )
    latest = _last_of_each(row)
    open_values[row[latest]] = (new_shares * new_price * change_fx)[latest]
    open_fx[row[latest]] = change_fx[latest]

    def by_row(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(row, amounts, len(cells))

    is_dividend = to_numpy(pc.equal(shares["cause"], ActionType.DIVIDEND.value))
    paid = np.where(is_dividend, old_shares * (old_price - new_price) * change_fx, 0.0)
    # A dividend that is reinvested across the index stays in the opening value.
    open_values += by_row(np.where(cash != 0, paid, 0.0))

    open_divisors = np.append(np.nan, closes.divisors[:-1])
    divisors, divisor_day = _overnight(divisors, closes)
    latest = _last_of_each(divisor_day)
    open_divisors[divisor_day[latest]] = to_numpy(divisors["new_divisor"])[latest]
    open_totals = np.bincount(day, open_values, len(closes.days))

    value, old, new = (to_numpy(put_right[c]) for c in ("new_value", "old_divisor", "new_divisor"))
    late_points, nothing = value / new - value / old, np.zeros(len(put_right))
    moved = day > 0

    def points(amounts: np.ndarray, of_late_dividends: np.ndarray) -> np.ndarray:
        return np.append(amounts[moved] / open_divisors[day[moved]], of_late_dividends)

    return MemberPoints(
        security_ids=ids,
        security=np.append(security[moved], positions_in(put_right["security_id"], ids)),
        day=np.append(day[moved], _days(put_right, closes)),
        open_weight=np.append(open_values[moved] / open_totals[day[moved]], nothing),
        points=points(values + by_row(cash) - open_values, late_points),
        fx_points=points(local_values * (fx - open_fx), nothing),
        dividend_points=points(by_row(np.where(cash != 0, cash, paid)), late_points),
        opening_levels=open_totals[1:] / open_divisors[1:],
    )


def _days(rows: pa.Table, closes: Closes) -> np.ndarray:
    return closes.days.searchsorted(to_numpy(rows["date"]))


def _overnight(changes: pa.Table, closes: Closes) -> tuple[pa.Table, np.ndarray]:
    """Keep the changes between a close and the next open, and give the day of that open.

    A close's own shares and divisor already have the start, and that day's dividends.
    """
    is_at_close = to_numpy(pc.equal(changes["moment"], Moment.CLOSE.value))
    is_in_close = to_numpy(pc.is_in(changes["cause"], pa.array([START, ActionType.DIVIDEND.value])))
    day = _days(changes, closes) + is_at_close
    kept = ~(is_at_close & is_in_close) & (day > 0) & (day < len(closes.days))
    return changes.filter(kept), day[kept]


def _find(wanted: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each cell's row, and whether it has one."""
    order = cells.argsort(kind="stable")  # quick, since they are in order or nearly
    rows = order[np.minimum(cells.searchsorted(wanted, sorter=order), len(cells) - 1)]
    return rows, cells[rows] == wanted


def _last_of_each(values: np.ndarray) -> np.ndarray:
    """Find where each distinct value stands last. Changes are stored in their order."""
    return len(values) - 1 - np.unique(values[::-1], return_index=True)[1]
