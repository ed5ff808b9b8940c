"""Price moves that the corporate actions do not explain."""

import datetime as dt
import math
from collections import defaultdict

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.quotes import Quotes
from index_pipeline.reference.action_types import ADJUSTMENTS, SPLITS

# Warnings for the market at large, which stop an index if the security is one of its members.
BLOCKING_IN_MEMBERS = ("hundredfold_jump", "split_not_in_price", "action_not_in_price")
# Small stocks do this all the time, so it is only shown for members.
MEMBERS_ONLY = ("large_move",)

_LARGE_FALL, _LARGE_RISE, _SPIN_OFF_FALL = 0.70, 1.40, 0.86
HUNDREDFOLD = 60  # and upwards: a day's move can hide some of the factor
_LONG_GAP = dt.timedelta(days=28)
_USUAL_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_DAYS_AT_ONCE = 64

_REMEDIES = {
    "hundredfold_jump": "Give every close in the quote currency (GBX is pence, GBP is pounds).",
    "split_not_in_price": "Use closes as traded, not adjusted; or correct the ratio or ex-date.",
    "action_not_in_price": "Use closes as traded, not adjusted; or correct the action's terms.",
    "resumed_id": "If another company now has this ticker, give it an id of its own.",
    "unrecorded_split": "If it was a split, add it to corporate_actions.",
    "unrecorded_spin_off": "If it was a spin-off, add it to corporate_actions.",
    "large_move": "Check the close, and look for a split, spin-off or special dividend.",
}


def check_moves(
    quotes: Quotes, since: dt.date, large_dividends: list[CorporateAction]
) -> list[Finding]:
    """Each close from `since` on against the one before, adjusted for the actions between."""
    closes, names = quotes.closes, quotes.securities.id_list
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
        rows, codes = np.nonzero((ratio < _SPIN_OFF_FALL) | (ratio > _LARGE_RISE))
        suspects.update(zip((rows + low).tolist(), codes.tolist(), strict=True))
        for code in np.flatnonzero(np.isnan(before[0]) & ~np.isnan(after[-1])).tolist():
            debuts[low + int(np.isnan(after[:, code]).sum())].append(code)

    lookback = since - dt.timedelta(days=min(since.toordinal() - 1, 400))  # through a long halt
    events = quotes.market.actions(lookback, closes.days[-1].item(), *ADJUSTMENTS[1:])
    actions: dict[int, list[CorporateAction]] = defaultdict(list)
    for action in sorted(events + large_dividends, key=CorporateAction.order):
        actions[action.security_key].append(action)
    # A price that should have moved is as suspect as one that should not.
    expected = [(action.security_key, action.date) for action in events + large_dividends]
    for code, day in expected + quotes.securities.changes():
        ex_row = max(1, int(closes.days.searchsorted(np.datetime64(day))))
        row = int(closes.rows[:, code].searchsorted(ex_row))  # its first close since
        if start <= row < len(closes.days):
            suspects.add((row, code))

    children, findings = {action.other_key for action in events}, []
    for row, code in sorted(suspects):
        day, last = closes.days[row].item(), closes.last_date(row - 1, code)
        before, after = closes.values[row - 1 : row + 1, code].tolist()
        was, now = quotes.currencies(np.array([code, code]), as_days([last, day]))
        rates = quotes.rates.as_of(closes.days[row])
        converted = 1.0 if was == now else float(rates[was] / rates[now])
        if math.isnan(before * converted):
            continue
        between = [action for action in actions[code] if last < action.date <= day]
        others = np.array([other for other in debuts[row] if other not in children], int)
        newcomers = [
            names[other] for other in others[quotes.currencies(others, closes.days[row]) == now]
        ]
        try:
            implied = before
            for action in between:
                implied = quotes.theoretical_price(action, implied)
            verdict = _judge(
                before / implied, after / (implied * converted), between, day - last, newcomers
            )
        except DataError as error:
            fault = error.findings[0]  # a missing rate or child is told by the index that needs it
            impossible = fault.code == "amount_exceeds_price" and action.type == "spin_off"
            verdict = ("action_not_in_price", f", but {fault.message}") if impossible else None
        if verdict:
            kind, words = verdict
            unit = "" if was == now else f" {quotes.rates.currencies[was]}"
            message = f"the close went from {before:.10g}{unit} ({last}) to {after:.10g}{words}"
            findings.append(Finding(kind, "warning", message, _REMEDIES[kind], names[code], day))
    return findings


def _judge(
    factor: float,
    surprise: float,
    actions: list[CorporateAction],
    gap: dt.timedelta,
    newcomers: list[str],
) -> tuple[str, str] | None:
    """The actions imply a fall by `factor`, and the close is `surprise` times what they imply."""
    times = max(surprise, 1 / surprise)
    if actions:
        action = next((action for action in actions if action.type in SPLITS), actions[0])
        size, stillness = abs(math.log(factor)), abs(math.log(surprise / factor))
        # A small action drowns in a day's noise, so there the price must have all but stood still.
        is_large = size > math.log(1.4)
        adjusted = stillness < (size if is_large else size - 0.1) / 2
        if adjusted or (1.8 < times < HUNDREDFOLD and (is_large or action.type in SPLITS)):
            kind = "action_not_in_price" if is_large else "large_move"
            return "split_not_in_price" if action.type in SPLITS else kind, (
                f", {times:.3g} times off what the {action.type} in {action.file}, row "
                f"{action.row} ({action}) implies{': the prices look already adjusted' * adjusted}"
            )
    if times >= HUNDREDFOLD:
        return "hundredfold_jump", f", {times:.0f} times off: pence and pounds may be mixed"
    if gap >= _LONG_GAP and times > 1.6:
        return "resumed_id", f" after {gap.days} days without a price"
    nearest = _USUAL_SPLITS[np.abs(_USUAL_SPLITS / times - 1).argmin()]
    if abs(nearest / times - 1) < 0.06:
        terms = f"{nearest}-for-1" if surprise < 1 else f"1-for-{nearest}"
        return "unrecorded_split", f", which looks like a {terms} split that is not recorded"
    if surprise < _SPIN_OFF_FALL and 0 < len(newcomers) < 3:
        return "unrecorded_spin_off", (
            f" as {' and '.join(newcomers)} began to trade, with no spin-off recorded"
        )
    if not _LARGE_FALL <= surprise <= _LARGE_RISE:
        return "large_move", f", {surprise - 1:+.0%} that no corporate action explains"
    return None
