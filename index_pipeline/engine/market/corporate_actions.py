"""A corporate action as the engine reads it, and which of a security's exits counts."""

import datetime as dt
import math
from collections.abc import Iterable
from typing import NamedTuple

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.code import FindingCode
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import EXITS, ActionType

_ORDER = {action_type: place for place, action_type in enumerate(ActionType)}


class CorporateAction(NamedTuple):
    """One row of the `corporate_actions` table, with its place in the user's file."""

    date: dt.date  # the ex-date
    security_key: int
    type: ActionType
    ratio: float  # NaN where blank
    amount: float | None
    other_key: int | None  # None where blank, or not in `securities`
    currency: str | None
    security_id: str
    other_security_id: str | None
    file: str
    row: int
    event_id: str | None = None
    detail: str | None = None  # what its type's name adds, such as `final`
    withholding_rate: float | None = None
    # Of a dividend whose `amount` is an estimate: the day on which it is put right, and to what.
    confirmation: tuple[dt.date, float] | None = None

    @property
    def new_per_old(self) -> float:
        """What a split or a bonus issue multiplies a share count by."""
        return self.type.new_per_old(self.ratio)

    def order(self) -> tuple[dt.date, int, int, str]:
        """Give the key that sorts actions into the order in which they apply."""
        return self.date, _ORDER[self.type], self.security_key, self.event_id or ""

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
        terms = [f"ex {self.date}"]
        if not math.isnan(self.ratio):
            terms.append(f"ratio {self.ratio:.10g}")
        if self.amount is not None:
            terms.append(f"amount {self.amount:.10g} {self.currency or ''}".strip())
        if self.other_security_id:
            terms.append(f"with {self.other_security_id}".strip())
        return ", ".join(terms)


def governing_exits(actions: Iterable[CorporateAction]) -> list[CorporateAction]:
    """Choose the one exit that counts for each security, in the order in which they apply.

    Vendors record a delisting beside the deal that caused it, so of a security's earliest exits the
    one with terms governs. A merger comes before the exit of its acquirer, so that the shares pass
    on. `actions` must be in order of date.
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
    return sorted(exits.values(), key=lambda action: _mergers_ahead(action, exits), reverse=True)


def _mergers_ahead(action: CorporateAction, exits: dict[int, CorporateAction]) -> int:
    """Count the steps in a chain of mergers whose acquirers exit too. A circle ends the count."""
    count = 0
    while action.type == ActionType.MERGER and action.other_key in exits and count < len(exits):
        action = exits[action.other_key]
        count += 1
    return count


def _has_terms(action: CorporateAction) -> bool:
    return action.amount is not None or action.type == ActionType.MERGER
