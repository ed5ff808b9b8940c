"""What each security, group or term added to a level over a period, adding up to its move."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from index_pipeline.analysis.closes import Closes
from index_pipeline.analysis.groups import groups_of, header_for
from index_pipeline.analysis.member_days import MemberPoints, member_days
from index_pipeline.analysis.move import unexplained
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.common.arrow import as_tuples, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.store.stored_index import StoredIndex

_PARTS = ("average_weight", "price_points", "fx_points", "dividend_points")
_TOTALS: tuple[str, ...] = ("points", "return_contribution")
_ACCRUED = {"cash_points": "(interest)", "fee_points": "(fee)", "floor_points": "(floor at zero)"}

_Rows = list[dict[str, Any]]


def attribution(
    stored_index: StoredIndex,
    closes: Closes,
    by: str | None = None,
    columns: SecurityColumns | None = None,
) -> pa.Table:
    """Give a row for each security, or each group of the column `by`, the largest gain first.

    A derived index has one for each parent and term. What is nobody's comes last, in brackets.
    """
    if by:
        stored_index.require_securities()
    columns = columns or SecurityColumns(stored_index)
    if stored_index.is_derived:
        labels, figures = ["parent"], _TOTALS
        rows, daily, opening_levels = _of_parents(stored_index, closes)
    else:
        figures = (*_PARTS, *_TOTALS)
        labels = [header_for(by, figures)] if by else ["security_id", "name"]
        members = member_days(stored_index, closes)
        rows = _of_members(members, closes, by, labels[0], columns)
        daily = np.bincount(members.day, members.points, len(closes.days))[1:]
        opening_levels = members.opening_levels
    rows.sort(key=lambda row: -row["points"])
    others = _of_nobody(closes, daily, opening_levels)
    rows += [{labels[0]: label, "points": points} for label, points in others.items() if points]
    for row in rows:
        row["return_contribution"] = row["points"] / closes.levels[0] if closes.levels[0] else None
    fields = [(name, pa.string()) for name in labels] + [(name, pa.float64()) for name in figures]
    return pa.Table.from_pylist(rows, pa.schema(fields))


def _of_members(
    members: MemberPoints, closes: Closes, by: str | None, header: str, columns: SecurityColumns
) -> _Rows:
    ids, days = members.security_ids, closes.days[members.day]
    if by:
        values = columns.read(by, ids, members.security, days)
        group, names, _ = groups_of(values, by, members.day)
        rows: _Rows = [{header: name} for name in names]
    else:
        group, last = members.security, np.full(len(ids), closes.days[-1])
        names = columns.read("name", ids, np.arange(len(ids)), last).to_pylist()
        rows = [
            {header: each, "name": name} for each, name in zip(ids.to_pylist(), names, strict=True)
        ]
    parts = {
        "average_weight": members.open_weight / max(len(closes.days) - 1, 1),
        "price_points": members.points - members.fx_points - members.dividend_points,
        "fx_points": members.fx_points,
        "dividend_points": members.dividend_points,
        "points": members.points,
    }
    for name, amounts in parts.items():
        for row, total in zip(rows, np.bincount(group, amounts, len(rows)).tolist(), strict=True):
            row[name] = total
    return [rows[place] for place in np.unique(group)]


def _of_parents(stored_index: StoredIndex, closes: Closes) -> tuple[_Rows, np.ndarray, np.ndarray]:
    """Give the rows, each day's points in all, and the level that each day began from."""
    exposures, hedges, accruals = (
        stored_index.table(name, closes.first + ONE_DAY, closes.last)
        for name in ("exposures", "hedges", "accruals")
    )
    terms = [*as_tuples(exposures, "date", "parent", "points")]
    for day, currency, points in as_tuples(hedges, "date", "currency", "points"):
        terms += [(day, f"(hedge of {currency})", points)] if points else []
    for column, label in _ACCRUED.items():
        terms += [(day, label, each) for day, each in as_tuples(accruals, "date", column) if each]
    totals: dict[str, float] = {}
    daily = dict.fromkeys(closes.days[1:].tolist(), 0.0)
    for day, label, points in terms:
        totals[label] = totals.get(label, 0.0) + points
        daily[day] += points
    rows = [{"parent": label, "points": points} for label, points in totals.items()]
    return rows, np.array(list(daily.values())), to_numpy(accruals["previous_level"])


def _of_nobody(
    closes: Closes, daily: np.ndarray, opening_levels: np.ndarray
) -> Mapping[str, float]:
    """Name the rest of the move. Raises PipelineError if the points do not give the levels."""
    before, after = closes.unrounded[:-1], closes.unrounded[1:]
    rest = after - opening_levels - daily
    for place in np.flatnonzero(~(np.abs(rest) <= 1e-8 * np.maximum(opening_levels, after))):
        raise unexplained(closes.days[place + 1], rest[place])
    is_step = ~np.isclose(opening_levels, before, rtol=1e-9, atol=0)
    rounding = closes.levels - closes.unrounded
    return {
        "(restatement)": float((opening_levels - before)[is_step].sum()),
        "(rounding)": float(rounding[-1] - rounding[0]),
    }
