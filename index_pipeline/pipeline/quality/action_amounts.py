"""Dividends, exit prices and FX rates against what came before them."""

import datetime as dt
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import DAY, as_days, as_rows, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.iso_codes import sign_fits
from index_pipeline.common.schema.inputs import AMOUNT_SIGN
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.pipeline.quality.price_moves import HUNDREDFOLD, as_warning

_LARGE_DIVIDEND = 0.1
_LARGE_RATE_MOVE = 1.12
_RATE_JUMP = 1.5
# A rate near 1 moves little when it is inverted, but it lands on the inverse of the one before.
_SMALLEST_INVERSION = 1.04
_NEAR_INVERSE = 0.015
_REMEDY = "Check the amount, its currency (pence or pounds) and the price."


def price_before(quotes: Quotes, action: CorporateAction) -> float:
    """Look up the price that an action is set against; NaN if the data have none."""
    day = max(action.date - ONE_DAY, quotes.closes.first)
    return float(quotes.prices_on(day, np.array([action.security_key]))[0][0])


def amounts_of(quotes: Quotes, actions: list[CorporateAction]) -> np.ndarray:
    """Give actions' amounts in their quote currencies; NaN where a rate is missing."""

    def amount_of(action: CorporateAction) -> float:
        try:
            return quotes.amount(action)
        except DataError:  # a missing rate is told by the index that needs it
            return math.nan

    return np.fromiter(map(amount_of, actions), float, len(actions))


def large_dividends(quotes: Quotes, dividends: list[CorporateAction]) -> list[CorporateAction]:
    """Find the dividends over a tenth of the price, which are few enough to look into."""
    days = as_days([action.date for action in dividends]) - DAY
    closes = quotes.closes.as_of(days, np.array([action.security_key for action in dividends], int))
    large = np.flatnonzero(amounts_of(quotes, dividends) > closes * _LARGE_DIVIDEND)
    return [dividends[at] for at in large]


def dividends_above_price(quotes: Quotes, dividends: list[CorporateAction]) -> list[Finding]:
    """Report the dividends that are not below the price before their ex-date."""
    findings = []
    for action in dividends:
        if (amount := quotes.amount(action)) >= (price := price_before(quotes, action)):
            message = f"the {action.type} of {amount:.10g} is not below the price of {price:.10g}"
            findings.append(action.fault(CalculationCode.AMOUNT_EXCEEDS_PRICE, message, _REMEDY))
    return findings


def misleading_signs(market: MarketData, since: dt.date) -> list[Finding]:
    """Report amounts whose sign is not their currency's: $1.50 is not 1.5 pence."""
    rows, securities, findings = market.table("corporate_actions"), market.securities, []
    if AMOUNT_SIGN not in rows.column_names:
        return []
    for row in as_rows(rows.filter(rows[AMOUNT_SIGN].is_valid())):
        security_id, day, sign = row["security_id"], row["ex_date"], row[AMOUNT_SIGN]
        if day < since or security_id not in securities.key_of:
            continue
        quoted = securities.text("currency", securities.key_of[security_id], np.datetime64(day))
        if (currency := row["currency"] or quoted) and not sign_fits(sign, currency):
            message = f"is written with '{sign}', but would be read in {currency}"
            remedy = "Give the amount's currency in the column `currency`, or remove the sign."
            code = MarketCode.CURRENCY_MISMATCH
            findings.append(code.at_row(row, message, remedy, "ex_date", column="amount"))
    return findings


def odd_exit_prices(quotes: Quotes, first: dt.date, last: dt.date) -> list[Finding]:
    """Warn of exit prices far from the last close. Only a takeover can be too low.

    The amount of a merger in shares may be just its cash part, so that is never too low.
    """
    findings = []
    for action in quotes.market.exits:
        if not action.amount or not first <= action.date <= last:
            continue
        with suppress(DataError):
            amount, price = quotes.amount(action), price_before(quotes, action)
            is_deal = action.type in (ActionType.ACQUISITION, ActionType.MERGER)
            times = amount / price
            in_shares = action.other_security_id and not math.isnan(action.ratio)
            if is_deal and not (action.type == ActionType.MERGER and in_shares):
                times = max(times, price / amount)
            if times > 2:
                message = f"it leaves at {amount:.10g}, and its last price was {price:.10g}"
                code = (
                    MarketCode.HUNDREDFOLD_JUMP if times >= HUNDREDFOLD else MarketCode.LARGE_MOVE
                )
                findings.append(action_warning(action, code, message, _REMEDY, amount / price - 1))
    return findings


def rate_moves(market: MarketData, since: dt.date) -> list[Finding]:
    """Warn of FX rates that move far from one row to the next."""
    rows = market.table("fx").sort_by([("currency", "ascending"), ("date", "ascending")])
    currencies, days, rates = (to_numpy(rows[c]) for c in ("currency", "date", "usd_per_unit"))
    times = np.maximum(rates[1:] / rates[:-1], rates[:-1] / rates[1:])
    inverted = (np.abs(rates[1:] * rates[:-1] - 1) < _NEAR_INVERSE) & (times > _SMALLEST_INVERSION)
    is_large = times > _LARGE_RATE_MOVE
    jumps = (times > _RATE_JUMP) | (inverted & is_large)
    moved = (is_large | inverted) & (currencies[1:] == currencies[:-1])
    findings = []
    for at in np.flatnonzero(moved & (days[1:] >= np.datetime64(since))):
        row = rows.slice(at + 1, 1).to_pylist()[0]
        code = MarketCode.RATE_JUMP if jumps[at] else MarketCode.LARGE_RATE_MOVE
        finding = code.at_row(
            row,
            f"the rate went from {rates[at]:.8g} ({days[at]}) to {rates[at + 1]:.8g}",
            "Give US dollars for one unit of the currency, not the other way round.",
            column=row["currency"],
            value_error=float(rates[at + 1] / rates[at] - 1),
        )
        findings.append(as_warning(finding))
    return findings


def action_warning(
    action: CorporateAction, code: MarketCode, message: str, remedy: str, value_error: float | None
) -> Finding:
    """Warn of an action, with its place in the user's file."""
    if value_error is not None and not math.isfinite(value_error):
        value_error = None  # the security has no price yet
    finding = action.fault(code, message, remedy)
    return replace(finding, severity=Severity.WARNING, value_error=value_error)
