"""The index's members, and the record of each entry and exit between rebalances."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.action_types import EXITS, ActionType
from index_pipeline.common.schema.passes import ChangeCause, ChangeType, MembershipChange
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.selection.state import PendingDeletion, PhasingOut, SelectionState

_FROM_A_MEMBER = (ChangeType.IS_REPLACED, ChangeType.IS_CONVERTED, ChangeType.IS_SPUN_OFF)


class Mover(NamedTuple):
    """A security that a rule wants in, or out."""

    security_id: str
    cause: ChangeCause
    why: str


class Membership:
    """The members by security key. Every entry and exit goes into `changes`."""

    def __init__(self, state: SelectionState, quotes: Quotes) -> None:
        self._quotes = quotes
        self._ids = quotes.securities.id_list
        self._key_of = quotes.securities.key_of
        self.members: set[int] = set(keys_of(state.members, quotes).tolist())
        self.pending_deletions = {
            self._key_of[security_id]: deletion
            for security_id, deletion in state.pending_deletions.items()
        }
        # By security id, the day of each exit for which nobody has been named yet.
        self.recent_exits = dict(state.recent_exits)
        self.changes: list[MembershipChange] = []
        # While a review is phased in: its steps to come, and the members that leave with the last.
        self.steps_left, outgoing = state.phasing_out or (0, [])
        self.outgoing: set[int] = set(keys_of(outgoing, quotes).tolist())

    def keys(self) -> np.ndarray:
        """The members' keys, in order."""
        return np.sort(np.fromiter(self.members, int, len(self.members)))

    def staying(self) -> np.ndarray:
        """The same, without those that are being phased out."""
        return np.setdiff1d(self.keys(), list(self.outgoing)) if self.outgoing else self.keys()

    def phasing_out(self) -> PhasingOut | None:
        """Give what the next day needs to know of a review that is partly in effect."""
        security_ids = [self._ids[key] for key in sorted(self.outgoing)]
        return PhasingOut(self.steps_left, security_ids) if self.steps_left else None

    def security_ids(self) -> list[str]:
        """The members' ids, in order."""
        return self._quotes.securities.ids_of(self.keys())

    def holds(self, security_id: str) -> bool:
        """Whether a security is a member."""
        return self._key_of[security_id] in self.members

    def exiting(self, day: dt.date) -> set[str]:
        """Find the members that must make a day's close, at their exit's amount."""
        changes = self.changes_on(day)
        return {each.security_id for each in changes if each.change == ChangeType.LEAVES_AT_PRICE}

    def may_leave(self, security_id: str, day: dt.date) -> bool:
        """Whether a security is a member that a rule can take out before a day's open."""
        return self.holds(security_id) and security_id not in self.exiting(day)

    def children(self) -> set[int]:
        """Find the spun-off companies that are members only until a last day."""
        deletions = self.pending_deletions.items()
        return {key for key, deletion in deletions if deletion.cause == ActionType.SPIN_OFF}

    def keep(self, security_ids: Iterable[str]) -> None:
        """Let those of these that are members stay, even if they came as spun-off companies."""
        for security_id in filter(self.holds, security_ids):
            self._add_to_stay(self._key_of[security_id])

    def rebalance_to(self, security_ids: list[str], steps: int) -> None:
        """Replace all members, in so many steps."""
        picks = set(keys_of(security_ids, self._quotes).tolist())
        self.steps_left, self.outgoing = steps - 1, self.members - picks if steps > 1 else set()
        self.members = picks | self.outgoing
        for key in self.pending_deletions.keys() - self.members:
            del self.pending_deletions[key]

    def take_step(self, day: dt.date) -> None:
        """Count a further close of a review that is phased in."""
        self.steps_left -= 1
        if not self.steps_left:
            for key in list(self.outgoing):
                self._remove(key)
            self._require_members("review", None, day)

    def apply(self, change: MembershipChange) -> None:
        """Make a change to the members, and record it."""
        key = self._key_of[change.security_id]
        self.changes.append(change)
        if self.outgoing:
            self._pass_on_phasing(change, key)
        match ChangeType(change.change):
            case ChangeType.LEAVES_AT_PRICE:
                self.pending_deletions[key] = PendingDeletion(change.date, change.cause)
            case ChangeType.LEAVES:
                self._remove(key)
                self._require_members(change.cause, change.security_id, change.date)
            case ChangeType.IS_CONVERTED:
                self._remove(key)
                self.members.add(self._key_of[change.other_security_id or ""])
            case ChangeType.IS_REPLACED:
                self._remove(key)
                self._add_to_stay(self._key_of[change.other_security_id or ""])
            case ChangeType.TAKES_VALUE_OF | ChangeType.TAKES_WEIGHT_OF:
                self.recent_exits.pop(change.other_security_id or "", None)
                self._add_to_stay(key)
            case ChangeType.ENTERS | ChangeType.GETS_WEIGHT:
                self._add_to_stay(key)
            case ChangeType.IS_SPUN_OFF:
                self.members.add(key)
            case ChangeType.IS_RESIZED:
                pass

    def changes_on(self, day: dt.date) -> list[MembershipChange]:
        """List the changes made so far on the latest day."""
        return self.changes[bisect_left(self.changes, day, key=lambda change: change.date) :]

    def exited_within(self, security_id: str, sessions: int, day: dt.date) -> bool:
        """Whether a former member's exit was at most so many calculation days before `day`."""
        exited_on = self.recent_exits.get(security_id)
        if not exited_on or not sessions or self._key_of[security_id] in self.members:
            return False
        return exited_on >= self._quotes.calendar.before(day, sessions)

    def leavers_without_successor(self, day: dt.date) -> list[str]:
        """List the members that have left before a day's open, and whose value nobody took."""
        leavers: list[str] = []
        taken = set()
        for change in self.changes_on(day):
            if change.change in (ChangeType.TAKES_VALUE_OF, ChangeType.TAKES_WEIGHT_OF):
                taken.add(change.other_security_id)
            elif change.change == ChangeType.LEAVES and change.cause != ActionType.SPIN_OFF:
                leavers.append(change.security_id)
                # An exit's successor may have been named on the day of its last close.
                if change.cause in EXITS and change.security_id not in self.recent_exits:
                    taken.add(change.security_id)
        return [security_id for security_id in leavers if security_id not in taken]

    def _pass_on_phasing(self, change: MembershipChange, key: int) -> None:
        """A newcomer goes the way of the member that its shares come from. A decision keeps one."""
        giver, taker = key, self._key_of.get(change.other_security_id or "", key)
        if change.change == ChangeType.IS_SPUN_OFF:
            giver, taker = taker, giver
        if change.change in _FROM_A_MEMBER:
            if giver in self.outgoing and taker not in self.members:
                self.outgoing.add(taker)
            elif giver not in self.outgoing and change.change == ChangeType.IS_REPLACED:
                self.outgoing.discard(taker)
        elif change.change not in (ChangeType.LEAVES, ChangeType.LEAVES_AT_PRICE):
            self.outgoing.discard(key)

    def _remove(self, key: int) -> None:
        self.members.remove(key)
        self.outgoing.discard(key)
        self.pending_deletions.pop(key, None)

    def _add_to_stay(self, key: int) -> None:
        """Make a security a member with no last day, even if it came as a spun-off company."""
        self.members.add(key)
        deletion = self.pending_deletions.get(key)
        if deletion and deletion.cause == ActionType.SPIN_OFF:
            del self.pending_deletions[key]

    def _require_members(self, cause: str, security_id: str | None, day: dt.date) -> None:
        if not self.members:
            finding = CalculationCode.NO_MEMBERS.finding(
                f"the index has no member left after this {cause}",
                "Check the exits and decisions.",
                security_id=security_id,
                date=day,
            )
            raise DataError([finding])
