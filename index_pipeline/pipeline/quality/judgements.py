"""Checks of what an index took on somebody's word: overrides, confirmed dividends and exits."""

import datetime as dt
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ADJUSTMENTS, CAPITAL_CHANGES, ActionType
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.passes import Calculation
from index_pipeline.ingest.folder import table_of
from index_pipeline.pipeline.quality.action_amounts import action_warning
from index_pipeline.pipeline.quality.impact import BASIS_POINTS, impact_bp
from index_pipeline.pipeline.quality.price_moves import LARGE_FALL, LARGE_RISE

_DAYS_AFTER_EXIT = 5  # in which a close says that the exit may not have happened
_ORDINARY_MOVE = 0.15
_FAR_OFF = 3  # times, between a dividend's estimate and its amount
_PLAIN_IN_A_PRICE = 0.04  # a market would not have mistaken a dividend by this part of the price
_OF_A_MOVE = (
    MarketCode.UNRECORDED_SPLIT,
    MarketCode.HUNDREDFOLD_JUMP,
    MarketCode.LARGE_MOVE,
    MarketCode.RESUMED_ID,
    MarketCode.UNRECORDED_SPIN_OFF,
    MemberCode.UNUSUAL_MOVE,
)


def without_overridden(doubts: list[Finding], calculation: Calculation) -> list[Finding]:
    """Leave out the doubts about a move that is overridden, and about the vendor's move back."""
    quotes = calculation.quotes
    overrides = quotes.market.overrides
    if not overrides:
        return doubts

    def is_settled(doubt: Finding) -> bool:
        if doubt.code not in _OF_A_MOVE or not doubt.date or not doubt.security_id:
            return False
        if (doubt.date, doubt.security_id) in overrides:
            return True
        days = as_days([doubt.date - ONE_DAY, doubt.date])
        if doubt.date <= quotes.closes.first or table_of(doubt) != "prices":
            return False
        key = np.array([quotes.securities.key_of[doubt.security_id]])
        before, close = quotes.closes.as_of(days, key)
        follows = (quotes.closes.dates(days, key)[0].item(), doubt.security_id) in overrides
        return follows and bool(abs(close / before - 1) < _ORDINARY_MOVE)

    return [doubt for doubt in doubts if not is_settled(doubt)]


def odd_values(calculation: Calculation) -> list[Finding]:
    """Doubt the overrides and confirmations of these days, whoever holds their securities."""
    return [*_odd_overrides(calculation), *_odd_confirmations(calculation)]


def _odd_overrides(calculation: Calculation) -> Iterator[Finding]:
    """Doubt an override that is far from the last price, or that holds for no trading day."""
    quotes, period = calculation.quotes, calculation.period
    for (day, security_id), override in quotes.market.overrides.items():
        if day != override.date or not period.last_close < day <= period.last_day:
            continue
        key = quotes.securities.key_of[security_id]
        exchange = quotes.securities.text("exchange", key, np.datetime64(day)) or "weekdays"
        calendars = quotes.calendar, quotes.market.calendars[exchange]
        if all(calendar.on_or_after(day) > override.until for calendar in calendars):
            yield MarketCode.PRICE_ON_CLOSED_DAY.at_row(
                override.row,
                "its override holds for no trading day, so the vendor's next close replaces it",
                "Correct the date, or give `until`.",
                fingerprint="override",
            )
            continue
        [expected], _ = quotes.prices_on(day - ONE_DAY, np.array([key]))
        with suppress(DataError):  # the engine tells of an action that cannot be valued
            for action in quotes.market.actions(day, day, *ADJUSTMENTS):
                if action.security_key == key:
                    expected = quotes.theoretical_price(action, expected)
        if expected > 0 and not LARGE_FALL <= override.close / expected <= LARGE_RISE:
            yield MarketCode.LARGE_MOVE.at_row(
                override.row,
                f"its override is {override.close:.10g}, and its last price was {expected:.10g}",
                "Check the override's close, its unit and its security.",
                fingerprint="override",
                value_error=float(override.close / expected - 1),
            )


def _odd_confirmations(calculation: Calculation) -> Iterator[Finding]:
    """Doubt a dividend that is confirmed far from its estimate, which no later price can show."""
    quotes, period, market = calculation.quotes, calculation.period, calculation.quotes.market
    if "confirmed_on" not in market.columns["corporate_actions"]:
        return
    new = market.actions(period.last_close + ONE_DAY, period.last_day, ActionType.DIVIDEND)
    for action in market.estimated_dividends(period.last_close) + new:
        day, amount = action.confirmation or (dt.date.max, 0.0)
        estimate = action.amount or 0.0
        if day > period.last_day or max(amount, estimate) < _FAR_OFF * min(amount, estimate):
            continue
        key, eve, error = action.security_key, day - ONE_DAY, math.nan
        [price], [fx] = quotes.prices_on(eve, np.array([key]))
        if quotes.securities.have_changes:  # the amount is in the currency of the close before it
            price *= fx / quotes.rate_of_price(key, quotes.calendar.before(action.date), eve)
        with suppress(DataError):  # the engine tells of a missing rate
            error = quotes.amount(action._replace(amount=amount - estimate)) / (price or math.nan)
        is_large = abs(error) > _PLAIN_IN_A_PRICE
        yield action_warning(
            action._replace(date=day),
            MarketCode.ACTION_NOT_IN_PRICE if is_large else MarketCode.DIVIDEND_UNIT,
            f"its dividend of {action.date} is confirmed at {amount:.10g}, and went ex at an "
            f"estimate of {estimate:.10g}",
            "Check the amount, the estimate and their unit.",
            float(error),
        )


def overrides_across_actions(calculation: Calculation) -> Iterator[Finding]:
    """One price cannot be right on both sides of a split, or of another change of capital."""
    overrides = calculation.quotes.market.overrides
    if not overrides:
        return
    used = calculation.securities_held_or_picked()
    for day in calculation.period.days:
        for action in day.actions:
            override = overrides.get((day.date, action.security_id))
            is_changed = action.type in CAPITAL_CHANGES and action.security_id in used
            if override and is_changed and override.date < action.date:
                yield FeedCode.OVERRIDE_SPANS_ACTION.at_row(
                    override.row | {"date": day.date},
                    f"its override from {override.date} goes on through its {action.type} "
                    f"({action})",
                    "End it the day before, and add one from the ex-date with the price after.",
                )


def trading_after_exit(calculation: Calculation) -> Iterator[Finding]:
    """Warn of a member that has left by an exit and still has closes, as if that was called off."""
    quotes, period, calendar = calculation.quotes, calculation.period, calculation.quotes.calendar
    leavers = calculation.levels.last_weights
    since = calendar.before(period.last_close, _DAYS_AFTER_EXIT)
    for action in quotes.market.exits if leavers else ():
        left = leavers.get(action.security_id)
        if not left or action.type is ActionType.SUSPENSION or action.date < since:
            continue
        if left.exited_on != calendar.on_or_after(action.date):
            continue
        if period.last_close < left.exited_on <= period.last_day:
            yield from _against_its_close(quotes, action, left.by_variant[0])
        days = as_days([calendar.after(left.exited_on, n + 1) for n in range(_DAYS_AFTER_EXIT)])
        closes = quotes.market.closes(days[0].item())
        traded = days[closes.dates(days, np.array([action.security_key])) > left.exited_on]
        if len(traded) and period.last_close < traded[0].item() <= period.last_day:
            yield FeedCode.TRADES_AFTER_EXIT.finding(
                f"it left the index by its {action.type} ({action}), and still has closes",
                "If that was put off or called off, add a row with its `event_id` and the new "
                "ex-date or the status cancelled, and restate.",
                security_id=action.security_id,
                date=traded[0].item(),
                file=action.file,
                row=action.row,
                impact_bp=impact_bp(left.by_variant[0], None),
            )


def _against_its_close(quotes: Quotes, action: CorporateAction, weight: float) -> Iterator[Finding]:
    """A close of the ex-date is evidence against an exit price that is far from it.

    It only warns, since rules may well write a member off while it still trades.
    """
    days, key = as_days([action.date]), np.array([action.security_key])
    is_cash = action.amount is not None and action.type is not ActionType.MERGER
    if not is_cash or quotes.closes.dates(days, key)[0] != days[0]:
        return
    amount, [close] = quotes.amount(action), quotes.closes.as_of(days, key)
    if abs(amount / close - 1) > _ORDINARY_MOVE:
        message = f"it leaves at {amount:.10g} by its {action.type}, and closed at {close:.10g}"
        remedy = "Check the amount and the security. Without an amount, it leaves at its price."
        finding = action.fault(FeedCode.TRADES_AFTER_EXIT, message, remedy)
        yield replace(finding, impact_bp=float(weight * abs(amount / close - 1) * BASIS_POINTS))
