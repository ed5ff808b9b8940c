"""Prices and rates as one index sees them: rounded, converted, and adjusted through halts."""

import datetime as dt
import math
from collections import defaultdict

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.errors import DataError
from index_pipeline.common.rounding import rounded
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.market.close_matrix import NEVER
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.fx import FxRates
from index_pipeline.market.market_data import MarketData
from index_pipeline.reference.action_types import EXITS
from index_pipeline.rulebooks.market_settings import Prices


class Quotes:
    """Answers for any day from `first` on. Blocks are days × securities."""

    def __init__(
        self, market: MarketData, currency: str, calendar: str, settings: Prices, first: dt.date
    ) -> None:
        self.market, self.securities, self.currency = market, market.securities, currency
        self.calendar = market.calendars[calendar]
        self.closes = market.closes(first)
        self.price_decimals, self._amount_fx = settings.price_decimals, settings.amount_fx
        quoted, self._currency_of_row = self.securities.labels("currency")
        paid = pc.unique(market.table("corporate_actions")["currency"]).drop_null().to_pylist()
        currencies = list(dict.fromkeys([*quoted, *paid]))
        self.rates = FxRates(market.table("fx"), currencies, currency, settings.fx_decimals)
        self._adjustments: dict[int, list[CorporateAction]] = defaultdict(list)
        self._last_adjusted = np.full(len(self.securities), NEVER)
        if settings.adjust_halted_for:
            for action in market.actions(dt.date.min, dt.date.max, *settings.adjust_halted_for):
                self._adjustments[action.security_key].append(action)
                self._last_adjusted[action.security_key] = action.date

    def prices_over(self, days: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Prices in the quote currency and their FX rates, NaN where there is none."""
        prices = self.closes.as_of(days[:, None], codes)
        adjustable = np.flatnonzero(self._last_adjusted[codes] > NEVER)
        if len(adjustable):
            self._adjust_halted(prices, days, codes, adjustable)
        # A carried close stays in the currency of its own day.
        priced_on = (
            self.closes.dates(days[:, None], codes) if self.securities.have_changes else days
        )
        currencies = self.currencies(codes, priced_on)
        rates = self.rates.as_of(days)
        if currencies.ndim == 1:
            return rounded(prices, self.price_decimals), rates.take(currencies, axis=1)
        return rounded(prices, self.price_decimals), np.take_along_axis(rates, currencies, axis=1)

    def prices_on(self, day: dt.date, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        prices, fx = self.prices_over(np.array([day], "datetime64[D]"), codes)
        return prices[0], fx[0]

    def currencies(self, codes: np.ndarray, days: np.ndarray | np.datetime64) -> np.ndarray:
        """Each security's column in `rates`."""
        return self._currency_of_row[self.securities.rows(codes, days)]

    def _adjust_halted(
        self, prices: np.ndarray, days: np.ndarray, codes: np.ndarray, columns: np.ndarray
    ) -> None:
        dates = self.closes.dates(days[:, None], codes[columns])
        carried = (dates < np.minimum(days[:, None], self._last_adjusted[codes[columns]])) & (
            dates > NEVER
        )
        for row, at in zip(*np.nonzero(carried), strict=True):
            column, closed, day = columns[at], dates[row, at].item(), days[row].item()
            for action in self._adjustments[codes[column]]:
                if closed < action.date <= day:
                    try:
                        prices[row, column] = self.theoretical_price(action, prices[row, column])
                    except DataError:
                        prices[row, column] = math.nan  # stops the run if the index needs it

    def theoretical_price(
        self, action: CorporateAction, price: float, after_tax: float = 1.0
    ) -> float:
        adjusted = action.type.theoretical_price(
            price, action.ratio, self.amount(action) * after_tax
        )
        if adjusted <= 0:
            message = f"the {action.type} ({action}) leaves nothing of the price of {price:.10g}"
            remedy = "Check the amount, its currency (pence or pounds) and the price."
            raise DataError([action.fault(CalculationCode.AMOUNT_EXCEEDS_PRICE, message, remedy)])
        return adjusted

    def amount(self, action: CorporateAction) -> float:
        """In the currency of the price that it is set against.

        A spin-off without one is worth its child's close.
        """
        amount, currency = action.amount, action.currency
        if amount is None and action.type == "spin_off":
            amount, currency = self._child_close(action)
        if amount is None or (currency is None and not self.securities.have_changes):
            return math.nan if amount is None else amount
        before, ex_date = self.calendar.before(action.date), np.datetime64(action.date)
        currency = currency or self.securities.text("currency", action.security_key, ex_date)
        priced_on = self.calendar.on_or_after(action.date) if action.type in EXITS else before
        quoted = self._currency_of_price(action.security_key, priced_on)
        if currency == quoted:
            return amount
        rated_on = ex_date if self._amount_fx == "ex_date" else np.datetime64(before)
        rates, column = self.rates.values[self.rates.row_of(rated_on)], self.rates.currencies.index
        converted = amount * rates[column(currency)] / rates[column(quoted)]
        if math.isnan(converted):
            message = f"no FX rate on or before {rated_on} converts {currency} to {quoted}"
            raise DataError(
                [action.fault(CalculationCode.NO_RATE, message, "Add the rate to the fx table.")]
            )
        return float(converted)

    def _currency_of_price(self, code: int, day: dt.date) -> str:
        """A carried close stays in the currency of its own day."""
        if self.securities.have_changes:
            days = np.array([max(day, self.closes.first)], "datetime64[D]")
            day = min(day, self.closes.dates(days, np.array([code])).item())
        return self.securities.text("currency", code, np.datetime64(day))

    def _child_close(self, action: CorporateAction) -> tuple[float, str]:
        """Its close of the ex-date, or else its price on the day that the spin-off applies."""
        if action.other_key is not None:
            closes, child = self.market.closes(action.date), np.array([action.other_key])
            day = np.array([action.date], "datetime64[D]")
            if closes.dates(day, child) != day:
                day[0] = self.calendar.on_or_after(action.date)
            if not np.isnan(close := closes.as_of(day, child)).any():
                currency = self.securities.text("currency", action.other_key, day[0])
                return rounded(close, self.price_decimals).item(), currency
        message = f"the spin-off has no amount, and {action.other_security_id} no close to value it"
        remedy = "Give the when-issued price as the amount, or add the child and its close."
        raise DataError([action.fault(CalculationCode.UNPRICED_SPIN_OFF, message, remedy)])

    def exited(self, day: dt.date) -> dict[int, CorporateAction]:
        """Securities with an exit up to the day. A suspension ends with the next close."""
        exits = [action for action in self.market.exits if action.date <= day]
        suspended = np.array([a.security_key for a in exits if a.type == "suspension"], dtype=int)
        dates = self.closes.dates(np.array([day], "datetime64[D]"), suspended)
        last_close = dict(zip(suspended.tolist(), dates.tolist(), strict=True))
        return {
            action.security_key: action
            for action in exits
            if action.type != "suspension" or last_close[action.security_key] <= action.date
        }
