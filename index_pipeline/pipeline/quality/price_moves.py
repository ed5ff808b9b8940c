"""Price moves that the corporate actions do not explain."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.reference.action_types import CAPITAL_CHANGES, SPLITS, ActionType
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.pipeline.quality.trading import NEVER_QUIET, DaysTrading, Trading

# Small stocks do this all the time, so it is only shown for members.
MEMBERS_ONLY = (MarketCode.LARGE_MOVE,)

LARGE_FALL = 0.70
LARGE_RISE = 1.40
_SMALLEST_SPLIT = 1.5  # smaller ones are lost among real moves
_NEAR_SPLIT = 0.06  # how far a day's move may hide a split's ratio
_NEAR_SPLIT_IF_QUIET = 0.10
_SUSPECT_FALL = 1 / (_SMALLEST_SPLIT * (1 - _NEAR_SPLIT))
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
    MarketCode.RESUMED_ID: (
        "If it was split or consolidated meanwhile, add that to corporate_actions. If another "
        "company now has this ticker, give it an id of its own."
    ),
    MarketCode.UNRECORDED_SPLIT: (
        "If it was a split, add it to corporate_actions; else check the close's decimal point."
    ),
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
    for low in range(start, len(closes.days), _DAYS_AT_ONCE):
        after = closes.values[low : low + _DAYS_AT_ONCE]
        before = closes.values[low - 1 : low - 1 + len(after)]
        ratio = after / before
        rows, keys = np.nonzero((ratio < _SUSPECT_FALL) | (ratio > LARGE_RISE))
        suspects.update(zip((rows + low).tolist(), keys.tolist(), strict=True))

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

    trading = Trading(quotes.market, [(key, closes.days[row].item()) for row, key in suspects])
    findings = []
    for row, key in sorted(suspects):
        day, last = closes.days[row].item(), closes.last_date(row - 1, key)
        before, after = closes.values[row - 1 : row + 1, key].tolist()
        was, now = quotes.currencies(np.array([key, key]), as_days([last, day]))
        rates = quotes.rates.as_of(closes.days[row])
        converted = 1.0 if was == now else float(rates[was] / rates[now])
        if math.isnan(before * converted):
            continue
        between = [action for action in actions[key] if last < action.date <= day]
        error = None
        try:
            implied = before
            for action in between:
                implied = quotes.theoretical_price(action, implied)
            error = after / (implied * converted) - 1
            traded = partial(trading.on, key, day)
            verdict = _classify_move(before / implied, error + 1, between, day - last, traded)
        except DataError as failure:
            # A missing rate or child is told by the index that needs it.
            fault, verdict = failure.findings[0], None
            leaves_nothing = fault.code == CalculationCode.AMOUNT_EXCEEDS_PRICE
            if leaves_nothing and action.type == ActionType.SPIN_OFF:
                verdict = MarketCode.ACTION_NOT_IN_PRICE, f", but {fault.message}"
        if verdict:
            code, words = verdict
            unit = "" if was == now else f" {quotes.rates.currencies[was]}"
            message = f"the close went from {before:.10g}{unit} ({last}) to {after:.10g}{words}"
            finding = code.finding(
                message, _REMEDIES[code], security_id=security_ids[key], date=day, value_error=error
            )
            findings.append(as_warning(finding))
    return findings


def _classify_move(
    factor: float,
    actual_over_expected: float,
    actions: list[CorporateAction],
    gap: dt.timedelta,
    trading: Callable[[], DaysTrading | None],
) -> tuple[MarketCode, str] | None:
    """Name what is wrong with a move, if anything. The actions imply a fall by `factor`.

    `trading` looks up the day's trading, which is slow and seldom needed.
    """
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
    if _SUSPECT_FALL <= actual_over_expected <= LARGE_RISE:
        return None
    traded = trading()
    evidence = f", {traded}" if traded else ""
    looks_like = _split_or_decimal_point(actual_over_expected, traded)
    if gap >= _LONG_GAP and times > 1.6:
        words = f" after {gap.days} days without a price"
        hint = f", which could also be {looks_like}" if looks_like else ""
        return MarketCode.RESUMED_ID, words + hint
    if looks_like:
        return MarketCode.UNRECORDED_SPLIT, f"{evidence}, which looks like {looks_like}"
    if not LARGE_FALL <= actual_over_expected <= LARGE_RISE:
        words = f", {actual_over_expected - 1:+.0%} that no corporate action explains"
        return MarketCode.LARGE_MOVE, words + evidence
    return None


def _split_or_decimal_point(move: float, traded: DaysTrading | None) -> str | None:
    """Name the split that a price's ratio to the one before looks like, unless it looks real."""
    times, is_fall = max(move, 1 / move), move < 1
    if traded and traded.confirms(move):
        return None
    # Real falls by a third are common, so only quiet trading can make one a 3-for-2 split.
    if traded and is_fall and abs(_SMALLEST_SPLIT / times - 1) < _NEAR_SPLIT:
        return "a 3-for-2 split that is not recorded"
    nearest = _USUAL_SPLITS[np.abs(_USUAL_SPLITS / times - 1).argmin()]
    tolerance = _NEAR_SPLIT_IF_QUIET if traded or nearest >= 10 else _NEAR_SPLIT
    if abs(nearest / times - 1) < tolerance:
        terms = f"{nearest}-for-1" if is_fall else f"1-for-{nearest}"
        decimal_point = ", or a misplaced decimal point" if nearest == 10 else ""
        return f"a {terms} split that is not recorded{decimal_point}"
    if traded and times >= NEVER_QUIET:
        return "a split that is not recorded, or a wrong close"
    return None
