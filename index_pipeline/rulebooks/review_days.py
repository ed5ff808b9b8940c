"""Works out the days that a kind of review's day rules give, and refuses rules that clash."""

import datetime as dt
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

from index_pipeline.common.dates import ONE_DAY, add_months, weekday_on_or_before
from index_pipeline.common.errors import RulebookError
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.schedule import WEEKDAY_NAMES, DayRule, Schedule, parse_day

# Weekdays fall on the same dates every 28 years.
_CYCLE = 28
_ANY_YEAR = 2025


class Sessions(Protocol):
    """What day rules need of a calendar."""

    name: str

    def is_session(self, day: dt.date) -> bool: ...
    def after(self, day: dt.date, count: int = 1) -> dt.date: ...
    def before(self, day: dt.date, count: int = 1) -> dt.date: ...


# From a day rule's `calendar` to its sessions. None stands for the index's own.
CalendarNamed = Callable[[str | None], Sessions]


class Days(NamedTuple):
    """The three days of one review."""

    selection: dt.date
    fixing: dt.date
    effective: dt.date

    def require_order(self, what: str) -> None:
        """Raise RulebookError, beginning with `what`, unless the days are in order."""
        if not self.selection <= self.fixing <= self.effective:
            raise RulebookError(
                f"{what} would select on {self.selection}, fix on {self.fixing} and take effect "
                f"on {self.effective}. These must be in that order."
            )


def origins_in(month: dt.date, schedule: Schedule) -> list[dt.date]:
    """List what a kind's reviews of a month are counted from: its first day, or their `dates`."""
    if month.month in schedule.months:
        return [month]
    return [day for day in schedule.dates if (day.year, day.month) == (month.year, month.month)]


def days_from(origin: dt.date, schedule: Schedule, calendar_named: CalendarNamed) -> Days:
    """Work out one review's days. With `every: session`, the origin is its selection day."""
    own, month = calendar_named(None), origin.replace(day=1)
    days: dict[str, dt.date] = {}
    if schedule.every:
        days["selection"] = origin
    elif schedule.dates:
        days["effective"] = origin if own.is_session(origin) else own.before(origin)
    for name in ("effective", "selection", "fixing"):
        rule: DayRule | None = getattr(schedule, name)
        if rule is None:
            days.setdefault(name, days.get("effective", origin))
            continue
        calendar = calendar_named(rule.calendar)
        day = add_months(days[rule.anchor] if rule.anchor else month, -rule.months_before)
        if rule.day:
            day = _day_of_month(day, rule.day, calendar)
        if rule.back_to:
            day = weekday_on_or_before(day, WEEKDAY_NAMES.index(rule.back_to))
        if rule.sessions_before:
            day = calendar.before(day, rule.sessions_before)
        if rule.sessions_after:
            day = calendar.after(day, rule.sessions_after)
        while not (calendar.is_session(day) and own.is_session(day)):
            day += ONE_DAY if rule.if_closed == "next" else -ONE_DAY
        days[name] = day
    return Days(**days)


def _day_of_month(first: dt.date, words: str, calendar: Sessions) -> dt.date:
    count, unit = parse_day(words) or (0, "")
    following = add_months(first, 1)
    if unit != "session":
        if count > 0:
            latest = first.replace(day=7 * count)
        else:
            latest = following - ONE_DAY + dt.timedelta(weeks=count + 1)
        return weekday_on_or_before(latest, WEEKDAY_NAMES.index(unit))
    if count > 0:
        day = calendar.after(first - ONE_DAY, count)
    else:
        day = calendar.before(following, -count)
    if abs(count) > 1 and not first <= day < following:
        raise RulebookError(f"reviews: {first:%Y-%m} has no {words} on {calendar.name}.")
    return day


class _Weekdays:
    """Sessions without holidays, which are slow to work out and not known for every year."""

    name = "weekdays"

    def is_session(self, day: dt.date) -> bool:
        return day.weekday() < 5

    def after(self, day: dt.date, count: int = 1) -> dt.date:
        friday_or_earlier = min(day.weekday(), 4)
        weeks, weekday = divmod(friday_or_earlier + count, 5)
        return day + dt.timedelta(7 * weeks + weekday - day.weekday())

    def before(self, day: dt.date, count: int = 1) -> dt.date:
        return self.after(day, -count if self.is_session(day) else 1 - count)


def _on_weekdays(_: str | None) -> Sessions:
    return _Weekdays()


def refuse_clashing_days(
    rulebook: Rulebook,
    source: str,
    calendar_named: CalendarNamed = _on_weekdays,
    years: range | None = None,
) -> None:
    """Raise RulebookError for days that do not exist, are out of order, or are all another kind's.

    By default this tries every way in which a year's weekdays can fall.
    """
    ends = [version.since for version in rulebook.versions[1:]] + [dt.date.max]
    for version, end in zip(rulebook.versions, ends, strict=True):
        first = max(version.since.year, min(_ANY_YEAR, end.year - _CYCLE))
        own_years = years or range(first, first + _CYCLE)
        _refuse_hidden_kinds(version, source)
        for name, kind in (version.kinds or {"": version}).items():
            schedule = kind.rules.reviews
            rules = schedule.selection, schedule.fixing, schedule.effective
            origins = tuple(schedule.months), tuple(schedule.dates), schedule.every
            clashes = _clashes(*rules, *origins, calendar_named, own_years)
            for day, words in clashes:
                if version.since <= day < end:
                    key = f"reviews.{name}" if name else "reviews"
                    raise RulebookError(f"{source}: {key}: {words}")


def _refuse_hidden_kinds(version: RulesVersion, source: str) -> None:
    taken: set[tuple[DayRule | None, object]] = set()
    for name, kind in version.kinds.items():
        schedule = kind.rules.reviews
        own = {(schedule.effective, each) for each in (*schedule.months, *schedule.dates)}
        if own and own <= taken:
            raise RulebookError(
                f"{source}: reviews.{name}: it is never held, as a kind above it takes effect on "
                "each of its days. List it first, or give it other days."
            )
        if not schedule.when:
            taken |= own


@lru_cache(64)  # the indices of a family share their day rules
def _clashes(
    selection: DayRule | None,
    fixing: DayRule | None,
    effective: DayRule | None,
    months: tuple[int, ...],
    dates: tuple[dt.date, ...],
    every: str | None,
    calendar_named: CalendarNamed,
    years: range,
) -> list[tuple[dt.date, str]]:
    """List each fault, with the day whose rules the review would follow."""
    rules = {"selection": selection, "fixing": fixing, "effective": effective}
    schedule = Schedule.model_construct(None, **rules, dates=list(dates), every=every)
    found = []
    for origin in _origins(months, dates, every, years):
        day, label = origin, f"{origin:%Y-%m}" if months else origin
        try:
            days = days_from(origin, schedule, calendar_named)
            day = days.selection
            days.require_order(f"the review of {label}")
        except RulebookError as error:
            found.append((day, str(error).removeprefix("reviews: ")))
    return found


def _origins(
    months: tuple[int, ...], dates: tuple[dt.date, ...], every: str | None, years: range
) -> Iterator[dt.date]:
    yield from dates
    yield from (dt.date(year, month, 1) for year in years for month in months)
    if every:  # such rules count in days, so the five weekdays of any week show all that can be
        yield from (dt.date.fromisocalendar(year, 32, day) for year in years for day in range(1, 6))
