"""The index committee's decisions, and which of them are in force on a day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from index_pipeline.reference.terms import DecisionType


class Decision(NamedTuple):
    date: dt.date
    security_key: int
    action: DecisionType
    other_key: int | None
    security_id: str
    other_security_id: str | None
    reason: str | None
    file: str
    row: int


class Committee:
    """One index's decisions, and which of them stand on a day."""

    def __init__(self, decisions: Iterable[Decision]) -> None:
        self.decisions = sorted(
            decisions, key=lambda decision: (decision.date, decision.security_key)
        )

    def under(self, day: dt.date, *actions: str) -> set[int]:
        """The securities under one of these actions, not since readmitted."""
        standing: dict[int, set[str]] = defaultdict(set)
        for decision in self.decisions:
            if decision.date > day:
                break
            if decision.action == "readmit":
                standing.pop(decision.security_key, None)
            else:
                standing[decision.security_key].add(decision.action)
        return {code for code, decided in standing.items() if not decided.isdisjoint(actions)}

    def removed(self, day: dt.date) -> set[int]:
        return self.under(day, "remove", "replace")
