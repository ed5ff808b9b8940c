"""Runs the passes on from an index's last close, on carried prices."""

import datetime as dt
from dataclasses import dataclass, field, replace

import pyarrow as pa

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType, Treatment
from index_pipeline.engine.market.carried import carried_market
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.passes import (
    IN_MEMORY,
    CalculationFailed,
    Plan,
    calculate,
    plan_next_days,
)


@dataclass(frozen=True)
class Outlook:
    """What the passes make of the days to come."""

    share_changes: pa.Table | None = None
    levels: pa.Table | None = None
    market: MarketData | None = None  # with the prices of those days
    guessed: set[str] = field(default_factory=set)  # see CarriedMarket
    # The first fault in the data of those days. The numbers from its day on mean nothing.
    fault: Finding | None = None


def look_ahead(history: ConstituentHistory, last: dt.date, move: int = 0) -> Outlook:
    """Calculate the days up to `last`. No review is selected, since that needs real prices.

    `move` is explained in `carried_market`.
    """
    stored_index = history.stored_index
    if last <= stored_index.last_day or history.is_final(stored_index.last_day):
        return Outlook()
    market, guessed = carried_market(history.quotes, stored_index.last_day, last, move)
    fault = None
    while last > stored_index.last_day:
        try:
            plan = plan_next_days(stored_index.rulebook, market, stored_index.state, last)
            plan = _without_plain_dividends(plan)
            ledger = calculate(plan, IN_MEMORY.select(plan)).ledger
        except CalculationFailed as failed:
            ledger, fault = failed.calculation.ledger, failed.findings[0]
        except DataError as error:  # the passes broke off, so try the days before the fault
            fault = min(error.findings, key=lambda finding: finding.date or dt.date.min)
            last = history.quotes.calendar.before(min(fault.date or stored_index.last_day, last))
            continue
        except PipelineError as error:  # as when a Python step is not installed here
            return Outlook(fault=RunCode.REFUSED.finding(str(error)))
        return Outlook(ledger.share_changes(), ledger.levels(), market, guessed, fault)
    return Outlook(fault=fault)


def _without_plain_dividends(plan: Plan) -> Plan:
    """Leave out the days' dividends where they are all that happens, and buy no shares.

    They move only divisors, and would take most of the time. The carried prices still fall by them.
    """

    def lightened(day: CalculationDay) -> CalculationDay:
        treatment = plan.rulebook.rules_on(day.date).actions.treatment_for(ActionType.DIVIDEND)
        are_all_dividends = all(action.type is ActionType.DIVIDEND for action in day.actions)
        is_plain = are_all_dividends and treatment is Treatment.ACROSS_INDEX
        return day._replace(actions=[]) if is_plain else day

    return replace(plan, period=replace(plan.period, days=list(map(lightened, plan.period.days))))
