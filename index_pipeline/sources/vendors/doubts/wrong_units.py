"""When a dividend may be a hundred times too small or too large, as pounds taken for pence are."""

import datetime as dt
import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction

UNIT = 100  # pence in a pound
# A move of the price is no chance if it is this many times its usual daily move.
TELLING_MOVES = 2.0
# As fractions of the price: a hundredth of a usual dividend is below the first, and a hundred
# times a token one is above the second.
_TINY = 0.001
_LARGE = 0.02
_ALWAYS_SHOWS = 0.1  # however much the price moves on other days
_ABOUT_A_HUNDRED = (40, 250)
_EARLIER_DIVIDENDS = 4
_LEAST_TO_REPAIR = 0.035  # a smaller dividend without a fall is too often right


class Payment(NamedTuple):
    """A dividend and the price's fall on its ex-date, both as fractions of the close before."""

    part: float
    fall: float

    @property
    def error(self) -> float:
        """By which part of the price the dividend is off, if its unit is wrong."""
        return (1 - 1 / UNIT if self.part > _LARGE else 1 - UNIT) * self.part


def is_suspect(part: Any, fall: Any) -> Any:
    """Tell, for numbers or arrays, whether a dividend is tiny, or large and not in the price."""
    return ((part > 0) & (part < _TINY)) | ((part > _LARGE) & (fall < part / 2))


def times_usual(dividend: RecordedAction, history: Iterable[RecordedAction]) -> float | None:
    """Set a dividend against the last ones in its currency since a split. Give the latest first."""
    amounts: list[float] = []
    for earlier in history:
        if earlier.ex_date >= dividend.ex_date:
            continue
        if earlier.type in SPLITS or len(amounts) == _EARLIER_DIVIDENDS:
            break
        is_comparable = (
            earlier.type == ActionType.DIVIDEND and earlier.currency == dividend.currency
        )
        if earlier.amount and is_comparable:
            amounts.append(earlier.amount)
    return (dividend.amount or 0) / statistics.median(amounts) if amounts else None


def why_in_doubt(
    payment: Payment, times: float | None, mixed_unit: str | None, usual_move: float | None = None
) -> str | None:
    """Say what speaks against a dividend's unit, in words that follow "it is"; None if nothing.

    `times` is from `times_usual`. `mixed_unit` is its currency, if that is one whose units are
    often mixed up. `usual_move` is the price's daily deviation, where a whole history is at hand.
    """
    part, fall = payment
    if not is_suspect(part, fall):
        return None
    least, most = _ABOUT_A_HUNDRED
    if part > _LARGE:
        if times and least < times < most:
            return f"{times:.0f} times its usual one, and the price did not fall"
        if usual_move is not None and part > min(_part_that_shows(usual_move), _ALWAYS_SHOWS):
            return f"{part:.1%} of the price, which did not fall by half as much"
        return None
    if times and least < 1 / times < most:
        return f"about a hundredth of its usual one ({part:.3%} of the price)"
    if mixed_unit:  # all of its dividends may be in pounds
        return f"{part:.3%} of the price if it is in {mixed_unit}"
    if times is None and UNIT * part > _LARGE and abs(fall / (UNIT * part) - 1) < 0.25:
        return f"{part:.3%} of the price, which fell by a hundred times that"
    return None


def plainly_too_large(payments: Mapping[dt.date, Payment], usual_move: float) -> list[dt.date]:
    """List the dividends of a history that the price shows to be so, enough to repair them."""
    least = max(_LEAST_TO_REPAIR, _part_that_shows(usual_move))
    return [day for day, (part, fall) in payments.items() if part > least and fall < part / 4]


def plainly_too_small(
    payments: Mapping[dt.date, Payment], usual_move: float, has_minor_unit: bool
) -> list[dt.date]:
    """List the dividends that the price, or the others, show to be so, enough to repair them."""
    plain = [
        day
        for day, (part, fall) in payments.items()
        if _TINY <= part < 1 / UNIT and fall > max(UNIT * part / 2, _part_that_shows(usual_move))
    ]
    # Tiny dividends are judged together, since one day's move says little.
    tiny = [day for day, payment in payments.items() if payment.part < _TINY]
    if not tiny:
        return plain
    hundredfold = UNIT * statistics.fmean(payments[day].part for day in tiny)
    fall = statistics.fmean(payments[day].fall for day in tiny)
    telling = max(hundredfold / 2, TELLING_MOVES * usual_move / math.sqrt(len(tiny)))
    # Where shares are quoted in pence the fault is common, and the price must speak against it.
    price_disagrees = hundredfold - fall > telling
    others = [payment.part for day, payment in payments.items() if day not in tiny]
    others_agree = bool(others) and 1 / 3 < hundredfold / statistics.median(others) < 3
    if fall > telling or ((has_minor_unit or others_agree) and not price_disagrees):
        return plain + tiny
    return plain


def _part_that_shows(usual_move: float) -> float:
    """The dividend of which even a half is a telling move."""
    return 2 * TELLING_MOVES * usual_move
