"""Tries the next day's open, while there is still time to correct its events."""

from collections import Counter
from dataclasses import replace

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Variant
from index_pipeline.engine.calculation.tax import Tax
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.passes import (
    Calculation,
    last_day_of,
    level_rules_of,
    preview_next_open,
)


def faults_of_next_open(calculation: Calculation) -> list[Finding]:
    """Warn of what will stop the next day. Tonight's opening file needs those events too."""
    state, quotes = calculation.state, calculation.quotes
    day = quotes.calendar.after(state.day)
    if day > last_day_of(calculation.rulebook, day):
        return []
    touched = _may_stop(calculation, quotes.market.actions(state.day + ONE_DAY, day))
    touched |= {
        d.security_key
        for d in quotes.market.committee(calculation.rulebook.id).decisions
        if state.day < d.date <= day
    }
    try:
        if any(quotes.securities.id_list[key] in state.members for key in touched):
            preview_next_open(calculation.rulebook, quotes.market, state)
    except DataError as error:
        return [
            replace(
                f,
                code=str(RunCode.NEXT_OPEN),
                severity=Severity.WARNING,
                date=day,
                message=f"{day} will stop: {f.message}",
            )
            for f in error.findings
        ]
    return []


def _may_stop(calculation: Calculation, actions: list[CorporateAction]) -> set[int]:
    """Find the securities with any action but one small dividend whose tax is known.

    Some member has such a dividend on most nights, and it is not worth a run of the passes.
    """
    levels, market = calculation.state.levels, calculation.quotes.market
    prices, tax = dict(zip(levels.members, levels.prices, strict=True)), Tax(market)
    rules = level_rules_of(calculation.rulebook)

    def is_plain(action: CorporateAction) -> bool:
        is_converted = action.currency or market.securities.have_changes
        if action.type is not ActionType.DIVIDEND or is_converted:
            return False
        if action.security_id not in prices:
            return True
        try:
            if Variant.NET in rules.variants:
                tax.rate(action, rules.action_rules_on(action.date))
        except DataError:
            return False
        return 0 <= (action.amount or 0) < prices[action.security_id] / 2

    counts = Counter(action.security_key for action in actions)
    return {
        action.security_key
        for action in actions
        if counts[action.security_key] > 1 or not is_plain(action)
    }
