"""The index committee's decisions, and which of them are in force on a day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from index_pipeline.common.findings.code import FindingCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import DecisionType


class Decision(NamedTuple):
    """One row of the `decisions` table, with its place in the user's file."""

    date: dt.date
    security_key: int
    action: DecisionType
    other_key: int | None
    security_id: str
    other_security_id: str | None
    reason: str | None
    file: str
    row: int
    weight: float | None = None  # for add

    def fault(self, code: FindingCode, message: str, remedy: str) -> Finding:
        """Report something about this decision, with its place in the user's file."""
        finding = code.finding(message, remedy, security_id=self.security_id, date=self.date)
        return replace(finding, file=self.file, row=self.row)


class Committee:
    """One index's decisions, and which of them are in force on a day."""

    def __init__(self, decisions: Iterable[Decision]) -> None:
        self.decisions = sorted(
            decisions, key=lambda decision: (decision.date, decision.security_key)
        )

    def under(self, day: dt.date, *actions: str) -> set[int]:
        """Find the keys of the securities for which one of these DecisionTypes is in force.

        A decision is in force from its date until the security is readmitted.
        """
        in_force: dict[int, set[DecisionType]] = defaultdict(set)
        for decision in self.decisions:
            if decision.date > day:
                break
            if decision.action == DecisionType.READMIT:
                in_force.pop(decision.security_key, None)
            else:
                in_force[decision.security_key].add(decision.action)
        return {key for key, decided in in_force.items() if not decided.isdisjoint(actions)}

    def removed(self, day: dt.date) -> set[int]:
        """Find the keys of the securities that the committee has taken out and not readmitted."""
        return self.under(day, DecisionType.REMOVE, DecisionType.REPLACE)
