"""Corporate actions and committee decisions, and who is gone because of them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from index_pipeline.errors import DataError
from index_pipeline.findings import Finding
from index_pipeline.tables import ADJUSTMENTS, EXITS

_ORDER = {kind: place for place, kind in enumerate(EXITS + ADJUSTMENTS)}


class Action(NamedTuple):
    date: dt.date  # the ex-date
    code: int
    type: str
    ratio: float  # NaN where blank
    amount: float | None
    other: int | None
    currency: str | None
    security_id: str
    other_security_id: str | None
    file: str
    row: int

    @property
    def new_per_old(self) -> float:
        """What a split or a bonus issue multiplies a share count by."""
        return self.ratio + (self.type == "bonus")

    def order(self) -> tuple[dt.date, int, int]:
        return self.date, _ORDER[self.type], self.code

    def fault(self, code: str, message: str, remedy: str) -> Finding:
        where = self.security_id, self.date, self.file, self.row
        return Finding(code, "error", message, remedy, *where)

    def __str__(self) -> str:
        terms = [
            f"ratio {self.ratio:.10g}" if self.ratio == self.ratio else "",
            f"amount {self.amount:.10g} {self.currency or ''}" if self.amount is not None else "",
            f"with {self.other_security_id}" if self.other_security_id else "",
        ]
        return ", ".join([f"ex {self.date}", *(term.strip() for term in terms if term)])


def theoretical_price(kind: str, price: float, ratio: float, amount: float) -> float:
    """What a share that cost `price` is worth once the action has gone ex."""
    match kind:
        case "split":
            return price / ratio
        case "bonus":
            return price / (1 + ratio)
        case "dividend" | "special_dividend":
            return price - amount
        case "spin_off":
            return price - ratio * amount
        case "rights" if amount < price:
            return (price + ratio * amount) / (1 + ratio)
        case "buyback" if amount > price:
            return (price - ratio * amount) / (1 - ratio)
    return price


def governing_exits(actions: Iterable[Action]) -> list[Action]:
    """One exit per security, and a merger before the exit of its acquirer.

    Vendors record a delisting beside the deal that caused it, so of a security's earliest exits
    the one with terms governs. `actions` are in order of date.
    """
    exits: dict[int, Action] = {}
    for action in actions:
        if action.type not in EXITS:
            continue
        first = exits.setdefault(action.code, action)
        if first.date < action.date or not _has_terms(action):
            continue
        if not _has_terms(first):
            exits[action.code] = action
        elif (first.amount, first.currency) != (action.amount, action.currency):
            message = f"its {first.type} ({first}) and its {action.type} ({action}) disagree"
            remedy = "Keep one row, with the whole value of a share as its amount."
            raise DataError([action.fault("conflicting_exits", message, remedy)])

    def mergers_ahead(action: Action) -> int:
        count = 0
        while action.type == "merger" and action.other in exits and count < len(exits):
            action, count = exits[action.other], count + 1
        return count

    return sorted(exits.values(), key=mergers_ahead, reverse=True)


def _has_terms(action: Action) -> bool:
    return action.amount is not None or action.type == "merger"


class Decision(NamedTuple):
    date: dt.date
    code: int
    action: str
    other: int | None
    security_id: str
    other_security_id: str | None
    reason: str | None
    file: str
    row: int


class Committee:
    """One index's decisions, and which of them stand on a day."""

    def __init__(self, decisions: Iterable[Decision]) -> None:
        self.decisions = sorted(decisions, key=lambda decision: (decision.date, decision.code))

    def standing(self, day: dt.date, *actions: str) -> set[int]:
        """The securities under one of these actions, not since readmitted."""
        standing: dict[int, set[str]] = defaultdict(set)
        for decision in self.decisions:
            if decision.date > day:
                break
            if decision.action == "readmit":
                standing.pop(decision.code, None)
            else:
                standing[decision.code].add(decision.action)
        return {code for code, decided in standing.items() if not decided.isdisjoint(actions)}

    def removed(self, day: dt.date) -> set[int]:
        return self.standing(day, "remove", "replace")
