"""Corporate actions and committee decisions, and who is gone because of them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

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
