"""Finds what is doubtful in the levels and rates that a derived index's days have used."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.derived.records import DerivedCalculation
from index_pipeline.engine.derived.sources import Dated, Parent
from index_pipeline.engine.derived.start import days_of_warming_up

# A broad index has never moved this far in a day, and a slip of unit or digit nearly always does.
_JUMP = 1.5
# A lesser slip shows against a usual day: the median of the series' last moves, if it has enough.
_LARGE_MOVE, _TIMES_USUAL, _LEAST_MOVES, _MOST_MOVES = 0.15, 10, 5, 60
# Few currencies have had a rate outside these, and 0.75 or -0.5 in percent would pass wider ones.
_LOWEST_RATE, _HIGHEST_RATE = -0.02, 0.25
# In an index of one of those few, only 100% or more is in doubt.
_HIGH_RATE_CURRENCIES = ("ARS", "BRL", "EGP", "GHS", "NGN", "RUB", "TRY", "UAH")
# These have kept below 8% since 1999, and have spent years near zero, when 0.1 would mean 0.1%.
_LOW_RATE_CURRENCIES = ("AUD", "CAD", "CHF", "DKK", "EUR", "GBP", "JPY", "SEK", "SGD", "USD")
_HIGH_RATE, _LOW_SINCE = 0.08, dt.date(1999, 1, 1)
# A month's premium is a twelfth of a difference of interest rates: these are 60% and 12% a year.
# Forward points in place of the rate, a rate upside down and most slips of a digit are further off.
_MOST_PREMIUM, _MOST_PREMIUM_MOVE = 0.05, 0.01


def findings_of(calculation: DerivedCalculation) -> list[Finding]:
    """Check the days of a calculation. Of a fault that lasts, the last day's finding is kept."""
    findings = [
        *_stale_fx(calculation),
        *_doubtful_fixings(calculation),
        *_doubtful_forwards(calculation),
        *_fall_to_zero(calculation),
        *_unknown_holidays(calculation),
    ]
    for parent in calculation.sources.parents:
        if not parent.index_id:  # an index of the store has passed checks of its own
            findings += [*_jumps(calculation, parent), *_long_gaps(calculation, parent)]
    return list({finding.name: finding for finding in findings}.values())


def _is_stale(calculation: DerivedCalculation, day: dt.date, age: dt.timedelta) -> bool:
    return age.days >= calculation.rulebook.rules_on(day).checks.stale_rate_days


def _stale_fx(calculation: DerivedCalculation) -> Iterator[Finding]:
    currencies = {parent.name: parent.currency for parent in calculation.sources.parents}
    target = calculation.rulebook.latest_rules.currency
    for day in calculation.days:
        for record in day.exposures:
            if record.fx_date and _is_stale(calculation, record.date, record.date - record.fx_date):
                currency = currencies[record.parent]
                yield MemberCode.STALE_RATE.finding(
                    f"this day's rate of {currency} to {target} is carried to {record.date}",
                    "Add the missing rates to the fx table.",
                    date=record.fx_date,
                    column=currency,
                )


def _doubtful_fixings(calculation: DerivedCalculation) -> Iterator[Finding]:
    sources = calculation.sources
    for accrual in (day.accrual for day in calculation.days):
        cash = calculation.rulebook.rules_on(accrual.date).cash
        fixing = sources.fixing(cash, accrual.date) if cash and accrual.rate_date else None
        if not cash or not fixing:
            continue
        due = sources.fixing_day(cash, accrual.date)
        if _is_stale(calculation, accrual.date, due - fixing.date):
            yield DerivedCode.STALE_CASH_RATE.finding(
                f"this day's fixing of {cash.rate} is carried to {due}",
                "Add the missing fixings to the series table.",
                date=fixing.date,
            )
        if code := _doubt_about(fixing, calculation.rulebook.latest_rules.currency):
            # It has no date, so that one acceptance covers a currency whose rates are that high.
            yield code.finding(
                f"{cash.rate} is {fixing.value:g} on {fixing.date}, which is "
                f"{fixing.value:.0%} a year",
                "Give rates as fractions, so 0.05 for 5%. If it is right, accept this.",
                file="series",
                fingerprint=cash.rate,
            )


def _doubt_about(fixing: Dated, currency: str) -> DerivedCode | None:
    highest = 1 if currency in _HIGH_RATE_CURRENCIES else _HIGHEST_RATE
    if not _LOWEST_RATE <= fixing.value < highest:
        return DerivedCode.CASH_RATE_IN_PERCENT
    if (
        fixing.value >= _HIGH_RATE
        and currency in _LOW_RATE_CURRENCIES
        and fixing.date >= _LOW_SINCE
    ):
        return DerivedCode.HIGH_CASH_RATE
    return None


def _doubtful_forwards(calculation: DerivedCalculation) -> Iterator[Finding]:
    sources, target = calculation.sources, calculation.rulebook.latest_rules.currency
    for record in (record for day in calculation.days for record in day.hedges):
        currency, day, given_on = record.currency, record.date, record.forward_date
        if _is_stale(calculation, day, day - given_on):
            yield DerivedCode.STALE_FORWARD.finding(
                f"this day's forward premium of {currency} to {target} is carried to {day}",
                "Add the missing `forward_1m` to the fx table.",
                date=given_on,
                column=currency,
            )
        premium = premium_before = record.spot / record.forward - 1
        if record.amount is not None:  # it was marked on the day before too
            before = sources.forwards.quote(currency, sources.calendar.before(day))
            premium_before = before.spot / before.forward - 1
        # The way back from a far forward is no second fault.
        has_jumped = (
            abs(premium) > abs(premium_before)
            and abs(premium - premium_before) > _MOST_PREMIUM_MOVE
        )
        if abs(premium) > _MOST_PREMIUM or has_jumped:
            after = f", after {premium_before:+.2%} on the day before" if has_jumped else ""
            yield DerivedCode.FAR_FORWARD.finding(
                f"the forward of {currency} in {target} is {premium:+.2%} from its spot{after}",
                "Give `forward_1m` as the whole rate in USD per unit, like `usd_per_unit`, and "
                "not as points. If it is right, accept this.",
                date=given_on,
                file="fx",
                column=currency,
            )


def _fall_to_zero(calculation: DerivedCalculation) -> Iterator[Finding]:
    for day in calculation.days:
        if day.accrual.previous_level and not day.state.level:
            yield DerivedCode.LEVEL_AT_ZERO.finding(
                f"it fell from {day.accrual.previous_level:,.6g} to zero, and stays there",
                "Look at the day with `explain`. If it is right, end the index with `end_date`.",
                date=day.state.day,
            )


def _unknown_holidays(calculation: DerivedCalculation) -> Iterator[Finding]:
    calendar = calculation.sources.calendar
    for day in (calculation.days[0].state.day, calculation.state.day):
        if not calendar.knows(day):
            first, last = calendar.known
            yield MemberCode.CALENDAR_ENDED.finding(
                f"the {calendar.name} holiday calendar runs from {first} to {last}. Outside that, "
                "every weekday is treated as a trading day",
                "Add that year's closures to the holidays table.",
                date=last if day > last else first,
                column=calendar.name,
            )


def days_read(calculation: DerivedCalculation) -> list[dt.date]:
    """List the days whose closes these steps rest on: their own, and those that lead in."""
    sources, days = calculation.sources, [day.state.day for day in calculation.days]
    if days[0] != calculation.first_day:
        return [sources.calendar.before(days[0]), *days]
    if calculation.rulebook.latest_rules.exposure:
        return days_of_warming_up(sources, days[0]) + days[1:]
    return days


def _jumps(calculation: DerivedCalculation, parent: Parent) -> Iterator[Finding]:
    levels = filter(None, map(parent.levels.as_of, days_read(calculation)))
    for old, new in pairwise(levels):
        if severity := _severity_of_move(parent, old, new):
            finding = DerivedCode.PARENT_JUMP.finding(
                f"{parent.name} goes from {old.value:,.8g} to {new.value:,.8g}",
                "Correct the level, or give the whole series on one base. If it is right, accept "
                "this.",
                date=new.date,
                file="series",
                fingerprint=parent.name,
            )
            yield replace(finding, severity=severity)


def _severity_of_move(parent: Parent, old: Dated, new: Dated) -> Severity | None:
    if new.value > old.value * _JUMP or old.value > new.value * _JUMP:
        return Severity.ERROR
    move = abs(new.value / old.value - 1)
    if move <= _LARGE_MOVE:
        return None
    levels = parent.levels.last_values(old.date, _MOST_MOVES + 1)
    moves = [abs(after / before - 1) for before, after in pairwise(levels) if before > 0]
    if len(moves) < _LEAST_MOVES:  # for all that is known, it often moves so far
        return Severity.WARNING
    return Severity.ERROR if move > _TIMES_USUAL * median(moves) else None


def _long_gaps(calculation: DerivedCalculation, parent: Parent) -> Iterator[Finding]:
    calendar = calculation.sources.calendar
    for day in days_read(calculation):
        level = parent.levels.as_of(day)
        if not level or level.date == day:
            continue
        carried_days = len(calendar.between(level.date + ONE_DAY, day))
        if carried_days >= calculation.rulebook.rules_on(day).checks.stale_price_sessions:
            yield DerivedCode.STALE_PARENT.finding(
                f"this day's level of {parent.name} is carried to {day}",
                "Add the missing levels to the series table, unless its market was closed.",
                date=level.date,
                fingerprint=parent.name,
            )
