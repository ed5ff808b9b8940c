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
from index_pipeline.pipeline.quality.impact import BASIS_POINTS, impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.pipeline.quality.share_counts import count_as_of, share_counts_of
from index_pipeline.pipeline.quality.trading import Trading
from index_pipeline.pipeline.quality.usual_moves import DEVIATIONS, usual_days

_SMALLEST_MOVE = 0.04
_ENOUGH_MEMBERS = 5  # for their median to stand for the market

_SMALLEST_FALL_BP = 5
_SMALLEST_IMPACT_BP = 10
_MANY_BP = 25
_RISE_OVER_FALL = 2  # a missing action makes a price fall, and a takeover bid makes it rise

_RECENT = 30  # days; a child may trade "when issued" for weeks before the ex-date
_USUAL_RATIOS = (1, 1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6, 1 / 8, 1 / 10, 2)  # commonest first
_RATIO_TOLERANCE = 1.35
_SMALLEST_SPIN_OFF = 0.08
# A child's market cap over what its parent's lost. A parent may keep a part of the child.
_CHILD_WORTH = (0.4, 2.5)
_MOST_PARENT_TRADING = 4  # times its usual value; bad news trades more
_LEAST_CHILD_TRADING = 2  # times the parent's traded value, for the part that the child is worth
_CHILD_SURGE = 2.5  # times the traded value of its first day


class _Move(NamedTuple):
    """A member's close against what its actions and the other members imply."""

    key: int
    day: dt.date
    before: float
    after: float
    after_actions: float  # what its actions leave of `before`
    market_return: float  # the median member's close over the one before
    weight: float
    usual_day: float | None  # None with too few closes to tell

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

    @property
    def is_usual(self) -> bool:
        return abs(math.log1p(self.error)) < DEVIATIONS * (self.usual_day or 0)


class _Child(NamedTuple):
    """A recent listing whose close could explain a fall."""

    key: int
    close: float
    ratio: float
    listed: dt.date


def odd_moves(held: MemberDays, known: Iterable[Finding]) -> list[Finding]:
    """Warn of falls that a new security explains, and of moves that a member never makes.

    A move among `known` is told again only if it is a `large_move` that a spin-off would explain.
    """
    if not len(held.days):
        return []
    told = {(finding.security_id, finding.date): finding.code for finding in known}
    moves = _moves(held)
    children = {move: _possible_children(held, move) for move in moves}
    large = {move for move in moves if _is_large(held, move)}
    moves = [move for move in moves if children[move] or move in large]
    wanted = {(move.key, move.day) for move in moves}
    for move in moves:
        wanted |= {(each.key, day) for each in children[move] for day in (each.listed, move.day)}
    trading = Trading(held.market, wanted)

    findings, taken = [], set()
    # A child has one parent, and of a day's falls the deepest is the least likely to be chance.
    for move in sorted(moves, key=lambda move: (move.day, move.error)):
        code = told.get((held.security_ids[move.key], move.day))
        free = [child for child in children[move] if (child.key, move.day) not in taken]
        likely = [child for child in free if _is_likely(held, move, child, trading)]
        finding = None
        if likely and code in (None, MarketCode.LARGE_MOVE):
            finding = _spin_off(held, move, likely)
            taken.add((likely[0].key, move.day))
        elif not code and move in large:
            finding = _unusual_move(held, move, free, trading)
        if finding:
            findings.append(finding)
    return findings


def _moves(held: MemberDays) -> list[_Move]:
    """List large moves, those with a large action, and falls that a member seldom makes."""
    closes = held.quotes.closes
    actions: dict[int, list[CorporateAction]] = defaultdict(list)
    for action in held.market.actions(held.earliest_close, held.days[-1].item(), *ADJUSTMENTS):
        actions[action.security_key].append(action)

    smallest = min(version.rules.checks.unusual_move for version in held.rulebook.versions)
    stands_out = (held.returns < 1 - smallest) | (held.returns > 1 + _RISE_OVER_FALL * smallest)
    with_actions = _entries_with_large_actions(held, actions)
    is_candidate = (stands_out | (held.returns < 1 - _SMALLEST_MOVE)) & held.is_fresh
    is_candidate[with_actions] = stands_out[with_actions] = True
    entries = np.flatnonzero(is_candidate)
    falls = 1 - held.returns[entries]
    worth = held.weights(entries) * falls / (1 - falls) * BASIS_POINTS
    matters = (worth >= _SMALLEST_FALL_BP) | (falls >= _SMALLEST_SPIN_OFF)
    entries = entries[stands_out[entries] | matters]
    if not len(entries):
        return []
    usual = usual_days(held.market, held.keys[entries], held.days[entries])
    kept = stands_out[entries] | ~(np.abs(np.log(held.returns[entries])) < DEVIATIONS * usual)
    entries, usual = entries[kept], np.nan_to_num(usual[kept])

    moves = []
    for entry, market_return, usual_day in zip(
        entries.tolist(), _market_returns(held, entries).tolist(), usual.tolist(), strict=True
    ):
        key, day = int(held.keys[entry]), held.days[entry].item()
        row = int(closes.row_of(held.days[entry]))
        before, after = closes.values[row - 1 : row + 1, key].tolist()
        closed_on = closes.last_date(row - 1, key)
        expected = before
        try:
            for action in actions.get(key, ()):
                if closed_on < action.date <= day:
                    expected = held.quotes.theoretical_price(action, expected)
        except DataError:
            continue  # the engine tells of an action that cannot be valued
        weight = float(held.weights(entry))
        move = _Move(key, day, before, after, expected, market_return, weight, usual_day or None)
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
    medians, places = np.ones(len(held.distinct_days)), held.day_places(entries)
    for place in np.unique(places):
        day = slice(*held.day_starts[place : place + 2])
        returns = np.sort(held.returns[day][held.is_fresh[day]])
        if len(returns) >= _ENOUGH_MEMBERS:
            medians[place] = returns[len(returns) // 2]
    return medians[places]


def _currency(held: MemberDays, key: int, day: dt.date) -> str:
    return held.quotes.securities.text("currency", key, np.datetime64(day))


def _is_large(held: MemberDays, move: _Move) -> bool:
    """The more a fall is worth, the less it needs to stand out."""
    limit = held.rulebook.rules_on(move.day).checks.unusual_move
    worth = impact_bp(move.weight, move.error)
    if move.error > 0:
        is_large = move.ignores_action or move.size > limit * _RISE_OVER_FALL
        return is_large and worth >= _SMALLEST_IMPACT_BP and not move.is_usual
    if move.ignores_action or move.size > limit:
        return worth >= (_MANY_BP if move.is_usual else _SMALLEST_FALL_BP)
    is_odd = move.usual_day is not None and not move.is_usual
    return is_odd and move.size > limit / 2 and worth >= _MANY_BP


def _unusual_move(
    held: MemberDays, move: _Move, children: list[_Child], trading: Trading
) -> Finding | None:
    traded = trading.on(move.key, move.day)
    if traded and traded.is_heavy and move.error > 0:  # a spin-off too brings heavy trading
        return None
    usual = "it has too few closes to compare"
    if move.usual_day:
        usual = f"its usual day is {move.usual_day:.1%}"
    message = (
        f"the close went from {move.before:.10g} to {move.after:.10g}, {move.error:+.1%} beyond "
        f"its actions and the median member; {usual}"
    )
    if traded:
        message += f", {traded}"
    if children:
        names = " or ".join(held.security_ids[child.key] for child in children[:3])
        message += f"; the price of the recent listing {names} would fit a spin-off"
    return MemberCode.UNUSUAL_MOVE.finding(
        message,
        "Check the close, and look for an action that is missing, doubled or on the wrong day.",
        security_id=held.security_ids[move.key],
        date=move.day,
        value_error=move.error,
    )


def _possible_children(held: MemberDays, move: _Move) -> list[_Child]:
    """Find the recent listings that, in a usual ratio, are worth what the member lost."""
    matters = impact_bp(move.weight, move.error) >= _SMALLEST_FALL_BP
    smallest = _SMALLEST_MOVE if matters else _SMALLEST_SPIN_OFF
    if move.error > 0 or move.size < smallest or move.is_usual:
        return []
    closes = held.quotes.closes
    row = int(closes.row_of(np.datetime64(move.day)))
    lost = move.expected - move.after
    children = []
    for listed in (move.day - dt.timedelta(days=age) for age in range(_RECENT + 1)):
        for key in held.debuts.get(listed, ()):
            if key == move.key or closes.rows[row, key] != row:
                continue
            close = float(closes.values[row, key])
            ratio = min(_USUAL_RATIOS, key=lambda usual: abs(math.log(usual * close / lost)))
            fits = 1 / _RATIO_TOLERANCE < ratio * close / lost < _RATIO_TOLERANCE
            if fits and _currency(held, key, move.day) == _currency(held, move.key, move.day):
                children.append(_Child(key, close, ratio, listed))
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


def _is_likely(held: MemberDays, move: _Move, child: _Child, trading: Trading) -> bool:
    """Many listings fit a fall by their price, so their trading and their size must fit too."""
    parent, own = trading.on(move.key, move.day), trading.on(child.key, move.day)
    if (parent and parent.value_times_usual > _MOST_PARENT_TRADING) or (own and not own.is_heavy):
        return False
    # A child's holders sell as they get it, so it trades in step with its size from that day.
    least = _LEAST_CHILD_TRADING * -move.error * parent.value if parent else 0
    if child.listed < move.day:  # "when issued" trading is thin, and an offering's first day is not
        least = max(least, _CHILD_SURGE * trading.value_on(child.key, child.listed))
    value = trading.value_on(child.key, move.day)
    is_thin = value < least or (math.isnan(value) and least > 0)
    return not is_thin and _may_be_worth_the_fall(held, move, child)


def _spin_off(held: MemberDays, move: _Move, children: list[_Child]) -> Finding:
    child = children[0]
    message = (
        f"the close went from {move.before:.10g} to {move.after:.10g}, and "
        f"{held.security_ids[child.key]}, listed on {child.listed}, is at {child.close:.10g}: a "
        f"spin-off of about {child.ratio:.2g} for each share would explain it, and none is recorded"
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
