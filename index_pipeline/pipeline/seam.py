"""Joins the days that `restate --from` leaves to the days that it corrects.

From the seam on, the index is what a whole restatement would make it. Before the seam's open, its
shares and divisors become the corrected ones, so the level steps by all the error so far. The step
is recorded like any other change, and so the records still lead from each close to the next.
"""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import Row, as_rows, concat, plain
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.engine.calculation.ledger import START
from index_pipeline.pipeline.table_diff import NOISE

# The cause of the changes at a seam.
RESTATEMENT = "restatement"
# The tables whose earlier rows stay. Those of reviews follow the recalculation, because the
# corrected holdings rest on them.
JOINED_TABLES = ("levels", "holdings", "share_changes", "divisor_changes")

Tables = Mapping[str, pa.Table]


class Step(NamedTuple):
    """One variant's last close before a seam: as it stays published, and as it should have been."""

    variant: str
    published_level: float
    corrected_level: float

    @property
    def size_bp(self) -> float:
        """How far the level steps at the seam."""
        return (self.corrected_level / self.published_level - 1) * 1e4


class _Position(NamedTuple):
    shares: float
    price: float
    fx: float


@dataclass(frozen=True)
class _Evening:
    """One variant after a close and any rebalance that followed it."""

    positions: dict[str, _Position]
    divisor: float

    @property
    def value(self) -> float:
        return math.fsum(each.shares * each.price * each.fx for each in self.positions.values())


def rows_before(tables: Tables, name: str, day: dt.date) -> pa.Table:
    """Take a daily table's rows before a day."""
    rows = _whole(tables, name)
    return rows.filter(pc.less(rows["date"], day))


def rows_from(tables: Tables, name: str, day: dt.date) -> pa.Table:
    """Take a daily table's rows from a day on."""
    rows = _whole(tables, name)
    return rows.filter(pc.greater_equal(rows["date"], day))


def joined_at(seam: dt.date, published: Tables, corrected: Tables) -> dict[str, pa.Table]:
    """Take the published days before `seam` and the corrected ones from it, and link the two."""
    links: dict[str, list[Row]] = {name: [] for name in JOINED_TABLES}
    for step in steps_at(seam, published, corrected):
        old = _evening_before(seam, step.variant, published)
        new = _evening_before(seam, step.variant, corrected)
        entry = {
            "date": seam,
            "moment": str(Moment.OPEN),
            "sequence": 0,  # the day's own changes count from 1
            "variant": step.variant,
            "cause": RESTATEMENT,
            "detail": f"corrected from this day on; the level steps by {step.size_bp:+.2f} bp",
        }
        changes = _share_changes(old, new)
        links["share_changes"] += [entry | change for change in changes]
        if changes or not math.isclose(old.divisor, new.divisor, rel_tol=NOISE):
            divisors = {"old_divisor": old.divisor, "new_divisor": new.divisor}
            values = {"old_value": old.value, "new_value": new.value}
            links["divisor_changes"].append(entry | divisors | values)
    tables = dict(corrected)
    for name in JOINED_TABLES:
        link = pa.Table.from_pylist(links[name], RESULT_TABLES[name].arrow)
        tables[name] = concat(
            [rows_before(published, name, seam), link, rows_from(corrected, name, seam)]
        )
    return {name: rows for name, rows in tables.items() if len(rows)}


def steps_at(seam: dt.date, published: Tables, corrected: Tables) -> list[Step]:
    """Give the step of each variant that has a level before the seam."""
    old = _last_levels(seam, published)
    new = _last_levels(seam, corrected)
    return [
        Step(variant, row["unrounded_level"], new[variant]["unrounded_level"])
        for variant, row in old.items()
        if variant in new and row["unrounded_level"]  # a step from zero has no size
    ]


def _whole(tables: Tables, name: str) -> pa.Table:
    empty = RESULT_TABLES[name].arrow.empty_table()
    return concat([empty, plain(tables[name])]) if name in tables else empty


def _rows_on(tables: Tables, name: str, day: dt.date) -> list[Row]:
    if name not in tables:
        return []
    rows = tables[name]
    return as_rows(plain(rows.filter(pc.equal(rows["date"], day))))


def _last_levels(seam: dt.date, tables: Tables) -> dict[str, Row]:
    """By variant, the rows of the last close before the seam."""
    day = pc.max(rows_before(tables, "levels", seam)["date"]).as_py()
    return {row["variant"]: row for row in _rows_on(tables, "levels", day)} if day else {}


def _evening_before(seam: dt.date, variant: str, tables: Tables) -> _Evening:
    close = _last_levels(seam, tables)[variant]

    def changes_after_close(name: str) -> list[Row]:
        # The close's own shares and divisor already have the start and the day's dividends.
        return [
            row
            for row in _rows_on(tables, name, close["date"])
            if (row["moment"], row["variant"]) == (Moment.CLOSE, variant)
            and row["cause"] not in (START, ActionType.DIVIDEND)
        ]

    positions = {
        row["security_id"]: _Position(row[f"{variant}_shares"], row["price"], row["fx"])
        for row in _rows_on(tables, "holdings", close["date"])
    }
    for row in changes_after_close("share_changes"):
        positions[row["security_id"]] = _Position(row["new_shares"], row["new_price"], row["fx"])
    divisor = close["divisor"]
    for row in changes_after_close("divisor_changes"):
        divisor = row["new_divisor"]
    held = {security_id: each for security_id, each in positions.items() if each.shares}
    return _Evening(held, divisor)


def _share_changes(old: _Evening, new: _Evening) -> list[Row]:
    changes = []
    for security_id in sorted(old.positions.keys() | new.positions.keys()):
        before = old.positions.get(security_id) or new.positions[security_id]._replace(shares=0.0)
        after = new.positions.get(security_id) or before._replace(shares=0.0)
        if all(math.isclose(a, b, rel_tol=NOISE) for a, b in zip(before, after, strict=True)):
            continue
        changes.append(
            {
                "security_id": security_id,
                "old_shares": before.shares,
                "new_shares": after.shares,
                "old_price": before.price,
                "new_price": after.price,
                "fx": after.fx,
                "cash": 0.0,
            }
        )
    return changes
