"""Where a derived index begins."""

import datetime as dt

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.engine.derived.sources import Sources
from index_pipeline.engine.derived.volatility import returns_needed


def first_day_of(sources: Sources, start: dt.date | None) -> dt.date:
    """Choose the day asked for; else the base date, if the parents reach back; else the first."""
    calendar, base_date = sources.calendar, sources.rulebook.base_date
    if start:
        return calendar.on_or_after(start)
    parents_begin = max(parent.levels.days[0] for parent in sources.parents)
    if base_date and parents_begin <= calendar.on_or_after(base_date):
        return calendar.on_or_after(base_date)
    day = _first_day_with_exposures(sources)
    cash = sources.rulebook.rules_on(day).cash
    if cash and cash.rate:
        first_fixing = sources.fixings(cash.rate).days[0]
        while sources.fixing_day(cash, calendar.after(day)) < first_fixing:
            day = calendar.after(day)
    return day


def days_of_warming_up(sources: Sources, first_day: dt.date) -> list[dt.date]:
    """List the days, up to the first, whose closes give a target-volatility index its variances."""
    [parent] = sources.parents
    begins, earliest = sources.first_close(parent), _first_day_with_exposures(sources)
    if first_day < earliest:
        finding = DerivedCode.NO_PARENT_LEVEL.finding(
            f"the volatility of {parent.name} is measured from {begins} on, and gives its first "
            f"exposure on {earliest}",
            f"Supply its earlier levels, or start this index on {earliest} or later.",
            date=first_day,
        )
        raise DataError([finding])
    return sources.calendar.between(begins, first_day).tolist()


def _first_day_with_exposures(sources: Sources) -> dt.date:
    day = max(sources.first_close(parent) for parent in sources.parents)
    rule = sources.rulebook.latest_rules.exposure
    return sources.calendar.after(day, returns_needed(rule)) if rule else day


def explain_start(sources: Sources, first_day: dt.date, start: dt.date | None) -> str:
    """Say where a new index starts, why there, and where its parents' levels come from."""
    base_date = sources.rulebook.base_date
    note = f"{sources.rulebook.id} starts on {first_day}"
    if base_date and first_day == sources.calendar.on_or_after(base_date):
        note += ", its base date"
    elif not start:
        note += ", the first day that its parents and rates cover"
        if base_date:
            note += f"; the parents do not reach back to its base date, {base_date}"
    origins = [
        f"the index {parent.name}" if parent.index_id else f"{parent.name} in `series`"
        for parent in sources.parents
    ]
    return f"{note}. It is calculated from {' and '.join(origins)}."
