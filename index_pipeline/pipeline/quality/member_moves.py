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
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ADJUSTMENTS, ActionType
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.pipeline.quality.impact import impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.pipeline.quality.share_counts import count_as_of, share_counts_of
from index_pipeline.pipeline.quality.trading import Trading

_SMALLEST_MOVE = 0.04
_ENOUGH_MEMBERS = 5  # for their median to stand for the market

_SMALLEST_IMPACT_BP = 10
_RISE_OVER_FALL = 2  # a missing action makes a price fall, and a takeover bid makes it rise
_DEVIATIONS = 4  # times its usual day
_SESSIONS_COMPARED = 40
_FEWEST_SESSIONS = 10
_HISTORY = dt.timedelta(days=70)
_MOST_OF_ONE_MOVE = 0.15  # so that an earlier split does not pass for volatility

_USUAL_RATIOS = (1, 1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6, 1 / 8, 1 / 10, 2)  # commonest first
_RATIO_TOLERANCE = 1.35
_SMALLEST_SPIN_OFF = 0.08
# A child's market cap over what its parent's lost. A parent may keep a part of the child.
_CHILD_WORTH = (0.4, 2.5)
_MOST_PARENT_TRADING = 3.5  # times its usual value; bad news trades more
_LEAST_CHILD_TRADING = 0.5  # of the parent's traded value, for the part that the child is worth


class _Move(NamedTuple):
    """A member's close against what its actions and the other members imply."""

    key: int
    day: dt.date
    before: float
    after: float
    after_actions: float  # what its actions leave of `before`
    market_return: float  # the median member's close over the one before
    weight: float

    @property
    def expected(self) -> float:
        return self.after_actions * self.market_return

    @property
    def size(self) -> float:
        """The move beyond its actions, or beyond the market too if that is less."""
        ratios = (self.after / self.after_actions, self.after / self.expected)
        return min(abs(ratio - 1) for ratio in ratios)

    @property
    def ignores_action(self) -> bool:
        """Whether it has a sizeable action, and its close shows less than half of that."""
        effect = math.log(self.after_actions / self.before)
        shown = math.log(self.after / self.before / self.market_return)
        return abs(effect) >= _SMALLEST_MOVE and shown / effect < 0.5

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
    large = [move for move in moves if _is_large(held, move)]
    usual_days = _usual_days(held, [*with_children, *large])
    within_usual = {
        move
        for move, usual in usual_days.items()
        if abs(math.log1p(move.error)) < _DEVIATIONS * usual
    }
    with_children = {move: each for move, each in with_children.items() if move not in within_usual}
    unusual = {move: usual_days.get(move) for move in large if move not in within_usual}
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
    """List large moves, those with a large action, and falls on the day of a debut."""
    closes = held.quotes.closes
    actions: dict[int, list[CorporateAction]] = defaultdict(list)
    for action in held.market.actions(held.earliest_close, held.days[-1].item(), *ADJUSTMENTS):
        actions[action.security_key].append(action)

    smallest = min(version.rules.checks.unusual_move for version in held.rulebook.versions)
    stands_out = (held.returns < 1 - smallest) | (held.returns > 1 + _RISE_OVER_FALL * smallest)
    falls = np.flatnonzero(held.returns < 1 - _SMALLEST_SPIN_OFF)
    stands_out[falls[np.isin(held.close_rows[falls], list(held.debuts))]] = True
    entries = np.flatnonzero(stands_out & held.is_fresh)
    entries = np.union1d(entries, _entries_with_large_actions(held, actions))

    moves = []
    for entry, market_return in zip(entries.tolist(), _market_returns(held, entries), strict=True):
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
        move = _Move(key, day, before, after, expected, float(market_return), weight)
        same_unit = _currency(held, key, closed_on) == _currency(held, key, day)
        is_first_day = day == held.calculation.first_day
        if abs(move.error) >= _SMALLEST_MOVE and same_unit and not is_first_day:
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
            if is_plain and (action.amount or 0) < lowest * _SMALLEST_MOVE:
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


def _is_large(held: MemberDays, move: _Move) -> bool:
    if impact_bp(move.weight, move.error) < _SMALLEST_IMPACT_BP:
        return False
    limit = held.rulebook.rules_on(move.day).checks.unusual_move
    if move.error > 0:
        limit *= _RISE_OVER_FALL
    return move.ignores_action or move.size > limit


def _usual_days(held: MemberDays, moves: list[_Move]) -> dict[_Move, float]:
    """Measure each member's daily volatility before its move, where it has enough history."""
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
        if count >= _FEWEST_SESSIONS
    }


def _unusual_move(
    held: MemberDays, move: _Move, deviation: float | None, trading: Trading
) -> Finding | None:
    traded = trading.on(move.key, move.day)
    if traded and traded.is_heavy:
        return None
    usual = f"its usual day is {deviation:.1%}" if deviation else "it has too few closes to compare"
    message = (
        f"the close went from {move.before:.10g} to {move.after:.10g}, {move.error:+.1%} beyond "
        f"its actions and the median member; {usual}"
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
    if move.error > 0 or move.size < _SMALLEST_SPIN_OFF:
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


def _may_be_worth_the_fall(held: MemberDays, move: _Move, child: _Child) -> bool:
    """Compare the child's market cap with what the parent's lost, where both are known."""
    parent_id, child_id = held.security_ids[move.key], held.security_ids[child.key]
    counts = share_counts_of(held.market, [parent_id, child_id])
    parent_count = count_as_of(counts[parent_id], move.day)
    if not parent_count or not counts[child_id]:
        return True
    child_count = count_as_of(counts[child_id], move.day) or counts[child_id][0]
    worth = child_count.shares * child.close / (parent_count.shares * (move.expected - move.after))
    return _CHILD_WORTH[0] < worth < _CHILD_WORTH[1]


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
    children = [child for child in children if _may_be_worth_the_fall(held, move, child)]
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
