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
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.market_data import MarketData
from index_pipeline.market.quotes import Quotes
from index_pipeline.quality.price_moves import HUNDREDFOLD
from index_pipeline.reference.iso_codes import sign_fits
from index_pipeline.schema.inputs import AMOUNT_SIGN

DAYS_APART = dt.timedelta(days=7)
# Stops an index that converts at the rate.
RATE_JUMP = "rate_jump"

_LARGE_DIVIDEND, _LARGE_RATE_MOVE, _RATE_JUMP = 0.1, 1.12, 1.5
_REMEDY = "Check the amount, its currency (pence or pounds) and the price."


def _price_before(quotes: Quotes, action: CorporateAction) -> float:
    return float(quotes.prices_on(action.date - ONE_DAY, np.array([action.security_key]))[0][0])


def large_dividends(quotes: Quotes, dividends: list[CorporateAction]) -> list[CorporateAction]:
    """Those that may be over a tenth of the price, which are few enough for a closer look."""
    days = as_days([action.date for action in dividends]) - DAY
    closes = quotes.closes.as_of(days, np.array([action.security_key for action in dividends], int))
    large = []
    for action, close in zip(dividends, closes.tolist(), strict=True):
        with suppress(DataError):  # a missing rate is told by the index that needs it
            if quotes.amount(action) > close * _LARGE_DIVIDEND:
                large.append(action)
    return large


def dividends_above_price(quotes: Quotes, dividends: list[CorporateAction]) -> list[Finding]:
    findings = []
    for action in dividends:
        if (amount := quotes.amount(action)) >= (price := _price_before(quotes, action)):
            message = f"the {action.type} of {amount:.10g} is not below the price of {price:.10g}"
            findings.append(action.fault(CalculationCode.AMOUNT_EXCEEDS_PRICE, message, _REMEDY))
    return findings


def misleading_signs(market: MarketData, since: dt.date) -> list[Finding]:
    """$1.50 is not 1.5 pence, although the security is quoted in pence."""
    rows, securities, findings = market.table("corporate_actions"), market.securities, []
    if AMOUNT_SIGN not in rows.column_names:
        return []
    for row in as_rows(rows.filter(rows[AMOUNT_SIGN].is_valid())):
        name, day, sign = row["security_id"], row["ex_date"], row[AMOUNT_SIGN]
        if day < since or name not in securities.key_of:
            continue
        quoted = securities.text("currency", securities.key_of[name], np.datetime64(day))
        if (currency := row["currency"] or quoted) and not sign_fits(sign, currency):
            message = f"is written with '{sign}', but would be read in {currency}"
            remedy = "Give the amount's currency in the column `currency`, or remove the sign."
            where = name, day, row["source_file"], row["source_row"], "amount"
            findings.append(Finding("currency_mismatch", "error", message, remedy, *where))
    return findings


def repeated_dividends(dividends: list[CorporateAction], since: dt.date) -> list[Finding]:
    by_amount, findings = defaultdict(list), []
    for action in dividends:
        by_amount[action.security_key, action.amount].append(action)
    for earlier, later in (pair for same in by_amount.values() for pair in pairwise(same)):
        if later.date - earlier.date <= DAYS_APART and later.amount and later.date >= since:
            message = f"a dividend of {later.amount:.10g} also went ex on {earlier.date}"
            remedy = "If these are one dividend, remove the row with the wrong date or type."
            findings.append(_warning(later, "repeated_dividend", message, remedy))
    return findings


def odd_exit_prices(quotes: Quotes, first: dt.date, last: dt.date) -> list[Finding]:
    """A deal is struck near the last price. Other exits may leave next to nothing."""
    findings = []
    for action in quotes.market.exits:
        if not action.amount or not first <= action.date <= last:
            continue
        with suppress(DataError):
            amount, price = quotes.amount(action), _price_before(quotes, action)
            is_deal = action.type in ("acquisition", "merger")
            times = max(amount / price, price / amount * is_deal)
            if times > 2:
                message = f"it leaves at {amount:.10g}, and its last price was {price:.10g}"
                code = "hundredfold_jump" if times >= HUNDREDFOLD else "large_move"
                findings.append(_warning(action, code, message, _REMEDY))
    return findings


def rate_moves(market: MarketData, since: dt.date) -> list[Finding]:
    rows = market.table("fx").sort_by([("currency", "ascending"), ("date", "ascending")])
    currencies, days, rates = (to_numpy(rows[c]) for c in ("currency", "date", "usd_per_unit"))
    times = np.maximum(rates[1:] / rates[:-1], rates[:-1] / rates[1:])
    moved = (times > _LARGE_RATE_MOVE) & (currencies[1:] == currencies[:-1])
    findings = []
    for at in np.flatnonzero(moved & (days[1:] >= np.datetime64(since))):
        row = rows.slice(at + 1, 1).to_pylist()[0]
        findings.append(
            Finding(
                RATE_JUMP if times[at] > _RATE_JUMP else "large_rate_move",
                "warning",
                f"the rate went from {rates[at]:.8g} ({days[at]}) to {rates[at + 1]:.8g}",
                "Give US dollars for one unit of the currency, not the other way round.",
                date=row["date"],
                file=row["source_file"],
                row=row["source_row"],
                column=row["currency"],
            )
        )
    return findings


def _warning(action: CorporateAction, code: str, message: str, remedy: str) -> Finding:
    where = action.security_id, action.date, action.file, action.row
    return Finding(code, "warning", message, remedy, *where)
