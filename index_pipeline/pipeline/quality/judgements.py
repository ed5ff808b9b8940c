"""Checks of what an index took on somebody's word: overrides, and the exits of its members."""

from collections.abc import Iterator

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import CAPITAL_CHANGES, ActionType
from index_pipeline.engine.passes import Calculation
from index_pipeline.ingest.folder import table_of
from index_pipeline.pipeline.quality.impact import impact_bp

_DAYS_AFTER_EXIT = 5  # in which a close says that the exit may not have happened
_ORDINARY_MOVE = 0.15
_OF_A_MOVE = (
    MarketCode.UNRECORDED_SPLIT,
    MarketCode.HUNDREDFOLD_JUMP,
    MarketCode.LARGE_MOVE,
    MarketCode.RESUMED_ID,
    MarketCode.UNRECORDED_SPIN_OFF,
    MemberCode.UNUSUAL_MOVE,
)


def without_overridden(doubts: list[Finding], calculation: Calculation) -> list[Finding]:
    """Leave out the doubts about a move that is overridden, and about the vendor's move back."""
    quotes = calculation.quotes
    overrides = quotes.market.overrides
    if not overrides:
        return doubts

    def is_settled(doubt: Finding) -> bool:
        if doubt.code not in _OF_A_MOVE or not doubt.date or not doubt.security_id:
            return False
        if (doubt.date, doubt.security_id) in overrides:
            return True
        days = as_days([doubt.date - ONE_DAY, doubt.date])
        if doubt.date <= quotes.closes.first or table_of(doubt) != "prices":
            return False
        key = np.array([quotes.securities.key_of[doubt.security_id]])
        before, close = quotes.closes.as_of(days, key)
        follows = (quotes.closes.dates(days, key)[0].item(), doubt.security_id) in overrides
        return follows and bool(abs(close / before - 1) < _ORDINARY_MOVE)

    return [doubt for doubt in doubts if not is_settled(doubt)]


def overrides_across_actions(calculation: Calculation) -> Iterator[Finding]:
    """One price cannot be right on both sides of a split, or of another change of capital."""
    overrides = calculation.quotes.market.overrides
    if not overrides:
        return
    used = calculation.securities_held_or_picked()
    for day in calculation.period.days:
        for action in day.actions:
            override = overrides.get((day.date, action.security_id))
            is_changed = action.type in CAPITAL_CHANGES and action.security_id in used
            if override and is_changed and override.date < action.date:
                yield FeedCode.OVERRIDE_SPANS_ACTION.at_row(
                    override.row | {"date": day.date},
                    f"its override from {override.date} goes on through its {action.type} "
                    f"({action})",
                    "End it the day before, and add one from the ex-date with the price after.",
                )


def trading_after_exit(calculation: Calculation) -> Iterator[Finding]:
    """Warn of a member that has left by an exit and still has closes, as if that was called off."""
    quotes, period, calendar = calculation.quotes, calculation.period, calculation.quotes.calendar
    leavers = calculation.levels.last_weights
    since = calendar.before(period.last_close, _DAYS_AFTER_EXIT)
    for action in quotes.market.exits if leavers else ():
        left = leavers.get(action.security_id)
        if not left or action.type is ActionType.SUSPENSION or action.date < since:
            continue
        if left.exited_on != calendar.on_or_after(action.date):
            continue
        days = as_days([calendar.after(left.exited_on, n + 1) for n in range(_DAYS_AFTER_EXIT)])
        closes = quotes.market.closes(days[0].item())
        traded = days[closes.dates(days, np.array([action.security_key])) > left.exited_on]
        if len(traded) and period.last_close < traded[0].item() <= period.last_day:
            yield FeedCode.TRADES_AFTER_EXIT.finding(
                f"it left the index by its {action.type} ({action}), and still has closes",
                "If that was put off or called off, add a row with its `event_id` and the new "
                "ex-date or the status cancelled, and restate.",
                security_id=action.security_id,
                date=traded[0].item(),
                file=action.file,
                row=action.row,
                impact_bp=impact_bp(left.by_variant[0], None),
            )
