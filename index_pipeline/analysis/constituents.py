"""Closing and opening baskets, read from an index's records."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.analysis.turnover import one_way
from index_pipeline.common.arrow import Row, as_rows, as_tuples, plain
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.calculation.entitlements import Entitlement
from index_pipeline.engine.calculation.ledger import START
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.passes import Calculation, preview_next_open
from index_pipeline.store.manifests import INPUTS, Pointer, Section
from index_pipeline.store.stored_index import StoredIndex, market_of

_MARGIN = dt.timedelta(days=21)  # of the days that are read on both sides of a period
_CHANGES = ("share_changes", "divisor_changes")
# The rows of those tables, by table, day and moment.
_Changes = dict[tuple[str, dt.date, str], list[Row]]


class Position(NamedTuple):
    """One member's index shares, price and FX rate at a moment."""

    shares: float
    price: float
    fx: float
    dividend: float = 0.0  # going ex at this open, in the index currency
    cash: float = 0.0  # the part of it that is paid to the index as a whole

    @property
    def value(self) -> float:
        """The position's value in the index currency."""
        return self.shares * self.price * self.fx


@dataclass(frozen=True)
class Constituents:
    """The members and their positions at a close or an open. Σ value / divisor is the level."""

    day: dt.date
    positions: dict[str, Position]
    divisor: float

    @cached_property
    def value(self) -> float:
        """The value of all positions, in the index currency."""
        return sum(position.value for position in self.positions.values())

    @property
    def cash(self) -> float:
        """The dividends that go ex at this open and are paid to the index as a whole."""
        return sum(position.cash for position in self.positions.values())

    def weights(self) -> dict[str, float]:
        """Work out each member's part of the value."""
        return {name: position.value / self.value for name, position in self.positions.items()}


@dataclass(frozen=True)
class Contribution:
    """One member's part of a day's move, in index points."""

    security_id: str
    open_weight: float
    open_price: float
    close_price: float
    price_points: float
    fx_points: float
    dividend_points: float
    total_points: float
    name: str | None


class ReviewChange(StrEnum):
    """What a review does with a security."""

    ADDITION = "addition"
    DELETION = "deletion"
    RETAINED = "retained"


@dataclass(frozen=True)
class WeightChange:
    """A security's weight before and after a review."""

    security_id: str
    change: ReviewChange
    current_weight: float
    new_weight: float
    turnover: float  # of the whole review, one way


class ConstituentHistory:
    """Reads the constituents from `first` to `last`, with the close before and the open after."""

    def __init__(self, stored_index: StoredIndex, first: dt.date, last: dt.date) -> None:
        self.stored_index = stored_index
        self.first, self.last = first, last
        self.closing = lru_cache(maxsize=6)(self._closing)  # an opening starts from a closing

    @cached_property
    def _span(self) -> tuple[dt.date, dt.date]:
        """Reach the calculation days before and after, however long an exchange was closed."""
        calendar = self.stored_index.latest_calendars[
            self.stored_index.rulebook_document["calendar"]
        ]
        first, last = self.first - _MARGIN, self.last + _MARGIN
        return min(first, calendar.before(self.first)), max(last, calendar.after(self.last))

    @cached_property
    def levels(self) -> dict[tuple[dt.date, str], Row]:
        """The rows of the levels table, by day and variant."""
        rows = as_rows(self.stored_index.table("levels", *self._span))
        return {(row["date"], row["variant"]): row for row in rows}

    @cached_property
    def days(self) -> list[dt.date]:
        """The published days from `first` to `last`."""
        return [day for day in self._all_days if self.first <= day <= self.last]

    @cached_property
    def _all_days(self) -> list[dt.date]:
        return sorted({day for day, _ in self.levels})

    @cached_property
    def _close_before(self) -> dt.date:
        return self.before(self.first) or self.first

    @cached_property
    def _holdings(self) -> pa.Table:
        return self.stored_index.table("holdings", self._close_before, self._span[1])

    @cached_property
    def _holding_days(self) -> np.ndarray:
        return self._holdings["date"].to_numpy()

    @cached_property
    def _published_changes(self) -> _Changes:
        span = self._close_before, self.after(self.last)
        return _by_moment({name: self.stored_index.table(name, *span) for name in _CHANGES})

    @cached_property
    def _next_open(self) -> Calculation:
        """The open after the last published close. A fault in that day's data raises DataError."""
        return preview_next_open(self.stored_index.rulebook, self.market, self.stored_index.state)

    @cached_property
    def _coming_changes(self) -> _Changes:
        ledger = self._next_open.ledger
        tables = ledger.share_changes(), ledger.divisor_changes()
        return _by_moment(dict(zip(_CHANGES, tables, strict=True)))

    @cached_property
    def market(self) -> MarketData:
        """The newest inputs, which may know of actions that the last run did not."""
        commit = self.stored_index.commit
        market = shared_market(commit.root, commit.pointer_to(INPUTS))
        return self.stored_index.as_it_sees(market)

    @cached_property
    def quotes(self) -> Quotes:
        """The prices and FX rates, as the index's rules value them."""
        rules = self.stored_index.rulebook.latest_rules
        return Quotes(self.market, rules.currency, rules.calendar, rules.prices, self._span[0])

    def text(self, column: str, security_id: str, day: dt.date) -> str | None:
        """A security's entry in the master table."""
        securities = self.market.securities
        security_key = securities.key_of.get(security_id)
        if security_key is None:
            return None
        return securities.text(column, security_key, np.datetime64(day)) or None

    def variants(self, day: dt.date) -> list[str]:
        """List the variants that have a level on a day."""
        return [variant for variant in self.stored_index.variants if (day, variant) in self.levels]

    def before(self, day: dt.date) -> dt.date | None:
        """Find the previous calculation day, if there is one."""
        return next((other for other in reversed(self._all_days) if other < day), None)

    def after(self, day: dt.date) -> dt.date:
        """Find the next calculation day, published or not."""
        if later := next((other for other in self._all_days if other > day), None):
            return later
        return self.market.calendars[self.stored_index.rulebook.latest_rules.calendar].after(day)

    def holdings(self, day: dt.date) -> pa.Table:
        """Read a day's rows of the holdings table."""
        low, high = self._holding_days.searchsorted(np.datetime64(day) + np.arange(2))
        return self._holdings.slice(low, high - low)

    def not_yet_traded(self, day: dt.date) -> list[str]:
        """List the members that have no close yet, and count at zero or at a stand-in price."""
        rows = self.holdings(day)
        return rows["security_id"].filter(rows["price_date"].is_null()).to_pylist()

    def _closing(self, day: dt.date, variant: str) -> Constituents:
        rows = self.holdings(day)
        numbers = (rows[name].to_numpy().tolist() for name in (f"{variant}_shares", "price", "fx"))
        ids = plain(rows.select(["security_id"]))[0].to_numpy().tolist()  # to_pylist is slower
        positions = dict(zip(ids, map(Position, *numbers), strict=True))
        return Constituents(day, positions, self.levels[day, variant]["divisor"])

    def changes(self, table: str, day: dt.date, moment: Moment, variant: str) -> list[Row]:
        """List the share or divisor changes of one moment, in the order they were made."""
        # A restatement from the next day has already recorded its step at that day's open.
        rows = self._published_changes.get((table, day, moment), [])
        if day > self.stored_index.last_day:
            rows = rows + self._coming_changes.get((table, day, moment), [])
        return [row for row in rows if row["variant"] == variant and row["cause"] != START]

    def unvalued_actions(self, day: dt.date) -> list[Finding]:
        """List the actions at the open after `day` that cannot be valued before that day closes."""
        if day < self.stored_index.last_day:
            return []
        return self._next_open.levels.unvalued_actions

    def next_entitlements(self) -> list[Entitlement]:
        """List the dividends that go ex on an estimate at the open after the last close."""
        owed, last_day = self._next_open.levels.entitlements, self.stored_index.last_day
        return [each for each in owed if each.ex_date > last_day]

    def is_final(self, day: dt.date) -> bool:
        """Tell whether the index ends with this day's close, so that it does not open again."""
        end_date = self.stored_index.rulebook.latest_rules.end_date
        return end_date is not None and self.after(day) > end_date

    def overnight(self, table: str, day: dt.date, variant: str) -> list[Row]:
        """The changes between a day's close and the next day's open."""
        at_open = self.changes(table, self.after(day), Moment.OPEN, variant)
        after_close = self.changes(table, day, Moment.CLOSE, variant)
        if day == self.stored_index.last_day:  # a late closure can move a rebalance back to it
            moved_back = self._coming_changes.get((table, day, Moment.CLOSE), [])
            after_close += [row for row in moved_back if row["variant"] == variant]
        # The published divisor is the one after the day's dividends were reinvested.
        return [row for row in after_close if row["cause"] != ActionType.DIVIDEND] + at_open

    def opening(self, day: dt.date, variant: str) -> Constituents:
        """Work out the constituents at the open after `day`.

        A dividend that is reinvested across the index stays in the price.
        """
        closing = self.closing(day, variant)
        positions, accrued = dict(closing.positions), defaultdict[str, float](float)
        for row in self.overnight("share_changes", day, variant):
            security_id = row["security_id"]
            fall = row["old_price"] - row["new_price"]
            old = positions.get(security_id, Position(0, 0, 0))
            paid = (
                row["old_shares"] * fall * row["fx"] if row["cause"] == ActionType.DIVIDEND else 0.0
            )
            accrued[security_id] += paid if row["cash"] else 0.0
            positions[security_id] = Position(
                row["new_shares"],
                row["new_price"],
                row["fx"],
                old.dividend + (row["cash"] or paid),
                old.cash + row["cash"],
            )
        held = {
            security_id: p._replace(price=p.price + accrued[security_id] / (p.shares * p.fx))
            if p.cash
            else p
            for security_id, p in sorted(positions.items())
            if p.shares
        }
        divisors = [row["new_divisor"] for row in self.overnight("divisor_changes", day, variant)]
        return Constituents(self.after(day), held, [closing.divisor, *divisors][-1])

    def overrides(self, day: dt.date) -> dict[str, str]:
        """By member, the reason for each override that set a published close."""
        if not self.market.overrides:
            return {}
        closes = as_tuples(self.stored_index.table("holdings", day, day), "security_id", "price")
        found = {name: (self.market.overrides.get((day, name)), price) for name, price in closes}
        # One that was added since, and waits for a restatement, has set nothing yet.
        decimals = self.stored_index.rulebook.latest_rules.prices.price_decimals
        return {
            name: str(override)
            for name, (override, price) in found.items()
            if override and rounded(np.array(override.close), decimals) == price
        }

    def contributions(self, day: dt.date, variant: str) -> list[Contribution]:
        """Each member's part of the level's move, in index points, the largest first."""
        before = self.before(day)
        if not before or (before, variant) not in self.levels:
            return []
        opening, closing = self.opening(before, variant), self.closing(day, variant)
        rows = []
        for security_id, close in closing.positions.items():
            start = opening.positions[security_id]
            total = (close.value + start.cash - start.value) / opening.divisor
            fx = close.shares * close.price * (close.fx - start.fx) / opening.divisor
            dividend = start.dividend / opening.divisor
            rows.append(
                Contribution(
                    security_id=security_id,
                    open_weight=start.value / opening.value,
                    open_price=start.price,
                    close_price=close.price,
                    price_points=total - fx - dividend,
                    fx_points=fx,
                    dividend_points=dividend,
                    total_points=total,
                    name=self.text("name", security_id, day),
                )
            )
        return sorted(rows, key=lambda row: -abs(row.total_points))


@lru_cache(1)  # a store's indices are read one after another
def shared_market(root: Path, inputs: Pointer) -> MarketData:
    """Open stored inputs once, so that what one index has read serves the next."""
    return market_of(Section.load(root, inputs))


def _by_moment(tables: Mapping[str, pa.Table | None]) -> _Changes:
    changes: _Changes = defaultdict(list)
    for name, table in tables.items():
        if table is not None:
            for row in as_rows(table):
                changes[name, row["date"], row["moment"]].append(row)
    return changes


def changes_between(current: dict[str, float], new: dict[str, float]) -> list[WeightChange]:
    """Compare two sets of weights: additions first, then deletions, then those retained."""
    security_ids = sorted(current.keys() | new.keys())
    old_weights = [current.get(security_id, 0.0) for security_id in security_ids]
    new_weights = [new.get(security_id, 0.0) for security_id in security_ids]
    turnover = one_way(np.array(old_weights), np.array(new_weights))
    changes = []
    for security_id, before, after in zip(security_ids, old_weights, new_weights, strict=True):
        if security_id not in current:
            change = ReviewChange.ADDITION
        elif security_id in new:
            change = ReviewChange.RETAINED
        else:
            change = ReviewChange.DELETION
        changes.append(WeightChange(security_id, change, before, after, turnover))
    return sorted(changes, key=lambda row: row.change)
