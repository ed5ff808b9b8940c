"""The selection, fixing and effective days of scheduled reviews."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise

from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import RulebookError
from index_pipeline.engine.market.calendars import Calendars
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.review_days import CalendarNamed, Days, days_from, origins_in

_MONTH = len("2024-03")


@dataclass(frozen=True)
class ReviewDates:
    """The three days of one review.

    A month's first kind of review is named by the month, as in `2024-03`, and a further one as in
    `2024-03 late`. One of `dates` or `every` is named by its own day, as in `2024-03-12 extra`.
    """

    review: str
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date

    @property
    def month(self) -> int:
        """The month of a scheduled review, from 1 to 12."""
        return int(self.review[5:7])

    @property
    def is_of_a_month(self) -> bool:
        """Whether a scheduled review comes from `months`."""
        return len(self.review.partition(" ")[0]) == _MONTH


def is_scheduled(review_id: str) -> bool:
    """Whether a review is of a kind under `reviews`. Any other's id begins with its ReviewKind."""
    return review_id[0].isdigit()


def month_of(review_id: str) -> dt.date:
    """Give the first day of a scheduled review's month."""
    return dt.date.fromisoformat(f"{review_id[:_MONTH]}-01")


def name_in(review_id: str) -> str:
    """Give the name that a scheduled review's id ends in. A month's first kind has none."""
    return review_id.partition(" ")[2]


def version_for(rulebook: Rulebook, review_id: str, classified_on: dt.date) -> RulesVersion:
    """Find the rules that a review goes by: those of its day, as its kind changes them."""
    version = rulebook.version_on(classified_on)
    if not is_scheduled(review_id) or not version.kinds:
        return version
    if name := name_in(review_id):
        return version.kinds.get(name, version)
    return version.of_month(month_of(review_id).month)


def kind_name(rulebook: Rulebook, review_id: str, classified_on: dt.date) -> str | None:
    """Give the name that the rulebook has for a review's kind, if it has one."""
    own = version_for(rulebook, review_id, classified_on)
    kinds = rulebook.version_on(classified_on).kinds
    written = name_in(review_id) if is_scheduled(review_id) else None
    return written or next((name for name, kind in kinds.items() if kind is own), None)


def scheduled(
    rulebook: Rulebook, calendars: Calendars, first: dt.date, last: dt.date
) -> list[ReviewDates]:
    """List the reviews of the months from that of `first` to that of `last`.

    Those of `every: session` have no days beforehand, and are left out.
    """
    found = []
    month, calendar_named = first.replace(day=1), calendars_of(rulebook, calendars)
    while month <= last:
        found += _reviews_of(month, rulebook, calendar_named)
        month = add_months(month, 1)
    return found


def selected_on(day: dt.date, name: str, rulebook: Rulebook, calendars: Calendars) -> ReviewDates:
    """Give the days of the review that a kind of `every: session` would select on a day."""
    schedule = rulebook.version_on(day).kinds[name].rules.reviews
    days = days_from(day, schedule, calendars_of(rulebook, calendars))
    return _in_order(f"{day} {name}", days, rulebook)


def calendars_of(rulebook: Rulebook, calendars: Calendars) -> CalendarNamed:
    """Look up calendars as a rulebook's day rules name them."""
    own = rulebook.latest_rules.calendar
    return lambda name: calendars[name or own]


def _reviews_of(
    month: dt.date, rulebook: Rulebook, calendar_named: CalendarNamed
) -> list[ReviewDates]:
    """A review follows the rules in force on its selection day."""
    found: dict[str, ReviewDates] = {}  # by what makes it the same review under an amendment
    taken: set[dt.date] = set()  # the effective days of those that are held for certain
    put_off: set[str] = set()  # those that the version before would select after its own time
    dated: set[str] = set()  # the reviews on `dates` that any earlier version has
    for version in rulebook.versions:
        due_earlier, put_off = put_off, set()
        kinds = version.kinds or {"": version}
        of_month = [
            name for name, kind in kinds.items() if month.month in kind.rules.reviews.months
        ]
        for name, kind in kinds.items():
            schedule = kind.rules.reviews
            for origin in origins_in(month, schedule):
                review_id = _id_of(origin, name, of_month)
                if review_id in found:
                    if not _was_a_further_kind(name, review_id, found, month, rulebook):
                        continue
                    review_id = f"{review_id} {name}"
                days = days_from(origin, schedule, calendar_named)
                is_new_date = name not in of_month and review_id not in dated
                dated.add(review_id)
                if rulebook.version_on(days.selection) is version:
                    if days.effective not in taken:
                        found.setdefault(review_id, _in_order(review_id, days, rulebook))
                    taken |= set() if schedule.when else {days.effective}
                elif days.selection >= version.since:
                    put_off.add(review_id)
                elif review_id in due_earlier or (is_new_date and days.effective >= version.since):
                    raise RulebookError(
                        f"{rulebook.id}: amendments: the one from {version.since} moves the "
                        f"selection day of {review_id} back to {days.selection}. Date it on or "
                        "before that day."
                    )
    reviews = sorted(found.values(), key=lambda dates: dates.effective_date)
    for first, second in pairwise(reviews):  # the first then has a `when`, and is listed first
        is_same_day = first.effective_date == second.effective_date
        if is_same_day and first.selection_date > second.selection_date:
            raise RulebookError(
                f"{rulebook.id}: reviews: on {first.effective_date} a kind with 'when' may take "
                "the place of another, so it must not be selected later than that one."
            )
    return reviews


def _id_of(origin: dt.date, name: str, kinds_of_month: list[str]) -> str:
    if name not in kinds_of_month:
        return f"{origin} {name}"
    return f"{origin:%Y-%m}" if name == kinds_of_month[0] else f"{origin:%Y-%m} {name}"


def _was_a_further_kind(
    name: str, review_id: str, found: dict[str, ReviewDates], month: dt.date, rulebook: Rulebook
) -> bool:
    """Whether an amendment has made a kind its month's first, after another was held as that."""
    held_on = found[review_id].selection_date
    earlier = rulebook.version_on(held_on).kinds.get(name)
    if name_in(review_id) or not earlier or month.month not in earlier.rules.reviews.months:
        return False
    return earlier is not version_for(rulebook, review_id, held_on)


def _in_order(review_id: str, days: Days, rulebook: Rulebook) -> ReviewDates:
    days.require_order(f"{rulebook.id}: reviews: the review of {review_id}")
    return ReviewDates(review_id, *days)
