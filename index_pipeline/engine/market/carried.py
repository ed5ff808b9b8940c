"""The market of the days to come, in which only corporate actions move prices."""

import datetime as dt
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.reference.action_types import ADJUSTMENTS, ActionType
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes

# The part of its parent that a spun-off company is taken to be worth, while nothing prices it.
_GUESSED_PART = 0.05
# In a move, each price changes by its own factor from the first of these to the second.
_MOVES = (1.3, 1.6)
_GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly between whole numbers


class CarriedMarket(NamedTuple):
    """A market that has no real price after some close."""

    market: MarketData
    guessed: set[str]  # the spun-off companies whose price is a guess, and their parents


def carried_market(quotes: Quotes, day: dt.date, last: dt.date, move: int) -> CarriedMarket:
    """Carry the prices and rates of `day` on to `last`, through the actions that are loaded.

    With a `move` of 1 or -1, all prices first rise or fall apart, which shows what depends on them.
    """
    market = quotes.market
    settings = quotes.currency, quotes.calendar.name, quotes.price_decimals
    question = repr((__name__, *settings, quotes.moves_halted_price, day, last, move))
    return market.once(question, lambda: _Carrier(quotes, day, move).carry_to(last))


class _Carrier:
    """Works out the closes that the coming actions leave."""

    def __init__(self, quotes: Quotes, day: dt.date, move: int) -> None:
        self._quotes, self._day = quotes, day
        self._gone = quotes.exited(day)  # a close would end a suspension
        self._changing = {key for key, _ in quotes.securities.changes()}
        self._guessed_part = _GUESSED_PART * 2.0**move
        self._guessed: set[str] = set()
        self._prices: dict[int, float] = {}
        self._closes: list[tuple[dt.date, int, float]] = []
        if move:
            keys = quotes.closes.keys_at_hand(day)
            prices = quotes.prices_on(day, keys)[0]
            prices *= np.interp((keys + 1) * _GOLDEN_RATIO % 1, (0, 1), _MOVES) ** move
            for key, price in zip(keys.tolist(), prices.tolist(), strict=True):
                self._close(day + ONE_DAY, key, price)

    def carry_to(self, last: dt.date) -> CarriedMarket:
        market = self._quotes.market
        actions = market.actions(self._day + ONE_DAY, last, *ADJUSTMENTS)
        awaited = self._children_yet_to_list()
        keys = np.unique(np.array([action.security_key for action in awaited + actions], int))
        prices = self._quotes.prices_on(self._day, keys)[0].tolist()
        self._prices = dict(zip(keys.tolist(), prices, strict=True)) | self._prices
        for action in awaited:  # the parent's price has fallen already
            with suppress(DataError):
                self._with_child_priced(action, action.other_key or 0)
        for action in actions:
            # The passes meet the same fault, if it concerns the index.
            with suppress(DataError):
                self._go_ex(action)
        closes = sorted(self._closes, key=lambda close: close[0])
        return CarriedMarket(market.carried(self._day, closes), self._guessed)

    def _children_yet_to_list(self) -> list[CorporateAction]:
        """Find the spin-offs that have gone ex, and whose company is listed only later."""
        market, table = self._quotes.market, self._quotes.securities.table
        ids = table["security_id"].filter(pc.greater(table["listing_date"], self._day))
        if not (unlisted := set(ids.to_pylist())):
            return []
        past = market.actions(dt.date.min, self._day, ActionType.SPIN_OFF)
        return [action for action in past if action.other_security_id in unlisted]

    def _close(self, day: dt.date, key: int, price: float) -> None:
        if price > 0 and key not in self._gone:
            self._prices[key] = price
            self._closes.append((day, key, price * self._into_currency_of(day, key)))

    def _into_currency_of(self, day: dt.date, key: int) -> float:
        """A close counts in the currency of its own day, which may not be that of the last one."""
        if key not in self._changing:
            return 1.0
        quotes, keys = self._quotes, np.array([key])
        [fx] = quotes.prices_on(self._day, keys)[1]
        rates = quotes.rates.as_of(np.datetime64(self._day))
        return float(fx / rates[quotes.currencies(keys, np.datetime64(day))[0]])

    def _go_ex(self, action: CorporateAction) -> None:
        if action.type is ActionType.SPIN_OFF and action.other_key is not None:
            action = self._with_child_priced(action, action.other_key)
        price = self._quotes.theoretical_price(action, self._prices[action.security_key])
        self._close(action.date, action.security_key, price)

    def _with_child_priced(self, action: CorporateAction, child: int) -> CorporateAction:
        """Let a spun-off company trade from its first day, so that its last day is timed too."""
        quotes = self._quotes
        (_, when_issued), (parent_fx, child_fx) = quotes.prices_on(
            self._day, np.array([action.security_key, child])
        )
        known = self._prices.get(child, float(when_issued))
        if action.amount is None:
            amount = known * child_fx / parent_fx
            if np.isnan(known):
                amount = self._guessed_part * self._prices[action.security_key] / action.ratio
                self._guessed |= {action.security_id, action.other_security_id or ""}
            action = action._replace(amount=float(amount), currency=None)
        if np.isnan(known):
            [row] = quotes.securities.rows(np.array([child]), np.datetime64(action.date))
            listed_on = quotes.securities.table["listing_date"][row].as_py() or action.date
            price = float(quotes.amount(action) * parent_fx / child_fx)
            self._close(max(action.date, listed_on), child, price)
        return action
