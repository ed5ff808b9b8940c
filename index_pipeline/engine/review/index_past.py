"""An index's earlier reviews and month ends, as the columns `earlier` and `times` read them.

Their values are worked out again from the data. What the data cannot tell is kept on record: which
reviews were held, and who was a member. Most rulebooks need neither, and keep no record.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.review.schedule import ReviewDates, kind_name, scheduled, version_for
from index_pipeline.rulebooks.columns import DerivedColumn
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.past_columns import PastColumn, all_past_columns, past_columns
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.windows import month_end

_MONTH_END = "month end"


@dataclass(frozen=True)
class PastClose:
    """The index at the close of a selection day, or of a month's last calculation day."""

    dates: ReviewDates
    # Each is None if no column can ask for it.
    members: list[str] | None = None
    weights: dict[str, float] | None = None

    @property
    def day(self) -> dt.date:
        """The day of the close."""
        return self.dates.selection_date


@dataclass(frozen=True)
class PastRecord:
    """The closes since the index began, in order. Up to the day `before` it had no members."""

    before: dt.date
    closes: list[PastClose]


def needs_record(rulebook: Rulebook) -> bool:
    """Whether the rulebook reads something of the past that its calendar and the data lack."""
    columns = all_past_columns(rulebook)
    if any(each.reads_members for each in columns):
        return True
    may_not_be_held = any(rules.reviews.when or rules.reviews.skip for rules in rulebook.all_rules)
    return may_not_be_held and any(each.column.reviews for each in columns)


class IndexPast:
    """Finds the days that a column looks back to. Without a record, it goes by the calendar."""

    def __init__(self, rulebook: Rulebook, market: MarketData, record: PastRecord | None) -> None:
        self._rulebook, self._market = rulebook, market
        self._calendar = market.calendars[rulebook.latest_rules.calendar]
        self._before = record.before if record else dt.date.max
        self._closes = {close.dates.review: close for close in (record.closes if record else ())}
        self._by_year: dict[int, list[ReviewDates]] = {}
        columns = all_past_columns(rulebook) if record else []
        self._keeps_members = any(each.reads_members for each in columns)
        self.keeps_weights = any(each.reads_weights for each in columns)
        self._keeps_month_ends = any(each.reads_members and each.column.months for each in columns)
        self.values: dict[object, object] = {}  # what has been worked out on these days

    @classmethod
    def going_on(
        cls,
        rulebook: Rulebook,
        market: MarketData,
        record: PastRecord | None,
        last_close: dt.date,
        has_begun: bool,
    ) -> "IndexPast":
        """Take up the record of the days up to a close, or begin one."""
        if not needs_record(rulebook):
            return cls(rulebook, market, None)
        if has_begun and not record:
            raise _not_on_record(last_close)
        return cls(rulebook, market, record or PastRecord(last_close, []))

    @property
    def record(self) -> PastRecord | None:
        """All that has been noted."""
        if self._before == dt.date.max:
            return None
        return PastRecord(self._before, list(self._closes.values()))

    def is_month_end(self, day: dt.date) -> bool:
        """Whether a day's close is to be noted as a month's last."""
        return self._keeps_month_ends and self._calendar.after(day).month != day.month

    def note(self, close: PastClose) -> None:
        """Note such a close, or the selection of a scheduled review that is held."""
        if self._before < dt.date.max:
            self._closes[close.dates.review] = (
                close if self._keeps_members else PastClose(close.dates)
            )

    def record_from(self, day: dt.date) -> PastRecord | None:
        """Give the record, without the members that no selection from a day on can ask for."""
        record = self.record
        if not record:
            return None
        all_rules = self._rulebook.all_rules
        first = min([day, *(read for rules in all_rules for _, read in self.reach(rules, day))])
        closes = [
            close if close.day >= first else PastClose(close.dates)
            for close in record.closes
            if close.day >= first or not _is_month_end(close.dates)
        ]
        return replace(record, closes=closes)

    def days_before(self, day: dt.date, column: DerivedColumn) -> list[ReviewDates]:
        """List the reviews or month ends that a column counts back from a day, latest first."""
        if column.months:
            ends = (month_end(day, -back) for back in range(1, column.steps_back + 1))
            return [as_month_end(self._calendar.on_or_before(end)) for end in ends]
        found: list[ReviewDates] = []
        for dates in self._reviews_before(day, column.steps_back):
            if len(found) == column.steps_back:
                break
            name = kind_name(self._rulebook, dates.review, dates.selection_date)
            if column.named_kind in (None, name):
                found.append(dates)
        return found

    def close_of(self, dates: ReviewDates) -> PastClose:
        """Look up the index on one of those days, for a column that reads its members."""
        if dates.selection_date <= self._before:
            return PastClose(dates, [], {})
        close = self._closes.get(dates.review)
        if not close or close.members is None or (self.keeps_weights and close.weights is None):
            raise _not_on_record(dates.selection_date)
        return close

    def reach(self, rules: Rules, day: dt.date) -> Iterator[tuple[PastColumn, dt.date]]:
        """List the earliest day on which a selection works out each column, also for another."""
        waiting, seen = [(each, day) for each in past_columns(rules)], set()
        while waiting:
            each, since = waiting.pop()
            days = self.days_before(since, each.column)
            first = days[-1].selection_date if days else since
            if (each.name, first) not in seen:
                seen.add((each.name, first))
                yield each, first
                waiting += [(inner, first) for inner in past_columns(each.rules)]

    def _reviews_before(self, day: dt.date, count: int) -> Iterator[ReviewDates]:
        """Go back through those that were held, then those due before the index began."""
        held = [close.dates for close in self._closes.values() if not _is_month_end(close.dates)]
        yield from (dates for dates in reversed(held) if dates.selection_date < day)
        # A kind with `months` comes up each year, and one with `dates` has no values before these.
        first_price, _ = self._market.span("prices") or (day, day)
        last_year = min(day, self._before).year
        for year in range(last_year + 1, min(last_year - count, first_price.year) - 2, -1):
            for dates in self._due_in(year):
                if dates.selection_date < day and dates.selection_date <= self._before:
                    yield dates

    def _due_in(self, year: int) -> list[ReviewDates]:
        """List a year's reviews, latest first. No member can meet a `when` where there is none."""
        if year not in self._by_year:
            rulebook, calendars = self._rulebook, self._market.calendars
            due = [
                dates
                for dates in scheduled(
                    rulebook, calendars, dt.date(year, 1, 1), dt.date(year, 12, 1)
                )
                if not version_for(rulebook, dates.review, dates.selection_date).rules.reviews.when
            ]
            self._by_year[year] = sorted(due, key=lambda dates: dates.selection_date)[::-1]
        return self._by_year[year]


def as_month_end(day: dt.date) -> ReviewDates:
    """Stand in for a review's days, on a month's last calculation day."""
    return ReviewDates(f"{_MONTH_END} {day:%Y-%m}", day, day, day)


def _is_month_end(dates: ReviewDates) -> bool:
    return dates.review.startswith(_MONTH_END)


def _not_on_record(day: dt.date) -> DataError:
    finding = CalculationCode.CANNOT_MEASURE.finding(
        "a column reads the index's earlier reviews or members, which are not on record",
        "Run `index-pipeline restate`.",
        date=day,
    )
    return DataError([finding])
