"""Price moves that the corporate actions do not explain."""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.quotes import Quotes
from index_pipeline.reference.action_types import CAPITAL_CHANGES, SPLITS, ActionType

# Warnings for the market at large, which stop an index if the security is one of its members.
BLOCKING_IN_MEMBERS = (
    MarketCode.HUNDREDFOLD_JUMP,
    MarketCode.SPLIT_NOT_IN_PRICE,
    MarketCode.ACTION_NOT_IN_PRICE,
)
# Small stocks do this all the time, so it is only shown for members.
MEMBERS_ONLY = (MarketCode.LARGE_MOVE,)

_LARGE_FALL, _LARGE_RISE, _SPIN_OFF_FALL = 0.70, 1.40, 0.86
HUNDREDFOLD = 60  # and upwards: a day's move can hide some of the factor
_LONG_GAP = dt.timedelta(days=28)
_USUAL_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_DAYS_AT_ONCE = 64

_REMEDIES = {
    MarketCode.HUNDREDFOLD_JUMP: (
        "Give every close in the quote currency (GBX is pence, GBP is pounds)."
    ),
    MarketCode.SPLIT_NOT_IN_PRICE: (
        "Use closes as traded, not adjusted; or correct the ratio or ex-date."
    ),
    MarketCode.ACTION_NOT_IN_PRICE: (
        "Use closes as traded, not adjusted; or correct the action's terms."
    ),
    MarketCode.RESUMED_ID: "If another company now has this ticker, give it an id of its own.",
    MarketCode.UNRECORDED_SPLIT: "If it was a split, add it to corporate_actions.",
    MarketCode.UNRECORDED_SPIN_OFF: "If it was a spin-off, add it to corporate_actions.",
    MarketCode.LARGE_MOVE: "Check the close, and look for a split, spin-off or special dividend.",
}


def as_warning(finding: Finding) -> Finding:
    """Make a finding a warning. An odd move is an error only in an index that it touches."""
    return replace(finding, severity=Severity.WARNING)


def check_moves(
    quotes: Quotes, since: dt.date, large_dividends: list[CorporateAction]
) -> list[Finding]:
    """Compare each close from `since` on with the one before, allowing for actions."""
    closes, security_ids = quotes.closes, quotes.securities.id_list
    start = max(1, int(closes.days.searchsorted(np.datetime64(since))))
    if start == len(closes.days):
        return []
    closes.seek_earlier(np.flatnonzero((closes.rows[-1] >= start) & (closes.rows[start - 1] == 0)))

    suspects: set[tuple[int, int]] = set()
    debuts: dict[int, list[int]] = defaultdict(list)
    for low in range(start, len(closes.days), _DAYS_AT_ONCE):
        after = closes.values[low : low + _DAYS_AT_ONCE]
        before = closes.values[low - 1 : low - 1 + len(after)]
        ratio = after / before
        rows, keys = np.nonzero((ratio < _SPIN_OFF_FALL) | (ratio > _LARGE_RISE))
        suspects.update(zip((rows + low).tolist(), keys.tolist(), strict=True))
        for key in np.flatnonzero(np.isnan(before[0]) & ~np.isnan(after[-1])).tolist():
            debuts[low + int(np.isnan(after[:, key]).sum())].append(key)

    lookback = since - dt.timedelta(days=min(since.toordinal() - 1, 400))  # through a long halt
    events = quotes.market.actions(lookback, closes.days[-1].item(), *CAPITAL_CHANGES)
    actions: dict[int, list[CorporateAction]] = defaultdict(list)
    for action in sorted(events + large_dividends, key=CorporateAction.order):
        actions[action.security_key].append(action)
    # A price that should have moved is as suspect as one that should not.
    expected = [(action.security_key, action.date) for action in events + large_dividends]
    for key, day in expected + quotes.securities.changes():
        ex_row = max(1, int(closes.days.searchsorted(np.datetime64(day))))
        row = int(closes.rows[:, key].searchsorted(ex_row))  # its first close since
        if start <= row < len(closes.days):
            suspects.add((row, key))

    children, findings = {action.other_key for action in events}, []
    for row, key in sorted(suspects):
        day, last = closes.days[row].item(), closes.last_date(row - 1, key)
        before, after = closes.values[row - 1 : row + 1, key].tolist()
        was, now = quotes.currencies(np.array([key, key]), as_days([last, day]))
        rates = quotes.rates.as_of(closes.days[row])
        converted = 1.0 if was == now else float(rates[was] / rates[now])
        if math.isnan(before * converted):
            continue
        between = [action for action in actions[key] if last < action.date <= day]
        others = np.array([other for other in debuts[row] if other not in children], int)
        newcomers = [
            security_ids[other]
            for other in others[quotes.currencies(others, closes.days[row]) == now]
        ]
        try:
            implied = before
            for action in between:
                implied = quotes.theoretical_price(action, implied)
            verdict = _classify_move(
                before / implied, after / (implied * converted), between, day - last, newcomers
            )
        except DataError as error:
            fault = error.findings[0]  # a missing rate or child is told by the index that needs it
            impossible = (
                fault.code == CalculationCode.AMOUNT_EXCEEDS_PRICE
                and action.type == ActionType.SPIN_OFF
            )
            verdict = (
                (MarketCode.ACTION_NOT_IN_PRICE, f", but {fault.message}") if impossible else None
            )
        if verdict:
            code, words = verdict
            unit = "" if was == now else f" {quotes.rates.currencies[was]}"
            message = f"the close went from {before:.10g}{unit} ({last}) to {after:.10g}{words}"
            finding = code.finding(
                message, _REMEDIES[code], security_id=security_ids[key], date=day
            )
            findings.append(as_warning(finding))
    return findings


def _classify_move(
    factor: float,
    actual_over_expected: float,
    actions: list[CorporateAction],
    gap: dt.timedelta,
    newcomers: list[str],
) -> tuple[MarketCode, str] | None:
    """Name what is wrong with a move, if anything. The actions imply a fall by `factor`."""
    times = max(actual_over_expected, 1 / actual_over_expected)
    if actions:
        action = next((action for action in actions if action.type in SPLITS), actions[0])
        size = abs(math.log(factor))
        log_raw_move = abs(math.log(actual_over_expected / factor))
        # A small action drowns in a day's noise, so there the price must have all but stood still.
        is_large = size > math.log(1.4)
        adjusted = log_raw_move < (size if is_large else size - 0.1) / 2
        if adjusted or (1.8 < times < HUNDREDFOLD and (is_large or action.type in SPLITS)):
            words = (
                f", {times:.3g} times off what the {action.type} in {action.file}, row "
                f"{action.row} ({action}) implies"
            )
            if adjusted:
                words += ": the prices look already adjusted"
            if action.type in SPLITS:
                return MarketCode.SPLIT_NOT_IN_PRICE, words
            if is_large:
                return MarketCode.ACTION_NOT_IN_PRICE, words
            return MarketCode.LARGE_MOVE, words
    if times >= HUNDREDFOLD:
        return (
            MarketCode.HUNDREDFOLD_JUMP,
            f", {times:.0f} times off: pence and pounds may be mixed",
        )
    if gap >= _LONG_GAP and times > 1.6:
        return MarketCode.RESUMED_ID, f" after {gap.days} days without a price"
    nearest = _USUAL_SPLITS[np.abs(_USUAL_SPLITS / times - 1).argmin()]
    if abs(nearest / times - 1) < 0.06:
        terms = f"{nearest}-for-1" if actual_over_expected < 1 else f"1-for-{nearest}"
        return (
            MarketCode.UNRECORDED_SPLIT,
            f", which looks like a {terms} split that is not recorded",
        )
    if actual_over_expected < _SPIN_OFF_FALL and 0 < len(newcomers) < 3:
        return MarketCode.UNRECORDED_SPIN_OFF, (
            f" as {' and '.join(newcomers)} began to trade, with no spin-off recorded"
        )
    if not _LARGE_FALL <= actual_over_expected <= _LARGE_RISE:
        return (
            MarketCode.LARGE_MOVE,
            f", {actual_over_expected - 1:+.0%} that no corporate action explains",
        )
    return None
