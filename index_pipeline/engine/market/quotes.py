"""Prices and rates as one index sees them: rounded, converted, and adjusted through halts."""

import datetime as dt
import math
from collections import defaultdict

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.action_types import EXITS, ActionType
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.fx import FxRates
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.market_settings import Prices


class Quotes:
    """Gives one index's prices, FX rates and action amounts for any day from `first` on."""

    def __init__(
        self, market: MarketData, currency: str, calendar: str, settings: Prices, first: dt.date
    ) -> None:
        self.market = market
        self.securities = market.securities
        self.currency = currency
        self.calendar = market.calendars[calendar]
        self.closes = market.closes(first)
        self.price_decimals = settings.price_decimals
        self.moves_halted_price = settings.adjust_halted_for
        self._amount_fx = settings.amount_fx
        quoted, self._currency_of_row = self.securities.labels("currency")
        paid = pc.unique(market.table("corporate_actions")["currency"]).drop_null().to_pylist()
        currencies = list(dict.fromkeys([*quoted, *paid]))
        self.rates = FxRates(market.table("fx"), currencies, currency, settings.fx_decimals)
        # By security key: the actions that move a halted price, and the day of the last one.
        self._adjustments: dict[int, list[CorporateAction]] = defaultdict(list)
        self._last_adjusted = np.full(len(self.securities), NEVER)
        if settings.adjust_halted_for:
            for action in market.actions(dt.date.min, dt.date.max, *settings.adjust_halted_for):
                self._adjustments[action.security_key].append(action)
                self._last_adjusted[action.security_key] = action.date

    def prices_over(self, days: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give prices in the quote currency, and their FX rates, each as days × securities.

        A missing price or rate is NaN.
        """
        prices = self.closes.as_of(days[:, None], keys)
        adjustable = np.flatnonzero(self._last_adjusted[keys] > NEVER)
        if len(adjustable):
            self._adjust_halted(prices, days, keys, adjustable)
        priced_on = days
        if self.securities.have_changes:  # a carried close stays in the currency of its own day
            priced_on = self.closes.dates(days[:, None], keys)
        currencies = self.currencies(keys, priced_on)
        rates = self.rates.as_of(days)
        if currencies.ndim == 1:  # each security has one currency on all these days
            fx = rates.take(currencies, axis=1)
        else:
            fx = np.take_along_axis(rates, currencies, axis=1)
        return rounded(prices, self.price_decimals), fx

    def prices_on(self, day: dt.date, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give one day's prices in the quote currency, and their FX rates."""
        prices, fx = self.prices_over(np.array([day], "datetime64[D]"), keys)
        return prices[0], fx[0]

    def has_traded(self, key: int, day: dt.date) -> bool:
        """Tell whether a security has any close on or before a day."""
        days = np.array([day], "datetime64[D]")
        return bool(self.closes.dates(days, np.array([key]))[0] > NEVER)

    def currencies(self, keys: np.ndarray, days: np.ndarray | np.datetime64) -> np.ndarray:
        """Find the column of `rates` that has each security's quote currency on each day."""
        return self._currency_of_row[self.securities.rows(keys, days)]

    def _adjust_halted(
        self, prices: np.ndarray, days: np.ndarray, keys: np.ndarray, columns: np.ndarray
    ) -> None:
        """Apply to each carried close, in place, the actions that have gone ex since its day."""
        close_dates = self.closes.dates(days[:, None], keys[columns])
        if (close_dates == days[:, None]).all():  # as on most days, no close is carried
            return
        last_ex_dates = np.minimum(days[:, None], self._last_adjusted[keys[columns]])
        may_have_gone_ex = (close_dates < last_ex_dates) & (close_dates > NEVER)
        for row, place in zip(*np.nonzero(may_have_gone_ex), strict=True):
            column = columns[place]
            closed_on = close_dates[row, place].item()
            day = days[row].item()
            for action in self._adjustments[keys[column]]:
                if closed_on < action.date <= day:
                    try:
                        prices[row, column] = self.theoretical_price(action, prices[row, column])
                    except DataError:
                        prices[row, column] = math.nan  # stops the run if the index needs it

    def theoretical_price(
        self, action: CorporateAction, price: float, after_tax: float = 1.0
    ) -> float:
        """Work out what a share that cost `price` is worth once an action has gone ex.

        `after_tax` is the fraction of the amount that the holder keeps. Raises DataError if the
        action cannot be valued, or leaves nothing of the price.
        """
        adjusted = action.type.theoretical_price(
            price, action.ratio, self.amount(action) * after_tax
        )
        if adjusted <= 0:
            message = f"the {action.type} ({action}) leaves nothing of the price of {price:.10g}"
            remedy = "Check the amount, its currency (pence or pounds) and the price."
            raise DataError([action.fault(CalculationCode.AMOUNT_EXCEEDS_PRICE, message, remedy)])
        return adjusted

    def amount(self, action: CorporateAction) -> float:
        """Give an action's amount in the currency of the price that it is set against.

        A spin-off without an amount is worth its child's close. Any other blank gives NaN.
        """
        amount, currency = action.amount, action.currency
        if amount is None and action.type == ActionType.SPIN_OFF:
            amount, currency = self._child_close(action)
        if amount is None:
            return math.nan
        if currency is None and not self.securities.have_changes:
            return amount

        day_before = self.calendar.before(action.date)
        ex_date = np.datetime64(action.date)
        currency = currency or self.securities.text("currency", action.security_key, ex_date)
        # An exit's amount takes the place of a close. Any other is set against the close before.
        priced_on = self.calendar.on_or_after(action.date) if action.type in EXITS else day_before
        quote_currency = self._currency_of_price(action.security_key, priced_on)
        if currency == quote_currency:
            return amount

        rated_on = ex_date if self._amount_fx == "ex_date" else np.datetime64(day_before)
        rates = self.rates.as_of(rated_on)
        column_of = self.rates.currencies.index
        converted = amount * rates[column_of(currency)] / rates[column_of(quote_currency)]
        if math.isnan(converted):
            message = f"no FX rate on or before {rated_on} converts {currency} to {quote_currency}"
            remedy = "Add the rate to the fx table."
            raise DataError([action.fault(CalculationCode.NO_RATE, message, remedy)])
        return float(converted)

    def rate_of_price(self, security_key: int, priced_on: dt.date, day: dt.date) -> float:
        """Give a day's rate for an earlier price, which may not be in that day's quote currency."""
        column = self.rates.currencies.index(self._currency_of_price(security_key, priced_on))
        return float(self.rates.as_of(np.datetime64(day))[column])

    def _currency_of_price(self, security_key: int, day: dt.date) -> str:
        """Find the currency of a day's price. A carried close stays in that of its own day."""
        if self.securities.have_changes:
            days = np.array([max(day, self.closes.first)], "datetime64[D]")
            day = min(day, self.closes.dates(days, np.array([security_key])).item())
        return self.securities.text("currency", security_key, np.datetime64(day))

    def _child_close(self, action: CorporateAction) -> tuple[float, str]:
        """Value a spun-off company at its close of the ex-date, or of the next calculation day."""
        if action.other_key is not None:
            closes = self.market.closes(action.date)
            child = np.array([action.other_key])
            day = np.array([action.date], "datetime64[D]")
            if closes.dates(day, child) != day:
                day[0] = self.calendar.on_or_after(action.date)
            close = closes.as_of(day, child)
            if not np.isnan(close).any():
                currency = self.securities.text("currency", action.other_key, day[0])
                return rounded(close, self.price_decimals).item(), currency
        message = f"the spin-off has no amount, and {action.other_security_id} no close to value it"
        remedy = "Give the when-issued price as the amount, or add the child and its close."
        raise DataError([action.fault(CalculationCode.UNPRICED_SPIN_OFF, message, remedy)])

    def exited(self, day: dt.date) -> dict[int, CorporateAction]:
        """Find the securities that have left the market by a day: each key, with its exit.

        A suspension ends with the security's next close.
        """
        exits = [action for action in self.market.exits if action.date <= day]
        if not exits:
            return {}
        suspended = np.array(
            [action.security_key for action in exits if action.type == ActionType.SUSPENSION], int
        )
        dates = self.closes.dates(np.array([day], "datetime64[D]"), suspended)
        last_close = dict(zip(suspended.tolist(), dates.tolist(), strict=True))
        return {
            action.security_key: action
            for action in exits
            if action.type != ActionType.SUSPENSION
            or last_close[action.security_key] <= action.date
        }
