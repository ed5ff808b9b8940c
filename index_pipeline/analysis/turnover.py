"""Turnover: what an index trades, at its reviews and between them. Every figure comes from here."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import (
    as_list,
    as_rows,
    day_number,
    day_numbers,
    plain,
    positions_in,
    to_numpy,
)
from index_pipeline.common.reference.action_types import ADJUSTMENTS
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.schema.passes import ChangeCause, slices_by
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.engine.calculation.ledger import START
from index_pipeline.pipeline.seam import RESTATEMENT
from index_pipeline.store.stored_index import StoredIndex

BETWEEN_REVIEWS = "between_reviews"  # the kind of the trades that no review makes
# These change shares with no trade. Only a spun-off company that leaves is sold.
_NO_TRADES = pa.array([*ADJUSTMENTS, START, RESTATEMENT])


@dataclass(frozen=True)
class Trades:
    """What one review traded, or what was traded before one open between reviews."""

    review: str | None
    kind: str
    selection_date: dt.date | None
    effective_date: dt.date  # the close at whose prices they are made
    members: int
    added: list[str]
    deleted: list[str]
    turnover: float | None  # one way; None for an index's first members


def one_way(old: np.ndarray, new: np.ndarray) -> float:
    """The part of a basket that is sold, and bought, to go from one set of values to another."""
    return float(np.abs(new / new.sum() - old / old.sum()).sum() / 2)


def trades_of(stored_index: StoredIndex) -> list[Trades]:
    """List each review that has taken effect, and each day's other trades, oldest first."""
    tables = {name: stored_index.table(name) for name in ("holdings", "share_changes")}
    made: dict[object, Trades] = {}
    for each in trades_in(tables):
        key = each.review or (each.kind, each.effective_date)
        made[key] = _together(made[key], each) if key in made else each
    weights = stored_index.table("weights")
    counts = weights.filter(pc.greater(weights["weight"], 0))["review"].value_counts()
    picks = {count["values"]: count["counts"] for count in counts.to_pylist()}
    found = [each for each in made.values() if each.kind == BETWEEN_REVIEWS]
    for row in as_rows(stored_index.table("reviews").drop_columns(["fixing_date", "outcome"])):
        review, day = row["review"], row["effective_date"]
        if review not in picks and day < stored_index.first_day:
            continue  # it set no weights, and its changes came before the first published day
        # One that keeps the weights makes its trades at the next open, under no name of its own.
        own = made.get(review if review in picks else (ChangeCause.SELECTION, day))
        is_first = review in picks and day <= stored_index.first_day
        members = picks.get(review) or len(stored_index.table("holdings", day, day))
        if own:
            members = picks.get(review, own.members)
        changes = (
            (own.added, own.deleted, own.turnover) if own else ([], [], None if is_first else 0.0)
        )
        found.append(Trades(review, row["kind"], row["selection_date"], day, members, *changes))
    return sorted(found, key=lambda each: (each.effective_date, each.review is None))


def _together(earlier: Trades, step: Trades) -> Trades:
    """Add up the steps of a review that is phased in."""
    return replace(
        earlier,
        added=earlier.added + step.added,
        deleted=earlier.deleted + step.deleted,
        turnover=(earlier.turnover or 0.0) + (step.turnover or 0.0),
    )


def trades_in(tables: Mapping[str, pa.Table]) -> list[Trades]:
    """Read the trades from a whole history's daily tables, in the variant that begins first."""
    holdings, changes = tables["holdings"], tables["share_changes"]
    variant = changes["variant"][0].as_py()
    is_trade = (positions_in(changes["cause"], _NO_TRADES) < 0) | (
        to_numpy(changes["new_shares"]) == 0
    )
    is_trade &= positions_in(changes["cause"], pa.array([RESTATEMENT])) < 0
    rows = plain(
        changes.filter(is_trade & (positions_in(changes["variant"], pa.array([variant])) == 0))
    )
    causes, prices = rows["cause"], pc.multiply(rows["new_price"], rows["fx"])
    other_kind = pc.if_else(pc.equal(causes, ChangeCause.SELECTION), causes, BETWEEN_REVIEWS)
    is_rebalance = pc.is_in(causes, pa.array(REBALANCE_CAUSES))
    rows = rows.append_column("batch", pc.if_else(is_rebalance, rows["detail"], other_kind))
    rows = rows.append_column("old", pc.multiply(rows["old_shares"], prices))
    rows = rows.append_column("new", pc.multiply(rows["new_shares"], prices))

    named = [pc.unique(each["security_id"]).cast(pa.string()) for each in (holdings, changes)]
    ids = pc.unique(pa.concat_arrays(named)).sort()
    rows = rows.append_column("place", pa.array(positions_in(rows["security_id"], ids)))
    days = day_numbers(holdings["date"])
    found: dict[tuple[str, dt.date], Trades] = {}
    close, values = None, np.empty(0)  # by place among `ids`; NaN for one that is no member
    for batch in slices_by(rows, "date", "moment", "batch"):
        day, moment, name = (batch[column][0].as_py() for column in ("date", "moment", "batch"))
        side: Literal["left", "right"] = "right" if moment == Moment.CLOSE else "left"
        end = int(days.searchsorted(np.int32(day_number(day)), side))
        day = holdings["date"][end - 1].as_py()  # the close at whose prices they are made
        if close != day:
            close, held = day, holdings[days.searchsorted(days[end - 1]) : end]
            shares, price, fx = (to_numpy(held[c]) for c in (f"{variant}_shares", "price", "fx"))
            values = np.full(len(ids), np.nan)
            values[positions_in(held["security_id"].cast(pa.string()), ids)] = shares * price * fx
        before, values = values, _after(batch, values)
        turnover = one_way(np.nan_to_num(before), np.nan_to_num(values))
        added = as_list(ids.filter(np.isnan(before) & ~np.isnan(values)))
        deleted = as_list(ids.filter(~np.isnan(before) & np.isnan(values)))
        # A review may have been held between two of a day's trades.
        if earlier := found.get((name, day)):
            added, deleted = earlier.added + added, earlier.deleted + deleted
            turnover += earlier.turnover or 0.0
        review = None if name in (BETWEEN_REVIEWS, ChangeCause.SELECTION) else name
        members = int((~np.isnan(values)).sum())
        found[name, day] = Trades(review, name, None, day, members, added, deleted, turnover)
    return list(found.values())


def _after(trades: pa.Table, before: np.ndarray) -> np.ndarray:
    """Make some trades. The last that a security has says whether it is still held."""
    places, values = to_numpy(trades["place"]), before.copy()
    values[places] = np.nan_to_num(values[places])
    np.add.at(values, places, to_numpy(trades["new"]) - to_numpy(trades["old"]))
    _, from_the_end = np.unique(places[::-1], return_index=True)
    last = len(places) - 1 - from_the_end
    values[places[last][to_numpy(trades["new_shares"])[last] == 0]] = np.nan
    return values
