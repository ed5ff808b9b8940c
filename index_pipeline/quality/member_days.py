"""Which securities an index held on which days, and the dates of their prices."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import day_numbers, positions_in
from index_pipeline.engine.passes import Calculation
from index_pipeline.market.calendars import Calendar
from index_pipeline.market.close_matrix import NEVER


class MemberDays:
    """A calculation's holdings as arrays for the checks, with an entry per member and day."""

    def __init__(self, calculation: Calculation, holdings: pa.Table | None) -> None:
        self.calculation, self.quotes = calculation, calculation.quotes
        self.rulebook, self.market = calculation.rulebook, calculation.quotes.market
        self.security_ids = self.quotes.securities.id_list
        self.days, self.price_dates = np.empty((2, 0), "datetime64[D]")
        self.keys = np.empty(0, int)
        if holdings is not None:
            self.days = day_numbers(holdings["date"]).astype("datetime64[D]")
            self.price_dates = day_numbers(holdings["price_date"].fill_null(NEVER.item())).astype(
                "M8[D]"
            )
            self.keys = positions_in(holdings["security_id"], self.quotes.securities.ids)

    def calendar(self, exchange: str) -> Calendar:
        """Get an exchange's calendar; for a blank exchange, the index's own."""
        return self.market.calendars[exchange or self.rulebook.latest_rules.calendar]

    def exchanges(self, keys: np.ndarray, days: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Find where securities were listed on days: the exchanges, and a place among them."""
        names, places = self.quotes.securities.labels("exchange")
        return names, places[self.quotes.securities.rows(keys, days)]

    @cached_property
    def carried(self) -> tuple[np.ndarray, np.ndarray]:
        """Holdings with no close although their exchange was open, and the sessions missed."""
        rows = np.flatnonzero(self.price_dates < self.days)
        exits = {(action.security_key, action.date) for action in self.market.exits}
        names, exchange = self.exchanges(self.keys[rows], self.days[rows])
        missed = np.zeros(len(rows), int)
        for place in np.unique(exchange):
            calendar, own = self.calendar(names[place]), rows[exchange == place]
            counts = [
                calendar.sessions.searchsorted(d[own], "right")
                for d in (self.days, self.price_dates)
            ]
            is_open = calendar.are_sessions(self.days[own])
            missed[exchange == place] = np.where(is_open, counts[0] - counts[1], 0)
        pairs = zip(self.keys[rows].tolist(), self.days[rows].tolist(), strict=True)
        missed[np.array([pair in exits for pair in pairs], bool)] = 0  # valued at its exit price
        return rows[missed > 0], missed[missed > 0]
