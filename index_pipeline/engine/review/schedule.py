"""The selection, fixing and effective days of scheduled reviews."""

import datetime as dt
from dataclasses import dataclass

from index_pipeline.common.dates import ONE_DAY, add_months, weekday_on_or_before
from index_pipeline.common.errors import RulebookError
from index_pipeline.engine.market.calendars import Calendar, Calendars
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import WEEKDAY_NAMES, DayRule, parse_day


@dataclass(frozen=True)
class ReviewDates:
    """The three days of one review."""

    review: str  # a scheduled review is named by its month, as in 2024-03
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date

    @property
    def month(self) -> int:
        """The month of a scheduled review, from 1 to 12."""
        return int(self.review[5:7])


def version_for(rulebook: Rulebook, review_id: str, classified_on: dt.date) -> RulesVersion:
    """Find the rules that a review goes by: those of its day, as its kind changes them."""
    version = rulebook.version_on(classified_on)
    is_scheduled = review_id[0].isdigit()
    return version.of_month(int(review_id[5:7])) if is_scheduled else version


def scheduled(
    rulebook: Rulebook, calendars: Calendars, first: dt.date, last: dt.date
) -> list[ReviewDates]:
    """List the reviews of the months from that of `first` to that of `last`."""
    found = []
    month = first.replace(day=1)
    while month <= last:
        if dates := _review_of(month, rulebook, calendars):
            found.append(dates)
        month = add_months(month, 1)
    return found


def _review_of(month: dt.date, rulebook: Rulebook, calendars: Calendars) -> ReviewDates | None:
    """A review follows the rules in force on its selection day."""
    due_under_earlier_rules = False
    for version in rulebook.versions:
        if month.month not in version.rules.reviews.months:
            due_under_earlier_rules = False
            continue
        dates = _dates(month, version.of_month(month.month).rules, calendars)
        if rulebook.version_on(dates.selection_date) is version:
            if not dates.selection_date <= dates.fixing_date <= dates.effective_date:
                raise RulebookError(
                    f"{rulebook.id}: reviews: the review of {dates.review} would select on "
                    f"{dates.selection_date}, fix on {dates.fixing_date} and take effect on "
                    f"{dates.effective_date}. These must be in that order."
                )
            return dates
        if due_under_earlier_rules and dates.selection_date < version.since:
            raise RulebookError(
                f"{rulebook.id}: amendments: the one from {version.since} moves the selection day "
                f"of {dates.review} back to {dates.selection_date}. Date it on or before that day."
            )
        due_under_earlier_rules = dates.selection_date >= version.since
    return None


def _dates(month: dt.date, rules: Rules, calendars: Calendars) -> ReviewDates:
    own = calendars[rules.calendar]
    days: dict[str, dt.date] = {}
    for name in ("effective", "selection", "fixing"):
        rule: DayRule | None = getattr(rules.reviews, name)
        if rule is None:
            days[name] = days["effective"]
            continue
        calendar = calendars[rule.calendar] if rule.calendar else own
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
    return ReviewDates(f"{month:%Y-%m}", days["selection"], days["fixing"], days["effective"])


def _day_of_month(first: dt.date, words: str, calendar: Calendar) -> dt.date:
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
