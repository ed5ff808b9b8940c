"""Entries and exits between rebalances: what decisions and corporate actions do to the members."""

import datetime as dt

import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.rounding import rounded
from index_pipeline.findings.codes.calculation import CalculationCode
from index_pipeline.market.corporate_actions import CorporateAction, governing_exits
from index_pipeline.market.decisions import Committee, Decision
from index_pipeline.market.missing import cannot_take_in, keys_of, other_key_of
from index_pipeline.market.period import CalculationDay
from index_pipeline.market.quotes import Quotes
from index_pipeline.market.treatments import treatment_of
from index_pipeline.reference.action_types import EXITS, ActionType, Treatment
from index_pipeline.reference.terms import DecisionType
from index_pipeline.rulebooks.model import Rules
from index_pipeline.schema.passes import ChangeType, MembershipChange
from index_pipeline.selection.state import PendingDeletion, SelectionState


def gone_by(day: dt.date, quotes: Quotes, committee: Committee) -> set[str]:
    """Find the securities that have an exit, or that the committee has removed, up to a day."""
    keys = quotes.exited(day).keys() | committee.removed(day)
    return {quotes.securities.id_list[key] for key in keys}


class Membership:
    """The index's members, by security key, with the record of each entry and exit."""

    def __init__(self, state: SelectionState, quotes: Quotes) -> None:
        self._quotes = quotes
        self._ids = quotes.securities.id_list
        self.members: set[int] = set(keys_of(state.members, quotes).tolist())
        self.pending_deletions = {
            quotes.securities.key_of[security_id]: deletion
            for security_id, deletion in state.pending_deletions.items()
        }
        self.changes: list[MembershipChange] = []

    def keys(self) -> np.ndarray:
        """The members' keys, in order."""
        return np.array(sorted(self.members), int)

    def security_ids(self) -> list[str]:
        """The members' ids, in order."""
        return [self._ids[key] for key in sorted(self.members)]

    def rebalance_to(self, security_ids: list[str], picks_children: bool) -> None:
        """Replace all members. With `picks_children`, a spun-off company among them stays."""
        self.members = set(keys_of(security_ids, self._quotes).tolist())
        for key, deletion in list(self.pending_deletions.items()):
            was_picked = picks_children and deletion.cause == ActionType.SPIN_OFF
            if was_picked or key not in self.members:
                del self.pending_deletions[key]

    def delete_due(self, day: CalculationDay) -> None:
        """Take out the members whose last day has passed."""
        for key, deletion in sorted(self.pending_deletions.items()):
            if deletion.last_day < day.date:
                detail = f"leaves after the close of {day.previous}"
                self._leave(
                    MembershipChange(
                        day.date, ChangeType.LEAVES, self._ids[key], deletion.cause, detail
                    )
                )

    def apply_decision(self, decision: Decision, day: CalculationDay) -> None:
        """Remove or replace a member, if that is what the committee decided."""
        if decision.security_key not in self.members:
            return
        change = MembershipChange(
            day.date, ChangeType.LEAVES, decision.security_id, decision.action
        )
        reason = decision.reason or "no reason given"
        if decision.action is DecisionType.REMOVE:
            self._leave(change._replace(detail=f"the committee's decision to remove: {reason}"))
        elif decision.action is DecisionType.REPLACE:
            newcomer = other_key_of(decision)
            self._require_listed(newcomer, decision, day)
            other_id = decision.other_security_id
            self._leave(
                change._replace(
                    change=ChangeType.IS_REPLACED,
                    detail=f"the committee's decision to replace by {other_id}: {reason}",
                    other_security_id=other_id,
                )
            )
            self.members.add(newcomer)
            self.pending_deletions.pop(newcomer, None)  # a spun-off company is now there to stay

    def apply_exits(self, day: CalculationDay, rules: Rules) -> None:
        """Take out the members that are merged, bought, delisted or otherwise gone."""
        exits = [action for action in day.actions if action.type in EXITS]
        if not exits:
            return
        # A fault in the terms of a security that the index cannot hold today must not stop it.
        reachable = set(self.members)
        mergers = [action for action in exits if action.type is ActionType.MERGER]
        for _ in mergers:  # an acquirer may itself be merged on the same day
            for merger in mergers:
                if merger.security_key in reachable and merger.other_key is not None:
                    reachable.add(merger.other_key)
        for action in governing_exits(each for each in exits if each.security_key in reachable):
            if action.security_key in self.members:
                self._exit(action, day, rules)

    def add_spun_off_companies(self, day: CalculationDay, rules: Rules) -> None:
        """Take in the children of members' spin-offs, where the rulebook adds them."""
        for action in day.actions:
            if action.type is not ActionType.SPIN_OFF or action.security_key not in self.members:
                continue
            if treatment_of(action, rules.actions) is not Treatment.ADD_CHILD:
                continue
            child = other_key_of(action)
            if child in self.members:
                continue
            self.members.add(child)
            self.changes.append(
                MembershipChange(
                    day.date,
                    ChangeType.IS_SPUN_OFF,
                    self._ids[child],
                    action.type,
                    str(action),
                    other_security_id=action.security_id,
                )
            )
            if rules.actions.child_sessions:
                last_day = self._last_session_of(child, action.date, rules)
                self.pending_deletions[child] = PendingDeletion(last_day, action.type)

    def _last_session_of(self, child: int, first_day: dt.date, rules: Rules) -> dt.date:
        exchange = self._quotes.securities.text("exchange", child, np.datetime64(first_day))
        calendar = self._quotes.market.calendars[exchange or rules.calendar]
        return calendar.after(first_day - ONE_DAY, rules.actions.child_sessions or 1)

    def _exit(self, action: CorporateAction, day: CalculationDay, rules: Rules) -> None:
        change = MembershipChange(day.date, ChangeType.LEAVES, action.security_id, action.type)
        if action.amount is not None:
            price = rounded(np.array(self._quotes.amount(action)), self._quotes.price_decimals)
            self.changes.append(
                change._replace(
                    change=ChangeType.LEAVES_AT_PRICE, detail=str(action), price=float(price)
                )
            )
            self.pending_deletions[action.security_key] = PendingDeletion(day.date, action.type)
        elif self._is_converted(action, rules):
            acquirer = other_key_of(action)
            if acquirer not in self.members:
                self._require_listed(acquirer, action, day)
            self._leave(
                change._replace(
                    change=ChangeType.IS_CONVERTED,
                    detail=f"{action}; shares go to the acquirer",
                    other_security_id=action.other_security_id,
                    ratio=action.ratio,
                )
            )
            self.members.add(acquirer)
        else:
            self._leave(change._replace(detail=f"{action}; leaves at its last price"))

    def _is_converted(self, action: CorporateAction, rules: Rules) -> bool:
        treatment = rules.actions.treatment_for(action.type)
        if treatment is Treatment.TO_MEMBER_ACQUIRER:
            return action.other_key in self.members
        return treatment is Treatment.TO_ACQUIRER

    def _require_listed(
        self, key: int, event: CorporateAction | Decision, day: CalculationDay
    ) -> None:
        if key in self._quotes.exited(day.previous):
            raise cannot_take_in(event, CalculationCode.OTHER_HAS_EXITED, "has left the market")

    def _leave(self, change: MembershipChange) -> None:
        key = self._quotes.securities.key_of[change.security_id]
        self.members.remove(key)
        self.pending_deletions.pop(key, None)
        self.changes.append(change)
        if not self.members and not change.other_security_id:
            finding = CalculationCode.NO_MEMBERS.finding(
                f"the index has no member left after this {change.cause}",
                "Check the exits and decisions.",
                security_id=change.security_id,
                date=change.date,
            )
            raise DataError([finding])
