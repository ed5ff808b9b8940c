"""The record of closes and of every change of shares or divisor, as arrays and then as tables."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_days, encoded, labels, with_mask
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.rounding import rounded
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.engine.market.close_matrix import NEVER_NUMBER
from index_pipeline.engine.market.quotes import Quotes

# The cause that is recorded for a variant's first holdings.
START = "start"


class Cause(NamedTuple):
    """Why shares or a divisor change."""

    kind: str  # a type of action or decision, one of REBALANCE_CAUSES, or START
    detail: str | None = None
    security_key: int | None = None


class _Entry(NamedTuple):
    day: dt.date
    moment: Moment
    sequence: int
    cause: Cause
    follows_start: bool  # some variant has had its `start` at this very close


class ClosingBlock(NamedTuple):
    """Consecutive closes that were made with the same shares and divisors."""

    days: np.ndarray
    keys: np.ndarray
    prices: np.ndarray  # days × members
    fx: np.ndarray
    shares: np.ndarray  # variants × members
    divisors: np.ndarray
    levels: np.ndarray  # days × variants


class ShareChange(NamedTuple):
    """A change of some securities' shares or prices. The last five are variants × securities."""

    keys: np.ndarray
    fx: np.ndarray
    old_shares: np.ndarray
    new_shares: np.ndarray
    old_price: np.ndarray
    new_price: np.ndarray
    cash: np.ndarray


class DivisorChange(NamedTuple):
    """A reset of the divisors. Each array has one entry for each variant."""

    old_divisor: np.ndarray
    new_divisor: np.ndarray
    old_value: np.ndarray
    new_value: np.ndarray


class Ledger:
    """Records every close and every change as the level pass makes it, and builds their tables."""

    def __init__(
        self, variants: tuple[str, ...], quotes: Quotes, level_decimals: int | None
    ) -> None:
        self._variants = variants
        self._quotes = quotes
        self._level_decimals = level_decimals
        self.closing_blocks: list[ClosingBlock] = []
        self._shares: list[tuple[_Entry, ShareChange]] = []
        self._divisors: list[tuple[_Entry, DivisorChange]] = []
        # A variant's records count from its base date; what leads up to that is not published.
        self.published_from = np.full(len(variants), np.datetime64(dt.date.max))
        self._started_on: dt.date | None = None
        self.move_to(dt.date.min, Moment.CLOSE)

    def move_to(self, day: dt.date, moment: Moment) -> None:
        """Set the day and moment that the next changes are recorded under."""
        self.day = day
        self._moment = moment
        self._sequence = 0

    def reopen(self, close: dt.date) -> None:
        """Record under a close that an earlier run has made, after any `start` that it had."""
        self.move_to(close, Moment.CLOSE)
        self._started_on = close

    def tables(self) -> dict[str, pa.Table]:
        """Build the four tables, leaving out those that have no rows."""
        tables = {
            "levels": self.levels(),
            "holdings": self.holdings(),
            "share_changes": self.share_changes(),
            "divisor_changes": self.divisor_changes(),
        }
        return {name: rows for name, rows in tables.items() if rows is not None and len(rows)}

    def _entry(self, cause: Cause) -> _Entry:
        self._sequence += 1
        if cause.kind == START:
            self._started_on = self.day
        return _Entry(self.day, self._moment, self._sequence, cause, self._started_on == self.day)

    def add_share_change(self, cause: Cause, change: ShareChange) -> None:
        """Record a change of shares or opening prices."""
        self._shares.append((self._entry(cause), change))

    def add_divisor_change(self, cause: Cause, change: DivisorChange) -> None:
        """Record a reset of the divisors."""
        self._divisors.append((self._entry(cause), change))

    def levels(self) -> pa.Table | None:
        """Build the `levels` table."""
        if not self.closing_blocks:
            return None
        days = np.concatenate([block.days for block in self.closing_blocks])
        levels = np.concatenate([block.levels for block in self.closing_blocks])
        lengths = [len(block.days) for block in self.closing_blocks]
        divisors = np.array([block.divisors for block in self.closing_blocks]).repeat(lengths, 0)
        day, variant = np.nonzero(days[:, None] >= self.published_from)
        return pa.table(
            {
                "date": days[day],
                "variant": labels(self._variants, variant),
                "level": rounded(levels[day, variant], self._level_decimals),
                "divisor": divisors[day, variant],
                "unrounded_level": levels[day, variant],
            }
        )

    def published_blocks(self) -> list[ClosingBlock]:
        """List the closes that `holdings` has, in the order of its rows."""
        return [each for each in self.closing_blocks if each.days[0] >= self.published_from.min()]

    def holdings(self) -> pa.Table | None:
        """Build the `holdings` table."""
        blocks = self.published_blocks()
        if not blocks:
            return None
        # The largest table by far, so its columns are filled in place.
        size = sum(block.prices.size for block in blocks)
        days, price_dates, keys = (np.empty(size, np.int32) for _ in range(3))
        prices, fx, shares = np.empty(size), np.empty(size), np.empty((len(self._variants), size))
        end = 0
        for block in blocks:
            rows, shape = slice(end, end + block.prices.size), block.prices.shape
            days[rows].reshape(shape)[:] = block.days[:, None].astype(np.int32)
            keys[rows].reshape(shape)[:] = block.keys.astype(np.int32)
            closed = self._quotes.closes.day_numbers(block.days[:, None], block.keys)
            price_dates[rows], prices[rows] = closed.ravel(), block.prices.ravel()
            fx[rows].reshape(shape)[:] = block.fx
            for variant, held in enumerate(block.shares):
                shares[variant, rows].reshape(shape)[:] = held
            end = rows.stop
        columns = {
            "date": pa.array(days, pa.date32()),
            "security_id": encoded(self._quotes.securities.ids, keys),
            "price": prices,
            "fx": fx,
            "price_date": with_mask(price_dates, price_dates == NEVER_NUMBER).cast(pa.date32()),
        }
        for name, held, first in zip(self._variants, shares, self.published_from, strict=True):
            columns[f"{name}_shares"] = with_mask(held, days < first.astype(np.int32))
        return pa.table(columns)

    def share_changes(self) -> pa.Table | None:
        """Build the `share_changes` table."""
        if not self._shares:
            return None
        entries, changes = zip(*self._shares, strict=True)
        joined = ShareChange(*(np.concatenate(part, -1) for part in zip(*changes, strict=True)))
        owner = np.arange(len(changes)).repeat([len(change.keys) for change in changes])
        moved = (joined.old_shares != joined.new_shares) | (joined.old_price != joined.new_price)
        # A rebalance lists the whole basket, so that its turnover can be read from the record.
        moved |= np.array([entry.cause.kind in REBALANCE_CAUSES for entry in entries])[owner]
        at, variant = np.nonzero(moved.T & self._is_published(entries)[owner])
        return pa.table(
            {
                **self._entry_columns(entries, owner[at], variant),
                "security_id": self._quotes.securities.ids.take(joined.keys[at]),
                "old_shares": joined.old_shares[variant, at],
                "new_shares": joined.new_shares[variant, at],
                "old_price": joined.old_price[variant, at],
                "new_price": joined.new_price[variant, at],
                "fx": joined.fx[at],
                "cash": joined.cash[variant, at],
            }
        )

    def divisor_changes(self) -> pa.Table | None:
        """Build the `divisor_changes` table."""
        if not self._divisors:
            return None
        entries, changes = zip(*self._divisors, strict=True)
        joined = DivisorChange(*np.array(changes).transpose(1, 0, 2))
        at, variant = np.nonzero(
            (joined.old_divisor != joined.new_divisor) & self._is_published(entries)
        )
        keys = pa.array([entry.cause.security_key for entry in entries], pa.int32()).take(at)
        return pa.table(
            {
                **self._entry_columns(entries, at, variant),
                "security_id": self._quotes.securities.ids.take(keys),
                **{name: values[at, variant] for name, values in joined._asdict().items()},
            }
        )

    def _is_published(self, entries: tuple[_Entry, ...]) -> np.ndarray:
        """Entries × variants. A variant's record begins with its `start` and what follows that."""
        days = as_days([entry.day for entry in entries])[:, None]
        starts = np.array([entry.cause.kind == START for entry in entries])[:, None]
        follows = np.array([entry.follows_start for entry in entries])[:, None]
        on_base_date = days == self.published_from
        return np.where(
            starts, on_base_date, (follows & on_base_date) | (days > self.published_from)
        )

    def _entry_columns(
        self, entries: tuple[_Entry, ...], at: np.ndarray, variant: np.ndarray
    ) -> dict[str, object]:
        return {
            "date": as_days([entry.day for entry in entries])[at],
            "moment": labels([entry.moment for entry in entries], at),
            "sequence": np.array([entry.sequence for entry in entries])[at],
            "variant": labels(self._variants, variant),
            "cause": labels([entry.cause.kind for entry in entries], at),
            "detail": labels([entry.cause.detail for entry in entries], at),
        }
