"""Which securities an index held on which days, and the dates of their prices."""

import datetime as dt
from collections import defaultdict
from functools import cached_property

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import day_numbers, positions_in, to_numpy
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.engine.market.calendars import Calendar
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.passes import Calculation
from index_pipeline.pipeline.quality.usual_moves import closes_leading_to

# When more securities than this begin on one day, it is a new feed and not their first day.
_MOST_DEBUTS = 200


class MemberDays:
    """A calculation's holdings as arrays for the checks, with an entry per member and day."""

    def __init__(self, calculation: Calculation, holdings: pa.Table | None) -> None:
        self.calculation, self.quotes = calculation, calculation.quotes
        self.rulebook, self.market = calculation.rulebook, calculation.quotes.market
        self._holdings = holdings
        self.security_ids = self.quotes.securities.id_list
        self.days, self.keys = np.empty(0, "datetime64[D]"), np.empty(0, int)
        self._price_days = np.empty(0, np.int32)  # as numbers, which take half the memory
        self._blocks = [] if holdings is None else calculation.ledger.published_blocks()
        if holdings is not None:
            self.days = day_numbers(holdings["date"]).astype("datetime64[D]")
            self._price_days = day_numbers(holdings["price_date"].fill_null(NEVER.item()))
            self.keys = positions_in(holdings["security_id"], self.quotes.securities.ids)
            self.keys = self.keys.astype(int)  # or NumPy would convert them for every look-up

    def setting(self, name: str, days: np.ndarray) -> np.ndarray:
        """Look up a number under `checks` in the rules that are in force on each day."""
        versions = self.rulebook.versions
        values = np.array([getattr(version.rules.checks, name) for version in versions])
        starts = np.array([version.since for version in versions], "datetime64[D]")
        return values[starts.searchsorted(days, side="right") - 1]

    def calendar(self, exchange: str) -> Calendar:
        """Get an exchange's calendar; for a blank exchange, the index's own."""
        return self.market.calendars[exchange or self.rulebook.latest_rules.calendar]

    @cached_property
    def member_exchanges(self) -> tuple[list[str], np.ndarray]:
        """The exchanges, and each entry's place among them."""
        return self.market.securities.labels_on("exchange", self.keys, self.days)

    @cached_property
    def currency_columns(self) -> np.ndarray:
        """Each entry's column of the FX rates."""
        return self.quotes.currencies(self.keys, self.days)

    @property
    def currencies(self) -> set[str]:
        """The index's currency and its members', with pounds for pence."""
        columns = np.flatnonzero(np.bincount(self.currency_columns))
        quoted = [self.quotes.rates.currencies[column] for column in columns]
        return {self.quotes.currency, *(major_unit(each) for each in quoted)}

    @cached_property
    def day_starts(self) -> np.ndarray:
        """The first entry of each day, and last of all the number of entries."""
        counts = np.array([len(block.keys) for block in self._blocks], int)
        return np.append(0, counts.repeat([len(block.days) for block in self._blocks]).cumsum())

    @cached_property
    def distinct_days(self) -> np.ndarray:
        """The days, each once."""
        return self.days[self.day_starts[:-1]]

    def day_places(self, entries: np.ndarray | int) -> np.ndarray:
        """Find some entries' places among `distinct_days`."""
        return np.asarray(self.day_starts.searchsorted(entries, side="right") - 1)

    def price_dates(self, entries: np.ndarray) -> np.ndarray:
        """Give the days of some entries' closes."""
        return self._price_days[entries].astype("datetime64[D]")

    @cached_property
    def has_closed(self) -> np.ndarray:
        """Whether each entry has a close of its own day."""
        return self._price_days == self.days.view(np.int64)

    @cached_property
    def is_fresh(self) -> np.ndarray:
        """Whether it has one before that too."""
        return self.has_closed & ~np.isnan(self.returns)

    @cached_property
    def returns(self) -> np.ndarray:
        """Each entry's close over the one before, as traded and with no action allowed for."""
        closes, returns, end = self.quotes.closes, np.empty(len(self.keys)), 0
        for block in self._blocks:
            rows = closes.row_of(block.days)
            # One look-up serves both closes, since most of its time is spent waiting for memory.
            own = closes.values[rows[0] - 1 : rows[-1] + 1].take(block.keys, axis=1)
            start, end = end, end + block.prices.size
            returns[start:end] = (own[1:] / own[:-1])[rows - rows[0]].ravel()
        return returns

    def weights(self, entries: np.ndarray | int) -> np.ndarray:
        """Give some entries' weights at their close, in the variant that begins first."""
        values, totals = self._values_and_totals
        shares, price, fx = (column[entries] for column in values)
        return np.asarray(shares * price * fx / totals[self.day_places(entries)])

    @cached_property
    def _values_and_totals(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each entry's shares, price and rate, and the value of the index on each day."""
        if self._holdings is None:
            return [np.empty(0)] * 3, np.empty(0)
        first = int(self.calculation.ledger.published_from.argmin())
        names = f"{self.rulebook.variants[first]}_shares", "price", "fx"
        totals = np.concatenate([b.levels[:, first] * b.divisors[first] for b in self._blocks])
        return [to_numpy(self._holdings[name]) for name in names], np.where(totals > 0, totals, 1)

    @cached_property
    def earliest_close(self) -> dt.date:
        """The oldest of the closes that the first day's are compared with."""
        closes, keys = self.quotes.closes, self.keys[: self.day_starts[1]]
        row = int(closes.row_of(self.days[0])) - 1
        # Members whose closes are in one row share its day. Row 0 has each one's own.
        sources = closes.rows[row, keys]
        keys = np.append(keys[sources == 0], keys[np.unique(sources, return_index=True)[1]])
        days = [closes.last_date(row, key) for key in keys]
        return min([day for day in days if day > dt.date.min], default=self.days[0].item())

    @cached_property
    def debuts(self) -> dict[dt.date, list[int]]:
        """By day, from weeks before the first: who first trades, and is no child or acquirer."""
        closes = closes_leading_to(self.market, self.days[0].item())
        start = max(int(closes.row_of(np.datetime64(closes.first))), 1)
        keys = np.flatnonzero((closes.rows[start] == 0) & (closes.rows[-1] > 0))
        closes.seek_earlier(keys)
        keys = keys[np.isnan(closes.values[start, keys])]
        named = set(
            self.market.table("corporate_actions")["other_security_id"].unique().to_pylist()
        )
        debuts = defaultdict(list)
        for key in keys.tolist():
            if self.security_ids[key] not in named:
                debuts[closes.days[closes.rows[:, key].searchsorted(1)].item()].append(key)
        return {day: keys for day, keys in debuts.items() if len(keys) <= _MOST_DEBUTS}

    def entry_of(self, key: int, day: dt.date) -> int | None:
        """Find a security's entry at the first close from a day on, if it is a member then."""
        place = int(self.distinct_days.searchsorted(np.datetime64(day)))
        if place == len(self.distinct_days):
            return None
        low, high = self.day_starts[place : place + 2]
        found = np.flatnonzero(self.keys[low:high] == key)
        return int(low + found[0]) if len(found) else None

    def calendars_of(self, entries: np.ndarray) -> list[Calendar]:
        """Get the calendars of some entries' exchanges."""
        names, exchange = self.member_exchanges
        return [self.calendar(names[place]) for place in np.unique(exchange[entries])]

    @cached_property
    def carried(self) -> tuple[np.ndarray, np.ndarray]:
        """Holdings with no close although their exchange was open, and the sessions missed."""
        # A member that has not traded yet has no close to carry, and a warning of its own.
        rows = np.flatnonzero(~self.has_closed)
        rows = rows[self.price_dates(rows) > NEVER]
        missed = self.sessions_missed(rows, self.price_dates(rows))
        return rows[missed > 0], missed[missed > 0]

    def sessions_missed(self, rows: np.ndarray, closed_on: np.ndarray) -> np.ndarray:
        """Count each entry's sessions since a day; 0 if its exchange is shut, or it leaves."""
        exits = {(action.security_key, action.date) for action in self.market.exits}
        names, exchange = self.market.securities.labels_on(
            "exchange", self.keys[rows], self.days[rows]
        )
        missed = np.zeros(len(rows), int)
        for place in np.unique(exchange):
            calendar, own = self.calendar(names[place]), exchange == place
            days = self.days[rows[own]]
            counts = [calendar.sessions.searchsorted(d, "right") for d in (days, closed_on[own])]
            missed[own] = np.where(calendar.are_sessions(days), counts[0] - counts[1], 0)
        pairs = zip(self.keys[rows].tolist(), self.days[rows].tolist(), strict=True)
        missed[np.array([pair in exits for pair in pairs], bool)] = 0  # valued at its exit price
        return missed
