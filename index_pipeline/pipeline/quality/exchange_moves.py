"""Securities that move to or from an exchange that an index's screens do not admit."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrow import DAY
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.security_master import SecurityMaster
from index_pipeline.pipeline.quality.impact import Exposure, impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.rulebooks.conditions import AllOf, AnyOf, Comparison, Condition
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.text_values import is_listed_in


class _Move(NamedTuple):
    """A dated row of `securities` that gives a security another exchange."""

    key: int
    day: dt.date
    old: str
    new: str


def exchange_moves(held: MemberDays, exposure: Exposure) -> list[Finding]:
    """Warn of members that have left the admitted exchanges, and of newcomers that came late."""
    if "exchange" not in held.rulebook.columns:
        return []
    moves = list(_moves(held.quotes.securities))
    return [*_departures(moves, held), *_late_arrivals(moves, held, exposure)] if moves else []


def _moves(securities: SecurityMaster) -> Iterator[_Move]:
    for key, day in securities.changes():
        days = np.datetime64(day) - DAY, np.datetime64(day)
        old, new = (securities.text("exchange", key, each) for each in days)
        if old != new:
            yield _Move(key, day, old, new)


def _admits(rules: Rules, exchange: str) -> bool:
    """Whether a security of an exchange can pass the screens that hold for all."""

    def can_meet(condition: Condition | None) -> bool:
        match condition:
            case AllOf(parts):
                return all(map(can_meet, parts))
            case AnyOf(parts):
                return any(map(can_meet, parts))
            case Comparison(column="exchange", operand=tuple(values)):
                return is_listed_in(exchange, values) == (condition.operator == "in")
        return True

    screens = [screen for screen in rules.screens.values() if not screen.where]
    return all(can_meet(screen.incumbents or screen.require) for screen in screens)


def _departures(moves: list[_Move], held: MemberDays) -> Iterator[Finding]:
    for move in moves:
        rules = held.rulebook.rules_on(move.day)
        if _admits(rules, move.new) or not _admits(rules, move.old):
            continue
        later = [each.day for each in moves if each.key == move.key and each.day > move.day]
        days = np.array([move.day, min(later, default=dt.date.max)], "datetime64[D]")
        low, high = held.days.searchsorted(days)
        for entry in low + np.flatnonzero(held.keys[low:high] == move.key)[:1]:
            yield MemberCode.MEMBER_LEFT_EXCHANGE.finding(
                f"is a member, and has moved from {move.old} to {move.new}, which the screens do "
                "not admit",
                f"It stays until a review. To take it out, record a `delisting` on {move.day}.",
                security_id=held.security_ids[move.key],
                date=move.day,
                impact_bp=impact_bp(float(held.weights(entry)), None),
            )


def _late_arrivals(moves: list[_Move], held: MemberDays, exposure: Exposure) -> Iterator[Finding]:
    securities, period = held.quotes.securities, held.calculation.period
    for dates, picks in held.calculation.picks_under_review:
        day = dates.selection_date
        version = held.rulebook.version_on(day)
        if day <= period.last_close or "listing_date" not in version.columns:
            continue
        for move in moves:
            name, rules = held.security_ids[move.key], version.rules
            if move.day > day or name not in picks:
                continue
            if _admits(rules, move.old) or not _admits(rules, move.new):
                continue
            [row] = securities.rows(np.array([move.key]), np.datetime64(day))
            listed = securities.table["listing_date"][row].as_py()
            is_incumbent = exposure.is_running(day) and exposure.of_member(name, day) is not None
            if listed and listed < move.day and not is_incumbent:
                yield MemberCode.LISTED_BEFORE_EXCHANGE.finding(
                    f"the review of {dates.review} takes it in with a listing_date of {listed}, "
                    f"but it moved from {move.old} to {move.new} only on {move.day}",
                    f"Give {move.day}, its first day on an admitted exchange, as the listing_date "
                    "of that row.",
                    security_id=name,
                    date=day,
                )
