"""Stops a calculation that needs a security, a price or a rate which the data lack."""

import datetime as dt
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import ArrowColumn, positions_in
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.engine.market.quotes import Quotes


def keys_of(security_ids: Collection[str], quotes: Quotes) -> np.ndarray:
    """Look up the keys of securities that the index holds or has picked."""
    key_of = quotes.securities.key_of
    try:
        return np.fromiter(map(key_of.__getitem__, security_ids), int, len(security_ids))
    except KeyError:
        message = "the index holds or has picked it, and the securities table no longer has it"
        remedy = "Keep a security's row after it has left the market."
        raise DataError(
            CalculationCode.SECURITY_WITHDRAWN.finding(message, remedy, security_id=security_id)
            for security_id in security_ids
            if security_id not in key_of
        ) from None


def keys_in(security_ids: ArrowColumn, quotes: Quotes) -> np.ndarray:
    """The same, for a column of a table."""
    keys = positions_in(security_ids, quotes.securities.ids)
    return keys_of(security_ids.to_pylist(), quotes) if (keys < 0).any() else keys.astype(int)


def other_key_of(event: CorporateAction | Decision) -> int:
    """Look up the key of the newcomer, acquirer or child that the index must take in."""
    if event.other_key is None:
        code = CalculationCode.UNKNOWN_OTHER_SECURITY
        raise _cannot_take_in(
            event.other_security_id, event, code, "is not in the securities table"
        )
    return event.other_key


def require_not_exited(
    key: int, event: CorporateAction | Decision, day: dt.date, quotes: Quotes
) -> None:
    """Raise DataError if the security that an event brings in has left the market by a day."""
    if key in quotes.exited(day):
        code, security_id = CalculationCode.OTHER_HAS_EXITED, quotes.securities.id_list[key]
        raise _cannot_take_in(security_id, event, code, "has left the market")


def _cannot_take_in(
    security_id: str | None, event: CorporateAction | Decision, code: CalculationCode, why: str
) -> DataError:
    column = "security_id" if security_id == event.security_id else "other_security_id"
    message = f"the index must take in {security_id}, which {why}"
    remedy = f"Correct {column}, or add that security with its prices."
    return DataError([replace(event.fault(code, message, remedy), column=column)])


def require_quotes(
    day: dt.date, keys: np.ndarray, prices: np.ndarray, fx: np.ndarray, quotes: Quotes
) -> None:
    """Raise DataError unless each of these securities has a price and an FX rate."""
    if not np.isnan(prices + fx).any():
        return
    unpriced = [no_price(key, day, quotes) for key in keys[np.isnan(prices)]]
    unrated = [no_rate(key, day, quotes) for key in keys[np.isnan(fx)]]
    raise DataError(unpriced + unrated)


def no_price(security_key: int, day: dt.date, quotes: Quotes) -> Finding:
    """Report a security that has no price as of a day."""
    return CalculationCode.NO_PRICE.finding(
        "the index needs its price, and it has none up to this day",
        "Add its close, and the terms of any action since, or record its exit.",
        security_id=quotes.securities.id_list[security_key],
        date=day,
    )


def no_rate(security_key: int, day: dt.date, quotes: Quotes) -> Finding:
    """Report a security whose price cannot be converted to the index currency."""
    currency = quotes.securities.text("currency", security_key, np.datetime64(day))
    if currency:
        message = f"no FX rate up to this day converts {currency} to {quotes.currency}"
        remedy = "Add the rates of both currencies against USD to the fx table."
    else:
        message, remedy = "it has no currency", "Fill in its currency in the securities table."
    security_id = quotes.securities.id_list[security_key]
    return CalculationCode.NO_RATE.finding(message, remedy, security_id=security_id, date=day)
