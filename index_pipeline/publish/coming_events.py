"""The rows of the daily file `corporate_actions`: the actions and decisions that lie ahead."""

import datetime as dt
import math
from collections import defaultdict
from functools import cached_property

from index_pipeline.analysis.constituents import ConstituentHistory, Row
from index_pipeline.common.reference.action_types import EXITS, ActionType
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.engine.market.treatments import leaves_at_price, treatment_of
from index_pipeline.publish.coming_changes import NOTICE


class ComingEvents:
    """Lists the events with their terms, as seen from each day of a history."""

    def __init__(self, history: ConstituentHistory) -> None:
        self._history, self._stored_index = history, history.stored_index

    @cached_property
    def _decisions(self) -> list[Decision]:
        return self._history.market.committee(self._stored_index.id).decisions

    def on(self, day: dt.date, held: set[str]) -> list[Row]:
        """Build the rows of the coming decisions, and of the actions on `held` and on newcomers."""
        decisions = [each for each in self._decisions if day < each.date <= day + NOTICE]
        newcomers = {each.other_security_id for each in decisions if each.other_security_id}
        newcomers |= {each.security_id for each in decisions if each.action is DecisionType.ADD}
        decision_rows = [
            {
                "security_id": decision.security_id,
                "ex_date": decision.date,
                "type": decision.action,
                "other_security_id": decision.other_security_id,
                "treatment": "committee_decision",
                "weight": decision.weight,
                "reason": decision.reason,
            }
            for decision in decisions
        ]
        actions = self._coming_actions(day, held | newcomers)
        return actions + self._confirmations(day, held) + decision_rows

    def _confirmations(self, day: dt.date, held: set[str]) -> list[Row]:
        """Build a row for the rest of each estimated dividend, on the day that it is credited."""
        return [
            {
                "security_id": each.security_id,
                "ex_date": each.confirmation[0],
                "type": each.type,
                "amount": each.confirmation[1] - (each.amount or 0.0),
                "amount_currency": each.currency
                or self._history.text("currency", each.security_id, each.date),
                "treatment": "confirmation",
                "reason": f"It went ex on {each.date} at an estimate.",
            }
            for each in self._history.market.estimated_dividends(day)
            if each.confirmation and each.confirmation[0] <= day + NOTICE
            if each.security_id in held
        ]

    @cached_property
    def _actions(self) -> dict[str, list[CorporateAction]]:
        days, actions = self._history.days, defaultdict(list)
        for action in self._history.market.actions(days[0], days[-1] + NOTICE):
            actions[action.security_id].append(action)
        return actions

    def _coming_actions(self, day: dt.date, names: set[str]) -> list[Row]:
        coming = []
        for name in names & self._actions.keys():
            own = self._actions[name]
            coming += [action for action in own if day < action.date <= day + NOTICE]
        return [
            {
                "security_id": action.security_id,
                "ex_date": action.date,
                "type": action.type,
                "ratio": None if math.isnan(action.ratio) else action.ratio,
                "amount": action.amount,
                "amount_currency": action.currency
                or self._history.text("currency", action.security_id, action.date),
                "other_security_id": action.other_security_id,
                "treatment": self._treatment(action),
            }
            for action in sorted(coming, key=CorporateAction.order)
        ]

    def _treatment(self, action: CorporateAction) -> str:
        rules = self._stored_index.rulebook.rules_on(action.date).actions
        if action.type not in EXITS:
            return treatment_of(action, rules)
        if leaves_at_price(action, rules):
            return "leaves_at_amount"
        return rules.treatment_for(action.type) if action.type == ActionType.MERGER else "leaves"
