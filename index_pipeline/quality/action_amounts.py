"""Dividends, exit prices and FX rates against what came before them."""

import datetime as dt
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

import numpy as np

from index_pipeline.common.arrow import DAY, as_days, as_rows, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.quotes import Quotes
from index_pipeline.quality.price_moves import HUNDREDFOLD, as_warning
from index_pipeline.reference.action_types import ActionType
from index_pipeline.reference.iso_codes import sign_fits
from index_pipeline.schema.inputs import AMOUNT_SIGN

DAYS_APART = dt.timedelta(days=7)

_LARGE_DIVIDEND, _LARGE_RATE_MOVE, _RATE_JUMP = 0.1, 1.12, 1.5
_REMEDY = "Check the amount, its currency (pence or pounds) and the price."


def _price_before(quotes: Quotes, action: CorporateAction) -> float:
    return float(quotes.prices_on(action.date - ONE_DAY, np.array([action.security_key]))[0][0])


def large_dividends(quotes: Quotes, dividends: list[CorporateAction]) -> list[CorporateAction]:
    """Find the dividends over a tenth of the price, which are few enough to look into."""
    days = as_days([action.date for action in dividends]) - DAY
    closes = quotes.closes.as_of(days, np.array([action.security_key for action in dividends], int))
    large = []
    for action, close in zip(dividends, closes.tolist(), strict=True):
        with suppress(DataError):  # a missing rate is told by the index that needs it
            if quotes.amount(action) > close * _LARGE_DIVIDEND:
                large.append(action)
    return large


def dividends_above_price(quotes: Quotes, dividends: list[CorporateAction]) -> list[Finding]:
    """Report the dividends that are not below the price before their ex-date."""
    findings = []
    for action in dividends:
        if (amount := quotes.amount(action)) >= (price := _price_before(quotes, action)):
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
            findings.append(
                MarketCode.CURRENCY_MISMATCH.finding(
                    message,
                    remedy,
                    security_id=security_id,
                    date=day,
                    file=row["source_file"],
                    row=row["source_row"],
                    column="amount",
                )
            )
    return findings


def repeated_dividends(dividends: list[CorporateAction], since: dt.date) -> list[Finding]:
    """Warn where a security pays the same amount twice within a week."""
    by_amount, findings = defaultdict(list), []
    for action in dividends:
        by_amount[action.security_key, action.amount].append(action)
    for earlier, later in (pair for same in by_amount.values() for pair in pairwise(same)):
        if later.date - earlier.date <= DAYS_APART and later.amount and later.date >= since:
            message = f"a dividend of {later.amount:.10g} also went ex on {earlier.date}"
            remedy = "If these are one dividend, remove the row with the wrong date or type."
            findings.append(_warning(later, MarketCode.REPEATED_DIVIDEND, message, remedy))
    return findings


def odd_exit_prices(quotes: Quotes, first: dt.date, last: dt.date) -> list[Finding]:
    """Warn of exit prices far from the last close. Only a takeover can be too low."""
    findings = []
    for action in quotes.market.exits:
        if not action.amount or not first <= action.date <= last:
            continue
        with suppress(DataError):
            amount, price = quotes.amount(action), _price_before(quotes, action)
            is_deal = action.type in (ActionType.ACQUISITION, ActionType.MERGER)
            times = amount / price
            if is_deal:
                times = max(times, price / amount)
            if times > 2:
                message = f"it leaves at {amount:.10g}, and its last price was {price:.10g}"
                code = (
                    MarketCode.HUNDREDFOLD_JUMP if times >= HUNDREDFOLD else MarketCode.LARGE_MOVE
                )
                findings.append(_warning(action, code, message, _REMEDY))
    return findings


def rate_moves(market: MarketData, since: dt.date) -> list[Finding]:
    """Warn of FX rates that move far from one row to the next."""
    rows = market.table("fx").sort_by([("currency", "ascending"), ("date", "ascending")])
    currencies, days, rates = (to_numpy(rows[c]) for c in ("currency", "date", "usd_per_unit"))
    times = np.maximum(rates[1:] / rates[:-1], rates[:-1] / rates[1:])
    moved = (times > _LARGE_RATE_MOVE) & (currencies[1:] == currencies[:-1])
    findings = []
    for at in np.flatnonzero(moved & (days[1:] >= np.datetime64(since))):
        row = rows.slice(at + 1, 1).to_pylist()[0]
        code = MarketCode.RATE_JUMP if times[at] > _RATE_JUMP else MarketCode.LARGE_RATE_MOVE
        finding = code.finding(
            f"the rate went from {rates[at]:.8g} ({days[at]}) to {rates[at + 1]:.8g}",
            "Give US dollars for one unit of the currency, not the other way round.",
            date=row["date"],
            file=row["source_file"],
            row=row["source_row"],
            column=row["currency"],
        )
        findings.append(as_warning(finding))
    return findings


def _warning(action: CorporateAction, code: MarketCode, message: str, remedy: str) -> Finding:
    return as_warning(
        code.finding(
            message,
            remedy,
            security_id=action.security_id,
            date=action.date,
            file=action.file,
            row=action.row,
        )
    )
