"""Answers `member_of`: from what an index has published, and for later days by running it.

So two indices can read each other's members. A close's members are settled before that close, and
each question about them leads only to questions about earlier days.
"""

import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc
from pydantic_core import from_json

from index_pipeline.common.arrow import as_list, as_tuples, plain
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.reviews import ReviewCode
from index_pipeline.common.reference.terms import SelectionStatus
from index_pipeline.engine.calculation.ledger import ClosingBlock
from index_pipeline.engine.market.given_holdings import holdings_between
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.other_indices import OtherIndices
from index_pipeline.engine.passes import (
    IN_MEMORY,
    Calculation,
    calculate_next_days,
    plan_next_days,
    preview_next_open,
    universe_of,
)
from index_pipeline.engine.review.outcome import KeptReview, Review, review_from_json
from index_pipeline.engine.review.schedule import ReviewDates, scheduled
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.membership import Membership
from index_pipeline.engine.selection.pending_reviews import picks_standing
from index_pipeline.engine.selection.state import SelectionState
from index_pipeline.engine.start import Start, calculate_from_start, starts_from_holdings
from index_pipeline.engine.state import IndexState
from index_pipeline.rulebooks.index_columns import indices_read
from index_pipeline.rulebooks.model import Rulebook


class Published(Protocol):
    """An index's history, as a store has it."""

    first_day: dt.date
    last_day: dt.date

    @property
    def state(self) -> IndexState: ...
    def table(self, name: str, first: dt.date = ..., last: dt.date = ...) -> pa.Table: ...


@dataclass(frozen=True)
class KnownIndex:
    """An index whose members another may ask for."""

    rulebook: Rulebook
    start: Start
    published: Published | None = None  # without it, the index is run from its start
    kept: Mapping[str, KeptReview] = field(default_factory=dict)  # as a restatement keeps them
    record: Published | None = None  # that has the selections of those
    version: object = None  # a plain value that tells one `published` from another


KnownIndices = Mapping[str, KnownIndex]


def read_by(index_id: str, rulebook_of: Callable[[str], Rulebook | None]) -> list[str]:
    """List the indices that one reads by `member_of`, and those that they read in turn."""
    found, waiting = [], [index_id]
    while waiting:
        rulebook = rulebook_of(waiting.pop())
        new = [each for each in (indices_read(rulebook) if rulebook else ()) if each not in found]
        found += new
        waiting += new
    return found


def market_beside(
    known: KnownIndices,
    rulebook: Rulebook,
    market: MarketData,
    as_published: Mapping[str, Mapping[str, list[str]]] | None = None,
) -> MarketData:
    """Give the market as an index sees it, with any others that its rulebook reads."""
    if not indices_read(rulebook):
        return market.of_index(rulebook.id)
    return _Family(known, market).market_of(rulebook, as_published)


class _Family:
    """Keeps one run of each index, for all that ask about it."""

    def __init__(self, known: KnownIndices, market: MarketData) -> None:
        self.market, self._known = market, known
        self._runs = {
            index_id: _Run(each, self)
            for index_id, each in known.items()
            if not each.rulebook.is_derived
        }

    def market_of(
        self, rulebook: Rulebook, as_published: Mapping[str, Mapping[str, list[str]]] | None = None
    ) -> MarketData:
        rulebooks = {index_id: each.rulebook for index_id, each in self._known.items()}
        others = {
            index_id: _Other(self._runs[index_id], rulebook.id in read_by(index_id, rulebooks.get))
            for index_id in indices_read(rulebook)
            if index_id in self._runs
        }
        version = tuple(
            (each.rulebook.document, each.start.day, each.version) for each in self._known.values()
        )
        own = self.market.of_index(rulebook.id)
        return own.beside(OtherIndices(others, version, as_published or {}))


@dataclass(frozen=True)
class _Other:
    """One index as another sees it. `market.other_indices.OtherIndex` explains the methods."""

    run: "_Run"
    reads_back: bool  # it also reads the index that asks

    def members(self, day: dt.date, is_first: bool) -> list[str]:
        run, index_id = self.run, self.run.rulebook.id
        day = run.last_close_by(day)
        # Who an index begins with is settled only after its first close, and may hang on the other.
        first_day = run.first_day_by(run.calendar.before(day) if self.reads_back else day)
        if first_day:
            return run.members_at(day)
        if is_first and self.reads_back:
            return run.members_taken_over()
        remedy = f"Choose a later --start for this index, or an earlier one for {index_id}."
        raise _unknown(f"{index_id} has not begun", remedy, day)

    def picks(self, effective: dt.date, day: dt.date, is_preview: bool) -> list[str] | None:
        run, day = self.run, self.run.last_close_by(day)
        months = add_months(effective, -4), add_months(effective, 13)
        around = scheduled(run.rulebook, run.market.calendars, *months)
        # There are several only if all but the last have a `when`, and at most one is held.
        own = [dates for dates in around if dates.effective_date == effective]
        for dates in own:
            if dates.selection_date > day:
                return run.picks_if_held_on(own[-1], day) if is_preview else None
            if (picks := run.picks_of(dates, day)) is not None:
                return picks
        # If none is held, the members stay.
        return run.members_at(day) if own and run.first_day_by(day) else None


@dataclass
class _Reviews:
    """By the id of a review: whom it selected, and the review as it was last seen."""

    selected: dict[str, list[str]] = field(default_factory=dict)
    by_id: dict[str, Review] = field(default_factory=dict)

    def add(self, selections: pa.Table | None, in_effect: list[Review], state: IndexState) -> None:
        self.selected |= _picks_in(selections)
        self.by_id |= {each.id: each for each in in_effect + state.selection.pending_reviews}


class _Run:
    """An index's published days, and as many more as have been asked about."""

    def __init__(self, known: KnownIndex, family: _Family) -> None:
        self.rulebook, self._known, self._family = known.rulebook, known, family
        self.calendar = family.market.calendars[self.rulebook.latest_rules.calendar]
        self._published_to = known.published.last_day if known.published else dt.date.min
        self._state: IndexState | None = None
        self._closes: dict[dt.date, ClosingBlock] = {}  # by the first day of each
        self._seen = _Reviews()  # of the days that were run

    @cached_property
    def market(self) -> MarketData:
        return self._family.market_of(self.rulebook)

    def last_close_by(self, day: dt.date) -> dt.date:
        """Give its latest calculation day up to `day`. Raises DataError if it has ended."""
        day = self.calendar.on_or_before(day)
        if day > (self.rulebook.latest_rules.end_date or day):
            raise _unknown(f"{self.rulebook.id} has ended", "Amend the rulebook.", day)
        return day

    def first_day_by(self, day: dt.date) -> dt.date | None:
        """Give its first day, unless that is after `day`."""
        published = self._known.published
        state = None if published else self._state or self._state_at(day)
        first_day = published.first_day if published else state and state.levels.first_day
        return first_day if first_day and first_day <= day else None

    def members_at(self, day: dt.date) -> list[str]:
        """List who makes a close, from its first day on."""
        published = self._known.published
        if published and day <= self._published_to:
            return sorted(as_list(plain(published.table("holdings", day, day))["security_id"]))
        state = self._state_at(self.calendar.before(day)) or self._state
        assert state
        if state.day < day:
            opening = self._guarded(lambda: preview_next_open(self.rulebook, self.market, state))
            return opening.selection.state.members
        days = sorted(self._closes)
        block = self._closes[days[bisect_right(days, day) - 1]]
        return self.market.securities.ids_of(block.keys)

    def members_taken_over(self) -> list[str]:
        """List the holdings that it begins from, if it does. They stand in for earlier members."""
        start = self._known.start
        if not start.day or not starts_from_holdings(self.rulebook, self.market, start):
            return []
        day = self.calendar.on_or_after(start.day)
        given = holdings_between(self.market, self.rulebook.id, day, day)
        return given[0].security_ids if given else []

    def picks_of(self, dates: ReviewDates, day: dt.date) -> list[str] | None:
        """List a review's picks as they stand at a day's close. None if it was not held."""
        known, recorded = self._known, self._recorded
        is_on_record = day <= self._published_to or (known.record and dates.review in known.kept)
        if not is_on_record and not self._state_at(day):
            # An index is run at least to its first day, which comes after its first selection.
            begins = known.start.day or self.rulebook.base_date or dates.effective_date
            self._state_at(max(dates.effective_date, self.calendar.on_or_after(begins)))
        selected = (recorded.selected | self._seen.selected).get(dates.review)
        review = (recorded.by_id | self._seen.by_id).get(dates.review)
        if not selected or not review:
            return None
        universe = universe_of(self.rulebook, self.market, review.dates.selection_date)
        nobody = Membership(SelectionState(last_review=""), universe.quotes)
        context = SelectionContext(self.rulebook, universe, nobody)
        return picks_standing(review, selected, day, context)

    @cached_property
    def _recorded(self) -> _Reviews:
        """What the store has of its reviews. In a restatement, only those that are kept count."""
        known, found = self._known, _Reviews()
        if published := known.published:
            outcomes = as_list(published.table("reviews")["outcome"])
            done = [review_from_json(from_json(outcome)) for outcome in outcomes]
            found.add(published.table("selections"), done, published.state)
        elif known.record:
            selected = _picks_in(known.record.table("selections"))
            found.selected = {each: selected[each] for each in selected.keys() & known.kept}
            found.by_id = {review_id: kept.review for review_id, kept in known.kept.items()}
        return found

    def picks_if_held_on(self, dates: ReviewDates, day: dt.date) -> list[str] | None:
        """List whom a review would pick at the last close, as its own preview does."""
        state = self._state_at(day)
        if not state:
            return None
        plan = plan_next_days(self.rulebook, self.market, state, state.day)
        selection = IN_MEMORY.select(replace(plan, previewed=dates.review))
        return _picks_in(selection.records().get("selections")).get(dates.review)

    def _state_at(self, day: dt.date) -> IndexState | None:
        """Run it to a day, unless it has got further. None if it has not begun by then."""
        known = self._known
        state = self._state or (known.published.state if known.published else None)
        if state and self.calendar.after(state.day) > day:
            return state
        try:
            calculation = self._guarded(
                lambda: (
                    calculate_next_days(self.rulebook, self.market, state, day)
                    if state
                    else calculate_from_start(
                        self.rulebook, self.market, known.start, day, known.kept
                    )
                )
            )
        except DataError:
            raise
        except PipelineError:
            if state:
                raise
            return None
        self._closes |= {block.days[0].item(): block for block in calculation.ledger.closing_blocks}
        self._state, selection = calculation.state, calculation.selection
        self._seen.add(selection.records().get("selections"), selection.in_effect, self._state)
        return self._state

    def _guarded(self, calculate: Callable[[], Calculation]) -> Calculation:
        """Its faults are its own to report. The index that asks tells only that it must wait."""
        try:
            return calculate()
        except DataError as error:
            index_id, first = self.rulebook.id, error.findings[0]
            if first.code == ReviewCode.MEMBERS_UNKNOWN:
                raise
            what = f"{index_id} cannot be calculated ({first.code})"
            raise _unknown(what, f"Deal with the errors of {index_id}.", first.date) from None


def _picks_in(selections: pa.Table | None) -> dict[str, list[str]]:
    picks: dict[str, list[str]] = {}
    if selections is not None and len(selections):
        rows = plain(selections.select(["review", "security_id", "status"]))
        rows = rows.filter(pc.equal(rows["status"], SelectionStatus.PICKED.value))
        for review, security_id in as_tuples(rows, "review", "security_id"):
            picks.setdefault(review, []).append(security_id)
    return {review: sorted(security_ids) for review, security_ids in picks.items()}


def _unknown(what: str, remedy: str, day: dt.date | None) -> DataError:
    message = f"`member_of` is not known on this day, as {what}"
    return DataError([ReviewCode.MEMBERS_UNKNOWN.finding(message, remedy, date=day)])
