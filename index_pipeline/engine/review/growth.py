"""What a holding in each security has grown to, through its corporate actions."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ADJUSTMENTS, ActionType
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.missing import no_rate
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.windows import Window


@dataclass(frozen=True)
class Growth:
    """The value of a holding in each security: 1 at the start or its first close, NaN before."""

    days: np.ndarray
    values: np.ndarray  # days × securities
    faults: dict[int, list[Finding]]  # by security key; such a security has no values

    def as_of(self, days: np.ndarray) -> np.ndarray:
        """Give the values at the last closes on or before each day, as days × securities."""
        return self.values[self.days.searchsorted(days, side="right") - 1]


def growth_between(
    first: dt.date,
    last: dt.date,
    keys: np.ndarray,
    window: Window,
    rules: Rules,
    market: MarketData,
) -> Growth:
    """Compound each security's returns from its last close on or before `first`, up to `last`.

    A day without a close has a return of zero, and its actions count at the next close.
    """
    quotes = _quotes_from(first, rules, market)
    known_days = quotes.closes.days
    later_days = known_days[
        (known_days > np.datetime64(first)) & (known_days <= np.datetime64(last))
    ]
    days = np.append(np.datetime64(first), later_days)
    closes = rounded(quotes.closes.as_of(days[:, None], keys), quotes.price_decimals)
    closed_on = quotes.closes.dates(days[:, None], keys)

    faults: dict[int, list[Finding]] = defaultdict(list)
    closes_before = closes[:-1].copy()
    for column, action in _actions_that_count(keys, closed_on, window, market):
        row = closed_on[:, column].searchsorted(np.datetime64(action.date)) - 1
        try:
            closes_before[row, column] = quotes.theoretical_price(
                action, closes_before[row, column]
            )
        except DataError as error:
            faults[action.security_key] += error.findings

    currency_moves = _currency_moves(keys, closed_on, window, quotes)
    had_a_close = ~np.isnan(closes[:-1])
    unrated = np.isnan(currency_moves) & had_a_close
    for column in np.flatnonzero(unrated.any(axis=0)).tolist():
        day = closed_on[unrated[:, column].argmax(), column].item()
        faults[int(keys[column])].append(no_rate(keys[column], day, quotes))

    closes_before[closes_before == 0] = np.nan  # rounded to zero, it gives no return
    steps = np.where(had_a_close, closes[1:] / closes_before * currency_moves, 1.0)
    values = np.cumprod(np.vstack([np.ones(len(keys)), steps]), axis=0)
    values[np.isnan(closes)] = np.nan
    values[:, np.isin(keys, list(faults))] = np.nan
    return Growth(days, values, dict(faults))


def _quotes_from(first: dt.date, rules: Rules, market: MarketData) -> Quotes:
    """Get quotes that reach back to a day. Later reviews and other windows use them again."""
    name = repr(("price history", rules.currency, rules.calendar, rules.prices))
    quotes = market.shared.get(name)
    if not isinstance(quotes, Quotes) or first < quotes.closes.first:
        quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, first)
        market.shared[name] = quotes
    return quotes


def _actions_that_count(
    keys: np.ndarray, closed_on: np.ndarray, window: Window, market: MarketData
) -> list[tuple[int, CorporateAction]]:
    """List, with its security's column, each action that went ex between two of its closes."""
    first_closes = np.where(closed_on > NEVER, closed_on, closed_on[-1]).min(axis=0)
    has_closes = first_closes > NEVER
    if not has_closes.any():
        return []
    types = [each for each in ADJUSTMENTS if window.dividends or each != ActionType.DIVIDEND]
    actions = market.actions(first_closes[has_closes].min().item(), closed_on.max().item(), *types)
    spans = zip(keys.tolist(), first_closes.tolist(), closed_on[-1].tolist(), strict=True)
    span_of = {key: (column, first, last) for column, (key, first, last) in enumerate(spans)}
    found = []
    for action in actions:
        if action.security_key in span_of:
            column, first, last = span_of[action.security_key]
            if first < action.date <= last:
                found.append((column, action))
    return found


def _currency_moves(
    keys: np.ndarray, closed_on: np.ndarray, window: Window, quotes: Quotes
) -> np.ndarray:
    """Give the factor that makes each close comparable with the one before. NaN without a rate."""
    if window.currency == "quote" and not quotes.securities.have_changes:
        return np.ones((len(closed_on) - 1, len(keys)))
    currencies = np.broadcast_to(quotes.currencies(keys, closed_on), closed_on.shape)
    rate_rows = quotes.rates.row_of(closed_on)
    rates = quotes.rates.values[rate_rows, currencies]
    if window.currency == "index":
        return rates[1:] / rates[:-1]
    # A listing that changes its quote currency is converted at the rates of the day it does.
    old_currency_rates = quotes.rates.values[rate_rows[1:], currencies[:-1]]
    return np.where(currencies[1:] == currencies[:-1], 1.0, rates[1:] / old_currency_rates)
