"""Corporate actions and committee decisions, and who is gone because of them."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

from index_pipeline.common.errors import DataError
from index_pipeline.findings.code import FindingCode
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.findings.finding import Finding
from index_pipeline.reference.action_types import EXITS, ActionType

_ORDER = {kind: place for place, kind in enumerate(ActionType)}


class CorporateAction(NamedTuple):
    date: dt.date  # the ex-date
    security_key: int
    type: ActionType
    ratio: float  # NaN where blank
    amount: float | None
    other_key: int | None
    currency: str | None
    security_id: str
    other_security_id: str | None
    file: str
    row: int

    @property
    def new_per_old(self) -> float:
        """What a split or a bonus issue multiplies a share count by."""
        return self.type.new_per_old(self.ratio)

    def order(self) -> tuple[dt.date, int, int]:
        return self.date, _ORDER[self.type], self.security_key

    def fault(self, code: FindingCode, message: str, remedy: str) -> Finding:
        """Report something about this action, with its place in the user's file."""
        return code.finding(
            message,
            remedy,
            security_id=self.security_id,
            date=self.date,
            file=self.file,
            row=self.row,
        )

    def __str__(self) -> str:
        terms = [
            f"ratio {self.ratio:.10g}" if self.ratio == self.ratio else "",
            f"amount {self.amount:.10g} {self.currency or ''}" if self.amount is not None else "",
            f"with {self.other_security_id}" if self.other_security_id else "",
        ]
        return ", ".join([f"ex {self.date}", *(term.strip() for term in terms if term)])


def governing_exits(actions: Iterable[CorporateAction]) -> list[CorporateAction]:
    """One exit per security, and a merger before the exit of its acquirer.

    Vendors record a delisting beside the deal that caused it, so of a security's earliest exits
    the one with terms governs. `actions` are in order of date.
    """
    exits: dict[int, CorporateAction] = {}
    for action in actions:
        if action.type not in EXITS:
            continue
        first = exits.setdefault(action.security_key, action)
        if first.date < action.date or not _has_terms(action):
            continue
        if not _has_terms(first):
            exits[action.security_key] = action
        elif (first.amount, first.currency) != (action.amount, action.currency):
            message = f"its {first.type} ({first}) and its {action.type} ({action}) disagree"
            remedy = "Keep one row, with the whole value of a share as its amount."
            raise DataError([action.fault(CalculationCode.CONFLICTING_EXITS, message, remedy)])

    def mergers_ahead(action: CorporateAction) -> int:
        count = 0
        while action.type == "merger" and action.other_key in exits and count < len(exits):
            action, count = exits[action.other_key], count + 1
        return count

    return sorted(exits.values(), key=mergers_ahead, reverse=True)


def _has_terms(action: CorporateAction) -> bool:
    return action.amount is not None or action.type == "merger"
