"""Members' moves that are too small to judge by their size alone, and still matter to the level.

These would be thousands in a whole market, so they are sought among an index's members only.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.findings.codes.members import MemberCode
from index_pipeline.findings.finding import Finding
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.quality.impact import BASIS_POINTS
from index_pipeline.quality.member_days import MemberDays
from index_pipeline.quality.trading import Trading
from index_pipeline.reference.action_types import ADJUSTMENTS, ActionType

_SMALLEST_MOVE = 0.04
_ENOUGH_MEMBERS = 5  # for their median to stand for the market

_SMALLEST_IMPACT_BP = 10
_DEVIATIONS = 5
_SESSIONS_COMPARED = 40
_FEWEST_SESSIONS = 10
_HISTORY = dt.timedelta(days=70)
_MOST_OF_ONE_MOVE = 0.15  # so that an earlier split does not pass for volatility

_USUAL_RATIOS = (1, 1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6, 1 / 8, 1 / 10, 2)  # commonest first
_RATIO_TOLERANCE = 1.2
_SMALLEST_FALL_WITHOUT_VOLUMES = 0.1
_MOST_PARENT_TRADING = 3.5  # times its usual value; bad news trades more
_LEAST_CHILD_TRADING = 0.5  # of the parent's traded value, for the part that the child is worth


class _Move(NamedTuple):
    """A member's close against what its actions and the other members imply."""

    key: int
    day: dt.date
    before: float
    after: float
    expected: float
    weight: float

    @property
    def error(self) -> float:
        return self.after / self.expected - 1


class _Child(NamedTuple):
    """A security whose first close could explain a fall."""

    key: int
    close: float
    ratio: float


def odd_moves(held: MemberDays, known: Iterable[Finding]) -> list[Finding]:
    """Warn of falls that a new security explains, and of moves that a member never makes.

    A move among `known` is told again only if it is a `large_move` that a spin-off would explain.
    """
    if not len(held.days):
        return []
    told = {(finding.security_id, finding.date): finding.code for finding in known}
    moves = _moves(held)
    with_children = {move: _possible_children(held, move) for move in moves}
    with_children = {move: children for move, children in with_children.items() if children}
    unusual = _beyond_own_volatility(held, moves)
    wanted = {(move.key, move.day) for move in [*with_children, *unusual]}
    for move, children in with_children.items():
        wanted.update((child.key, move.day) for child in children)
    trading = Trading(held.market, wanted)

    findings = []
    for move in dict.fromkeys([*with_children, *unusual]):
        code = told.get((held.security_ids[move.key], move.day))
        finding = None
        if move in with_children and code in (None, MarketCode.LARGE_MOVE):
            finding = _spin_off(held, move, with_children[move], trading)
        if not finding and not code and move in unusual:
            finding = _unusual_move(held, move, unusual[move], trading)
        if finding:
            findings.append(finding)
    return findings


def _moves(held: MemberDays) -> list[_Move]:
    """List the moves that weigh enough, or that fall on a day when a security first trades."""
    closes = held.quotes.closes
    actions: dict[int, list[CorporateAction]] = defaultdict(list)
    for action in held.market.actions(held.earliest_close, held.days[-1].item(), *ADJUSTMENTS):
        actions[action.security_key].append(action)

    sizes = np.abs(held.returns - 1)
    entries = np.flatnonzero((sizes >= _SMALLEST_MOVE / 2) & held.is_fresh)
    weighs = sizes[entries] * held.weights[entries] * BASIS_POINTS >= _SMALLEST_IMPACT_BP / 2
    has_debut = np.isin(held.close_rows[entries], list(held.debuts))
    entries = entries[weighs | (has_debut & (held.returns[entries] < 1))]
    entries = np.union1d(entries, _entries_with_large_actions(held, actions))

    market_returns = _market_returns(held, entries)
    # Most have no action, and are sifted here at once.
    has_actions = np.isin(held.keys[entries], list(actions))
    kept = has_actions | (np.abs(held.returns[entries] / market_returns - 1) >= _SMALLEST_MOVE)
    moves = []
    for entry, market_return in zip(entries[kept].tolist(), market_returns[kept], strict=True):
        key, row, day = int(held.keys[entry]), held.close_rows[entry], held.days[entry].item()
        before, after = closes.values[row - 1 : row + 1, key].tolist()
        closed_on = closes.last_date(row - 1, key)
        expected = before
        try:
            for action in actions.get(key, ()):
                if closed_on < action.date <= day:
                    expected = held.quotes.theoretical_price(action, expected)
        except DataError:
            continue  # the engine tells of an action that cannot be valued
        weight = float(held.weights[entry])
        move = _Move(key, day, before, after, expected * float(market_return), weight)
        same_unit = _currency(held, key, closed_on) == _currency(held, key, day)
        if abs(move.error) >= _SMALLEST_MOVE and same_unit and day != held.calculation.first_day:
            moves.append(move)
    return moves


def _entries_with_large_actions(
    held: MemberDays, actions: dict[int, list[CorporateAction]]
) -> np.ndarray:
    """A price that should have moved is as suspect as one that should not."""
    closes, entries = held.quotes.closes, []
    for key in actions.keys() & set(np.flatnonzero(np.bincount(held.keys)).tolist()):
        lowest = np.fmin.reduce(closes.values[:, key])
        for action in actions[key]:
            is_plain = action.type == ActionType.DIVIDEND and not action.currency
            if is_plain and (action.amount or 0) < lowest * _SMALLEST_MOVE / 2:
                continue
            entry = held.entry_of(key, action.date)
            if entry is not None and held.is_fresh[entry] and held.returns[entry] > 0:
                entries.append(entry)
    return np.array(entries, int)


def _market_returns(held: MemberDays, entries: np.ndarray) -> np.ndarray:
    """Give the median member's return on each entry's day."""
    medians = np.ones(len(held.distinct_days))
    for place in np.unique(held.day_places[entries]):
        day = slice(*held.day_starts[place : place + 2])
        returns = np.sort(held.returns[day][held.is_fresh[day]])
        if len(returns) >= _ENOUGH_MEMBERS:
            medians[place] = returns[len(returns) // 2]
    return medians[held.day_places[entries]]


def _currency(held: MemberDays, key: int, day: dt.date) -> str:
    return held.quotes.securities.text("currency", key, np.datetime64(day))


def _beyond_own_volatility(held: MemberDays, moves: list[_Move]) -> dict[_Move, float]:
    """Find the moves that matter and are far beyond a member's usual, with that usual move."""
    moves = [
        move
        for move in moves
        if abs(move.error) * move.weight * BASIS_POINTS >= _SMALLEST_IMPACT_BP
    ]
    if not moves:
        return {}
    first_price = (held.market.span("prices") or (dt.date.min,))[0]
    since = min(move.day for move in moves) - _HISTORY
    closes = held.market.closes(max(since, first_price))
    keys = np.array([move.key for move in moves])[:, None]
    last_rows = closes.row_of(np.array([move.day for move in moves], "datetime64[D]")) - 1
    rows = np.maximum(last_rows[:, None] - np.arange(_SESSIONS_COMPARED), 2)
    counted = (closes.rows[rows, keys] == rows) & (np.diff(rows, prepend=-1) != 0)
    returns = closes.values[rows, keys] / closes.values[rows - 1, keys] - 1
    counted &= (np.abs(returns) < _MOST_OF_ONE_MOVE * 2) & (returns != 0)
    squares = np.where(counted, np.minimum(returns**2, _MOST_OF_ONE_MOVE**2), 0)
    counts = counted.sum(axis=1)
    deviations = np.sqrt(squares.sum(axis=1) / np.maximum(counts, 1))
    return {
        move: float(deviation)
        for move, count, deviation in zip(moves, counts, deviations, strict=True)
        if count >= _FEWEST_SESSIONS and abs(math.log1p(move.error)) >= _DEVIATIONS * deviation
    }


def _unusual_move(
    held: MemberDays, move: _Move, deviation: float, trading: Trading
) -> Finding | None:
    traded = trading.on(move.key, move.day)
    if traded and traded.is_heavy:
        return None
    message = (
        f"the close went from {move.before:.10g} to {move.after:.10g}, {move.error:+.1%} beyond "
        f"its actions and the median member; its usual day is {deviation:.1%}"
    )
    return MemberCode.UNUSUAL_MOVE.finding(
        f"{message}, {traded}" if traded else message,
        "Check the close, and look for an action that is missing, doubled or on the wrong day.",
        security_id=held.security_ids[move.key],
        date=move.day,
        value_error=move.error,
    )


def _possible_children(held: MemberDays, move: _Move) -> list[_Child]:
    """Find the day's new securities that, in a usual ratio, are worth what the member lost."""
    if move.error > 0:
        return []
    closes = held.quotes.closes
    row = int(closes.row_of(np.datetime64(move.day)))
    lost = move.expected - move.after
    children = []
    for key in held.debuts.get(row, ()):
        if _currency(held, key, move.day) != _currency(held, move.key, move.day):
            continue
        close = float(closes.values[row, key])
        ratio = min(_USUAL_RATIOS, key=lambda usual: abs(math.log(usual * close / lost)))
        if 1 / _RATIO_TOLERANCE < ratio * close / lost < _RATIO_TOLERANCE:
            children.append(_Child(key, close, ratio))
    return sorted(children, key=lambda child: _USUAL_RATIOS.index(child.ratio))


def _spin_off(
    held: MemberDays, move: _Move, children: list[_Child], trading: Trading
) -> Finding | None:
    """A child's holders sell, so it trades in step with its size; few new listings do."""
    parent = trading.on(move.key, move.day)
    if parent:
        if parent.value_times_usual > _MOST_PARENT_TRADING:
            return None
        least = _LEAST_CHILD_TRADING * -move.error * parent.value
        children = [
            child for child in children if not trading.value_on(child.key, move.day) < least
        ]
    elif -move.error < _SMALLEST_FALL_WITHOUT_VOLUMES:
        return None
    if not children:
        return None
    child = children[0]
    message = (
        f"the close went from {move.before:.10g} to {move.after:.10g} as "
        f"{held.security_ids[child.key]} began to trade at {child.close:.10g}: a spin-off of about "
        f"{child.ratio:.2g} for each share would explain it, and none is recorded"
    )
    if len(children) > 1:
        others = ", ".join(held.security_ids[other.key] for other in children[1:4])
        message += f" (or the child is {others})"
    return MarketCode.UNRECORDED_SPIN_OFF.finding(
        message,
        "If it was a spin-off, add it to corporate_actions.",
        security_id=held.security_ids[move.key],
        date=move.day,
        value_error=move.error,
    )
