"""Closing and opening baskets, read from an index's records."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.analysis.performance import one_way
from index_pipeline.common.arrow import as_rows
from index_pipeline.engine.passes import preview_next_open
from index_pipeline.findings.finding import Finding
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.quotes import Quotes
from index_pipeline.store.manifests import INPUTS
from index_pipeline.store.stored_index import StoredIndex, market_of

Row = dict[str, Any]
# Longer than any closure between two calculation days.
_MARGIN = dt.timedelta(days=21)


class Position(NamedTuple):
    shares: float
    price: float
    fx: float
    dividend: float = 0.0  # going ex at this open, in the index currency
    cash: float = 0.0  # the part of it that is paid to the index as a whole

    @property
    def value(self) -> float:
        return self.shares * self.price * self.fx


@dataclass(frozen=True)
class Constituents:
    """Σ value / divisor is the level: of this close, or at an open of the close before."""

    day: dt.date
    positions: dict[str, Position]
    divisor: float

    @cached_property
    def value(self) -> float:
        return sum(position.value for position in self.positions.values())


class History:
    """The days from `first` to `last`, with the close before and the open after."""

    def __init__(self, published: StoredIndex, first: dt.date, last: dt.date) -> None:
        self.published, self._span = published, (first - _MARGIN, last + _MARGIN)
        self.levels = {
            (row["date"], row["variant"]): row
            for row in as_rows(published.table("levels", *self._span))
        }
        self._all_days = sorted({day for day, _ in self.levels})
        self.days = [day for day in self._all_days if first <= day <= last]
        self._holdings = published.table("holdings", *self._span)
        self._holding_days = self._holdings["date"].to_numpy()
        self._changes: dict[tuple[str, dt.date, str], list[Row]] = defaultdict(list)
        for name in ("share_changes", "divisor_changes"):
            self._note(name, published.table(name, *self._span))
        self.closing = lru_cache(maxsize=6)(self._closing)  # an opening starts from a closing
        self._previewed = False
        self.provisional: list[Finding] = []  # actions of the next day that cannot be valued yet

    def _note(self, name: str, rows: pa.Table | None) -> None:
        for row in as_rows(rows) if rows is not None else ():
            self._changes[name, row["date"], row["moment"]].append(row)

    @cached_property
    def market(self) -> MarketData:
        """The newest inputs, which may know of actions that the last run did not."""
        return market_of(self.published.commit.section(INPUTS))

    @cached_property
    def quotes(self) -> Quotes:
        rules = self.published.rulebook.latest_rules
        return Quotes(self.market, rules.currency, rules.calendar, rules.prices, self._span[0])

    def text(self, column: str, name: str, day: dt.date) -> str | None:
        """A security's entry in the master table."""
        securities = self.market.securities
        code = securities.key_of.get(name)
        return None if code is None else securities.text(column, code, np.datetime64(day)) or None

    def variants(self, day: dt.date) -> list[str]:
        return [variant for variant in self.published.variants if (day, variant) in self.levels]

    def before(self, day: dt.date) -> dt.date | None:
        return next((other for other in reversed(self._all_days) if other < day), None)

    def after(self, day: dt.date) -> dt.date:
        if later := next((other for other in self._all_days if other > day), None):
            return later
        return self.market.calendars[self.published.rulebook.latest_rules.calendar].after(day)

    def holdings(self, day: dt.date) -> pa.Table:
        low, high = self._holding_days.searchsorted(np.datetime64(day) + np.arange(2))
        return self._holdings.slice(low, high - low)

    def _closing(self, day: dt.date, variant: str) -> Constituents:
        rows = self.holdings(day)
        numbers = (rows[name].to_numpy().tolist() for name in (f"{variant}_shares", "price", "fx"))
        positions = dict(zip(rows["security_id"].to_pylist(), map(Position, *numbers), strict=True))
        return Constituents(day, positions, self.levels[day, variant]["divisor"])

    def changes(self, table: str, day: dt.date, moment: str, variant: str) -> list[Row]:
        """In the order in which they were made."""
        if day > self.published.last_day and not self._previewed:
            self._preview(day)
        rows = self._changes[table, day, moment]
        return [row for row in rows if row["variant"] == variant and row["cause"] != "start"]

    def _preview(self, day: dt.date) -> None:
        published, self._previewed = self.published, True
        opened = preview_next_open(published.rulebook, self.market, published.state)
        self._note("share_changes", opened.ledger.share_changes())
        self._note("divisor_changes", opened.ledger.divisor_changes())
        self.provisional = opened.levels.unvalued_actions

    def overnight(self, table: str, day: dt.date, variant: str) -> list[Row]:
        """The changes between a day's close and the next day's open."""
        at_open = self.changes(table, self.after(day), "open", variant)
        after_close = self.changes(table, day, "close", variant)
        # The published divisor is the one after the day's dividends were reinvested.
        return [row for row in after_close if row["cause"] != "dividend"] + at_open

    def opening(self, day: dt.date, variant: str) -> Constituents:
        """What opens after the close of `day`. A dividend for the index stays in the price."""
        closing = self.closing(day, variant)
        positions, accrued = dict(closing.positions), defaultdict[str, float](float)
        for row in self.overnight("share_changes", day, variant):
            name, fall = row["security_id"], row["old_price"] - row["new_price"]
            old = positions.get(name, Position(0, 0, 0))
            paid = row["old_shares"] * fall * row["fx"] if row["cause"] == "dividend" else 0.0
            accrued[name] += paid if row["cash"] else 0.0
            positions[name] = Position(
                row["new_shares"],
                row["new_price"],
                row["fx"],
                old.dividend + (row["cash"] or paid),
                old.cash + row["cash"],
            )
        held = {
            name: p._replace(price=p.price + accrued[name] / (p.shares * p.fx)) if p.cash else p
            for name, p in sorted(positions.items())
            if p.shares
        }
        divisors = [row["new_divisor"] for row in self.overnight("divisor_changes", day, variant)]
        return Constituents(self.after(day), held, [closing.divisor, *divisors][-1])

    def contributions(self, day: dt.date, variant: str) -> list[Row]:
        """Each member's part of the level's move, in index points, the largest first."""
        before = self.before(day)
        if not before or (before, variant) not in self.levels:
            return []
        opening, closing = self.opening(before, variant), self.closing(day, variant)
        rows = []
        for name, close in closing.positions.items():
            start = opening.positions[name]
            total = (close.value + start.cash - start.value) / opening.divisor
            fx = close.shares * close.price * (close.fx - start.fx) / opening.divisor
            dividend = start.dividend / opening.divisor
            rows.append(
                {
                    "security_id": name,
                    "open_weight": start.value / opening.value,
                    "open_price": start.price,
                    "close_price": close.price,
                    "price_points": total - fx - dividend,
                    "fx_points": fx,
                    "dividend_points": dividend,
                    "total_points": total,
                }
            )
        return sorted(rows, key=lambda row: -abs(row["total_points"]))


def changes_between(current: dict[str, float], new: dict[str, float]) -> list[Row]:
    """Additions, deletions and those retained, from two sets of weights."""
    names = sorted(current.keys() | new.keys())
    old_weights, new_weights = (
        np.array([w.get(name, 0.0) for name in names]) for w in (current, new)
    )
    turnover = one_way(old_weights, new_weights)
    rows = [
        {
            "security_id": name,
            "change": "addition"
            if name not in current
            else "retained"
            if name in new
            else "deletion",
            "current_weight": current.get(name, 0.0),
            "new_weight": new.get(name, 0.0),
            "turnover": turnover,
        }
        for name in names
    ]
    return sorted(rows, key=lambda row: str(row["change"]))
