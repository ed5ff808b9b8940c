"""Dividends that are a hundred times too small or too large, as pounds taken for pence are."""

import datetime as dt
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import DAY, as_days, as_tuples
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.pipeline.quality.action_amounts import action_warning, amounts_of

# As fractions of the price: a hundredth of a usual dividend is below the first, and a hundred
# times a token one is above the second.
_TINY = 0.001
_LARGE = 0.02
_ABOUT_A_HUNDRED = (40, 250)
_EARLIER_DIVIDENDS = 4
_REMEDY = "Give the amount in the quote currency (GBX is pence), or fill in the column `currency`."


class _Earlier(NamedTuple):
    """An earlier dividend or split of a security."""

    date: dt.date
    type: str
    amount: float | None
    currency: str | None


def dividends_in_wrong_unit(quotes: Quotes, dividends: list[CorporateAction]) -> list[Finding]:
    """Warn of dividends that the security's earlier ones, or its price, put 100 times off."""
    if not dividends:
        return []
    days = as_days([action.date for action in dividends])
    keys = np.array([action.security_key for action in dividends])
    before, after = quotes.closes.as_of(days - DAY, keys), quotes.closes.as_of(days, keys)
    yields, falls = amounts_of(quotes, dividends) / before, 1 - after / before
    is_tiny = (yields > 0) & (yields < _TINY)
    not_in_price = (yields > _LARGE) & (yields < 1) & (falls < yields / 2)
    suspects = np.flatnonzero(is_tiny | not_in_price).tolist()
    history = _history(quotes, {dividends[at].security_id for at in suspects})

    findings = []
    for at in suspects:
        action, own_yield = dividends[at], float(yields[at])
        usual = _usual_amount(history[action.security_id], action)
        times = (action.amount or 0) / usual if usual else None
        if is_tiny[at]:
            why = _why_too_small(quotes, action, own_yield, float(falls[at]), times)
            error = -99 * own_yield
        else:
            is_off = times and _ABOUT_A_HUNDRED[0] < times < _ABOUT_A_HUNDRED[1]
            why = f"{times:.0f} times its usual one, and the price did not fall" if is_off else None
            error = 0.99 * own_yield
        if why:
            message = f"its {action.type} of {action.amount:.10g} is {why}"
            findings.append(
                action_warning(action, MarketCode.DIVIDEND_UNIT, message, _REMEDY, error)
            )
    return findings


def _why_too_small(
    quotes: Quotes, action: CorporateAction, own_yield: float, fall: float, times: float | None
) -> str | None:
    if times and _ABOUT_A_HUNDRED[0] < 1 / times < _ABOUT_A_HUNDRED[1]:
        return f"about a hundredth of its usual one ({own_yield:.3%} of the price)"
    quoted = quotes.securities.text("currency", action.security_key, np.datetime64(action.date))
    if (action.currency or quoted) in MINOR_UNITS:  # all of its dividends may be in pounds
        return f"{own_yield:.3%} of the price if it is in {action.currency or quoted}"
    if times is None and 100 * own_yield > _LARGE and abs(fall / (100 * own_yield) - 1) < 0.25:
        return f"{own_yield:.3%} of the price, which fell by a hundred times that"
    return None


def _history(quotes: Quotes, security_ids: set[str]) -> dict[str, list[_Earlier]]:
    """Read these securities' dividends and splits, latest first."""
    history: dict[str, list[_Earlier]] = defaultdict(list)
    if not security_ids:
        return history
    wanted = pc.field("security_id").isin(list(security_ids))
    wanted &= pc.field("type").isin([ActionType.DIVIDEND, *SPLITS])
    rows = quotes.market.table("corporate_actions").filter(wanted)
    rows = rows.sort_by([("ex_date", "descending")])
    columns = ("security_id", "ex_date", "type", "amount", "currency")
    for security_id, *terms in as_tuples(rows, *columns):
        history[security_id].append(_Earlier(*terms))
    return history


def _usual_amount(history: list[_Earlier], action: CorporateAction) -> float | None:
    """Give the median of the last dividends in the same currency, since the last split."""
    amounts: list[float] = []
    for earlier in history:
        if earlier.date >= action.date:
            continue
        if earlier.type in SPLITS or len(amounts) == _EARLIER_DIVIDENDS:
            break
        if earlier.amount and earlier.currency == action.currency:
            amounts.append(earlier.amount)
    return statistics.median(amounts) if amounts else None
