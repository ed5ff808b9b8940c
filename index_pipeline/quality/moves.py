"""Price moves that the corporate actions do not explain."""

import datetime as dt
import math
from collections import defaultdict
from contextlib import suppress

import numpy as np

from index_pipeline.errors import DataError
from index_pipeline.findings import Finding
from index_pipeline.market.actions import Action
from index_pipeline.market.quotes import Quotes
from index_pipeline.tables import ADJUSTMENTS

# Warnings for the market at large, which stop an index if the security is one of its members.
BLOCKING_IN_MEMBERS = ("hundredfold_jump", "split_not_in_price")
# Small stocks do this all the time, so it is only shown for members.
MEMBERS_ONLY = ("large_move",)

_LARGE_FALL, _LARGE_RISE, _SPIN_OFF_FALL = 0.70, 1.40, 0.86
_LONG_GAP = dt.timedelta(days=28)
_USUAL_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_DAYS_AT_ONCE = 64

_REMEDIES = {
    "hundredfold_jump": "Give every close in the quote currency (GBX is pence, GBP is pounds).",
    "split_not_in_price": "Use closes as traded, not adjusted; or correct the ratio or ex-date.",
    "resumed_id": "If another company now has this ticker, give it an id of its own.",
    "unrecorded_split": "If it was a split, add it to corporate_actions.",
    "unrecorded_spin_off": "If it was a spin-off, add it to corporate_actions.",
    "large_move": "Check the close, and look for a split, spin-off or special dividend.",
}


def check_moves(quotes: Quotes, since: dt.date) -> list[Finding]:
    """Each close from `since` on against the one before, adjusted for the actions between."""
    closes, names = quotes.closes, quotes.securities.names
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

    actions: dict[int, list[Action]] = defaultdict(list)
    children = set()
    lookback = since - dt.timedelta(days=min(since.toordinal() - 1, 400))  # through a long halt
    for action in quotes.market.actions(lookback, closes.days[-1].item(), *ADJUSTMENTS[1:]):
        actions[action.code].append(action)
        children.add(action.other)
        if action.type in ("split", "bonus"):
            ex_row = max(1, int(closes.days.searchsorted(np.datetime64(action.date))))
            row = int(closes.rows[:, action.code].searchsorted(ex_row))  # its first close since
            if start <= row < len(closes.days):
                suspects.add((row, action.code))

    findings = []
    for row, code in sorted(suspects):
        day = closes.days[row].item()
        before, after = closes.values[row - 1 : row + 1, code].tolist()
        last = closes.last_date(row - 1, code)
        currency = [quotes.securities.text("currency", code, np.datetime64(d)) for d in (last, day)]
        if math.isnan(before) or currency[0] != currency[1]:
            continue
        between = [action for action in actions[code] if last < action.date <= day]
        newcomers = [
            names[other]
            for other in debuts[row]
            if other not in children
            and quotes.securities.text("currency", other, closes.days[row]) == currency[1]
        ]
        with suppress(DataError):  # an action that cannot be valued is reported where it matters
            expected = before
            for action in between:
                expected = quotes.theoretical(action, expected)
            if verdict := _judge(before, expected, after, between, day - last, newcomers):
                kind, words = verdict
                message = f"the close went from {before:.10g} ({last}) to {after:.10g}{words}"
                findings.append(
                    Finding(kind, "warning", message, _REMEDIES[kind], names[code], day)
                )
    return findings


def _judge(
    before: float,
    expected: float,
    after: float,
    actions: list[Action],
    gap: dt.timedelta,
    newcomers: list[str],
) -> tuple[str, str] | None:
    surprise = after / expected
    times = max(surprise, 1 / surprise)
    if splits := [action for action in actions if action.type in ("split", "bonus")]:
        factor = math.prod(action.ratio + (action.type == "bonus") for action in splits)
        size, unsplit = abs(math.log(factor)), abs(math.log(surprise / factor))
        # A small split drowns in a day's noise, so there the price must have all but stood still.
        adjusted = unsplit < size / 2 if size > math.log(1.4) else unsplit < (size - 0.1) / 2
        if (adjusted or times > 1.8) and not (60 < times < 160 and not adjusted):
            guess = ": the prices look already adjusted" if adjusted else ""
            action = splits[0]
            return "split_not_in_price", (
                f", but the {action.type} in {action.file}, row {action.row} ({action}) "
                f"implies about {expected:.6g}{guess}"
            )
    if 60 < times < 160:
        return "hundredfold_jump", ", about a hundredfold: pence and pounds may be mixed"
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
