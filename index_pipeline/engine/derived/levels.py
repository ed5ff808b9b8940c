"""The one formula of derived indices, taken a calculation day at a time.

    I(t) = I(t−1) × [1 + Σ e × (U(t)/U(t−1) − 1) + (c − Σ e) × r × d/basis] + the hedge − the fee

U are the parents' levels in the index currency and e their exposures, c is 1 if the index is
funded, r is the cash rate, and d counts calendar days.
"""

import datetime as dt
import math
from dataclasses import replace
from itertools import pairwise

from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.engine.derived import hedge
from index_pipeline.engine.derived.records import (
    AccrualRecord,
    DerivedCalculation,
    DerivedDay,
    ExposureRecord,
)
from index_pipeline.engine.derived.sources import ParentClose, Sources
from index_pipeline.engine.derived.start import days_of_warming_up
from index_pipeline.engine.derived.state import DerivedState, RiskState
from index_pipeline.engine.derived.volatility import exposure_for, risk_after, risk_from
from index_pipeline.engine.review.schedule import scheduled
from index_pipeline.rulebooks.derived import Fee
from index_pipeline.rulebooks.rules import Rules

# A day rule can put an effective day up to a year from its review's month.
_MONTHS_AROUND = 13


def derive_from_start(sources: Sources, first_day: dt.date, end: dt.date) -> DerivedCalculation:
    """Calculate an index from its base value on `first_day` up to `end`."""
    first = _first_day(sources, first_day)
    return DerivedCalculation(sources, [first, *_days_after(sources, first.state, end)])


def derive_next_days(sources: Sources, state: DerivedState, end: dt.date) -> DerivedCalculation:
    """Calculate the days after the close in `state` up to `end`. There must be one."""
    return DerivedCalculation(sources, _days_after(sources, state, end))


def _first_day(sources: Sources, day: dt.date) -> DerivedDay:
    rules, closes = sources.rulebook.rules_on(day), _closes(sources, day)
    risk = None
    if rules.exposure:
        [parent] = sources.parents
        values = [sources.close(parent, each).value for each in days_of_warming_up(sources, day)]
        log_returns = [_log_return(old, new, day) for old, new in pairwise(values)]
        risk = risk_from(rules.exposure, log_returns)
    [base] = sources.rulebook.bases.values()
    values_now = {name: close.value for name, close in closes.items()}
    sold, hedges = hedge.after_close(sources, None, [], day, base.base_value, resets=True)
    state = DerivedState(day, day, base.base_value, values_now, _targets(rules, risk), risk, sold)
    records = [_exposure_record(name, close, state) for name, close in closes.items()]
    accrual = AccrualRecord(day, reset=True, volatility=_volatility(risk))
    return DerivedDay(state, records, accrual, hedges)


def _days_after(sources: Sources, state: DerivedState, end: dt.date) -> list[DerivedDay]:
    reviews = scheduled(
        sources.rulebook,
        sources.market.calendars,
        add_months(state.day, -_MONTHS_AROUND),
        add_months(end, _MONTHS_AROUND),
    )
    effective_days = sorted(review.effective_date for review in reviews)
    days = []
    for day in sources.calendar.between(state.day + ONE_DAY, end).tolist():
        days.append(_step(sources, state, day, effective_days))
        state = days[-1].state
    return days


def _step(
    sources: Sources, before: DerivedState, day: dt.date, effective_days: list[dt.date]
) -> DerivedDay:
    """Go from one close to the next. On a reset, the exposures then return to their targets."""
    rules, closes = sources.rulebook.rules_on(day), _closes(sources, day)
    resets = not rules.reviews.months or day in effective_days
    values = {name: close.value for name, close in closes.items()}
    returns = {name: _return(before.parent_values[name], values[name]) for name in values}
    points = {name: before.level * before.exposures[name] * returns[name] for name in values}

    risk = before.risk
    if rules.exposure and risk:
        [name] = values
        log_return = _log_return(before.parent_values[name], values[name], day)
        risk = risk_after(rules.exposure, risk, log_return)

    days = (day - before.day).days
    accrual = AccrualRecord(day, resets, _volatility(risk), before.level, days, cash_points=0.0)
    accrual = _with_interest(accrual, sources, before)
    hedges = hedge.marked(sources, before, day, effective_days)
    others = [accrual.cash_points or 0.0, *(each.points or 0.0 for each in hedges)]
    before_fee = math.fsum([before.level, *points.values(), *others])
    fee = _fee(rules.fee, before.level, before_fee, days)
    # At zero every term above is zero too, so the index stays there.
    level = max(before_fee - fee, 0.0)
    accrual = replace(accrual, fee_points=0.0 - fee, floor_points=level - (before_fee - fee))

    if not level:
        exposures = dict.fromkeys(values, 0.0)
    elif resets:
        exposures = _targets(rules, risk)
    else:
        growth = level / before.level
        exposures = {name: before.exposures[name] * (1 + returns[name]) / growth for name in values}
    sold, hedges = hedge.after_close(sources, before.hedge, hedges, day, level, resets)
    state = DerivedState(before.first_day, day, level, values, exposures, risk, sold)
    records = [
        replace(
            _exposure_record(name, close, state),
            parent_return=returns[name],
            exposure=before.exposures[name],
            points=points[name],
        )
        for name, close in closes.items()
    ]
    return DerivedDay(state, records, accrual, hedges)


def _closes(sources: Sources, day: dt.date) -> dict[str, ParentClose]:
    return {parent.name: sources.close(parent, day) for parent in sources.parents}


def _return(old: float, new: float) -> float:
    return new / old - 1 if old else 0.0  # a parent at zero stays there


def _log_return(old: float, new: float, day: dt.date) -> float:
    if not old or not new:
        message = "its parent has fallen to zero, and so has no volatility"
        remedy = "End this index with `end_date`."
        raise DataError([DerivedCode.NO_PARENT_LEVEL.finding(message, remedy, date=day)])
    return math.log(new / old)


def _with_interest(accrual: AccrualRecord, sources: Sources, before: DerivedState) -> AccrualRecord:
    """Add what the cash earns, or what borrowing costs, from the close `before`."""
    cash = sources.rulebook.rules_on(accrual.date).cash
    if not cash or not before.level:
        return accrual
    fixing = sources.fixing(cash, accrual.date)
    rate = cash.spread + (fixing.value if fixing else 0.0)
    own_value = 1.0 if cash.funded else 0.0
    cash_exposure = own_value - math.fsum(before.exposures.values())
    years = (accrual.date - before.day).days / cash.basis
    return replace(
        accrual,
        cash_exposure=cash_exposure,
        cash_rate=rate,
        rate_date=fixing.date if fixing else None,
        cash_points=before.level * cash_exposure * rate * years,
    )


def _fee(fee: Fee | None, previous_level: float, before_fee: float, days: int) -> float:
    """The fee of one step, in index points."""
    if not fee or not previous_level:
        return 0.0
    years = days / fee.basis
    if fee.compounded:
        return before_fee * (1 - (1 - fee.rate) ** years) + fee.points * years
    return previous_level * fee.rate * years + fee.points * years


def _targets(rules: Rules, risk: RiskState | None) -> dict[str, float]:
    if rules.exposure and risk:
        return dict.fromkeys(rules.of, exposure_for(rules.exposure, risk))
    return dict(rules.of)


def _volatility(risk: RiskState | None) -> float | None:
    return risk.volatilities[-1] if risk else None


def _exposure_record(name: str, close: ParentClose, state: DerivedState) -> ExposureRecord:
    return ExposureRecord(state.day, name, *close, next_exposure=state.exposures[name])
