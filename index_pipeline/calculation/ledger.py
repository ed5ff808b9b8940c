"""The record of closes and of every change of shares or divisor, as arrays and then as tables."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_days, encoded, labels
from index_pipeline.common.rounding import rounded
from index_pipeline.market.close_matrix import NEVER
from index_pipeline.market.quotes import Quotes
from index_pipeline.schema.results import REBALANCE_CAUSES


class Cause(NamedTuple):
    name: str
    detail: str | None = None
    code: int | None = None


class Entry(NamedTuple):
    day: dt.date
    moment: str
    sequence: int
    cause: Cause


class Stretch(NamedTuple):
    """Closes made with the same shares and divisors."""

    days: np.ndarray
    codes: np.ndarray
    prices: np.ndarray  # days × members
    fx: np.ndarray
    shares: np.ndarray  # variants × members
    divisors: np.ndarray
    levels: np.ndarray  # days × variants


class ShareChange(NamedTuple):
    """Variants × securities, but for `codes` and `fx`."""

    codes: np.ndarray
    fx: np.ndarray
    old_shares: np.ndarray
    new_shares: np.ndarray
    old_price: np.ndarray
    new_price: np.ndarray
    cash: np.ndarray


class DivisorChange(NamedTuple):
    old_divisor: np.ndarray
    new_divisor: np.ndarray
    old_value: np.ndarray
    new_value: np.ndarray


class Ledger:
    def __init__(self, variants: tuple[str, ...], quotes: Quotes) -> None:
        self._variants, self._quotes = variants, quotes
        self.stretches: list[Stretch] = []
        self._shares: list[tuple[Entry, ShareChange]] = []
        self._divisors: list[tuple[Entry, DivisorChange]] = []
        # A variant's records count from its base date; what leads up to that is not published.
        self.published_from = np.full(len(variants), np.datetime64(dt.date.max))
        self.at(dt.date.min, "close")

    def at(self, day: dt.date, moment: str) -> None:
        self.day, self._moment, self._sequence = day, moment, 0

    def _entry(self, cause: Cause) -> Entry:
        self._sequence += 1
        return Entry(self.day, self._moment, self._sequence, cause)

    def shares_changed(self, cause: Cause, change: ShareChange) -> None:
        self._shares.append((self._entry(cause), change))

    def divisor_changed(self, cause: Cause, change: DivisorChange) -> None:
        self._divisors.append((self._entry(cause), change))

    def levels(self, decimals: int | None) -> pa.Table | None:
        if not self.stretches:
            return None
        days = np.concatenate([stretch.days for stretch in self.stretches])
        levels = np.concatenate([stretch.levels for stretch in self.stretches])
        lengths = [len(stretch.days) for stretch in self.stretches]
        divisors = np.array([stretch.divisors for stretch in self.stretches]).repeat(lengths, 0)
        day, variant = np.nonzero(days[:, None] >= self.published_from)
        return pa.table(
            {
                "date": days[day],
                "variant": labels(self._variants, variant),
                "level": rounded(levels[day, variant], decimals),
                "divisor": divisors[day, variant],
                "unrounded_level": levels[day, variant],
            }
        )

    def holdings(self) -> pa.Table | None:
        stretches = [s for s in self.stretches if s.days[0] >= self.published_from.min()]
        if not stretches:
            return None
        size = sum(stretch.prices.size for stretch in stretches)
        days, dated, codes = (np.empty(size, np.int32) for _ in range(3))
        prices, fx, shares = np.empty(size), np.empty(size), np.empty((len(self._variants), size))
        end = 0
        for stretch in stretches:
            rows, shape = slice(end, end + stretch.prices.size), stretch.prices.shape
            days[rows].reshape(shape)[:] = stretch.days[:, None].astype(int)
            codes[rows].reshape(shape)[:] = stretch.codes
            closed = self._quotes.closes.dates(stretch.days[:, None], stretch.codes)
            dated[rows], prices[rows] = closed.ravel().view(np.int64), stretch.prices.ravel()
            fx[rows].reshape(shape)[:] = stretch.fx
            for variant, held in enumerate(stretch.shares):
                shares[variant, rows].reshape(shape)[:] = held
            end = rows.stop
        columns = {
            "date": pa.array(days, pa.date32()),
            "security_id": encoded(self._quotes.securities.ids, codes),
            "price": prices,
            "fx": fx,
            "price_date": _blank_where(dated, dated == NEVER.astype(int)).cast(pa.date32()),
        }
        for name, held, first in zip(self._variants, shares, self.published_from, strict=True):
            columns[f"{name}_shares"] = _blank_where(held, days < first.astype(int))
        return pa.table(columns)

    def share_changes(self) -> pa.Table | None:
        if not self._shares:
            return None
        entries, changes = zip(*self._shares, strict=True)
        joined = ShareChange(*(np.concatenate(part, -1) for part in zip(*changes, strict=True)))
        owner = np.arange(len(changes)).repeat([len(change.codes) for change in changes])
        moved = (joined.old_shares != joined.new_shares) | (joined.old_price != joined.new_price)
        # A switch lists the whole basket, so that its turnover can be read from the record.
        moved |= np.array([entry.cause.name in REBALANCE_CAUSES for entry in entries])[owner]
        at, variant = np.nonzero(moved.T & self._published(entries)[owner])
        return pa.table(
            {
                **self._entry_columns(entries, owner[at], variant),
                "security_id": self._quotes.securities.ids.take(joined.codes[at]),
                **{name: getattr(joined, name)[variant, at] for name in ShareChange._fields[2:6]},
                "fx": joined.fx[at],
                "cash": joined.cash[variant, at],
            }
        )

    def divisor_changes(self) -> pa.Table | None:
        if not self._divisors:
            return None
        entries, changes = zip(*self._divisors, strict=True)
        joined = DivisorChange(*np.array(changes).transpose(1, 0, 2))
        at, variant = np.nonzero(
            (joined.old_divisor != joined.new_divisor) & self._published(entries)
        )
        codes = pa.array([entry.cause.code for entry in entries], pa.int32()).take(at)
        return pa.table(
            {
                **self._entry_columns(entries, at, variant),
                "security_id": self._quotes.securities.ids.take(codes),
                **{name: values[at, variant] for name, values in joined._asdict().items()},
            }
        )

    def _published(self, entries: tuple[Entry, ...]) -> np.ndarray:
        """Entries × variants. A variant's record begins with its `start` and what follows that."""
        days = as_days([entry.day for entry in entries])[:, None]
        starts = np.array([entry.cause.name == "start" for entry in entries])[:, None]
        on_base_date = days == self.published_from
        started = np.logical_or.accumulate(starts & on_base_date)
        return np.where(starts, on_base_date, started | (days > self.published_from))

    def _entry_columns(
        self, entries: tuple[Entry, ...], at: np.ndarray, variant: np.ndarray
    ) -> dict[str, object]:
        return {
            "date": as_days([entry.day for entry in entries])[at],
            "moment": labels([entry.moment for entry in entries], at),
            "sequence": np.array([entry.sequence for entry in entries])[at],
            "variant": labels(self._variants, variant),
            "cause": labels([entry.cause.name for entry in entries], at),
            "detail": labels([entry.cause.detail for entry in entries], at),
        }


def _blank_where(values: np.ndarray, blank: np.ndarray) -> pa.Array:
    return pa.array(values, mask=blank if blank.any() else None)
