"""What an index's reviews saw of each security: their records, and what is derived from them."""

from dataclasses import fields
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic_core import from_json

from index_pipeline.common.arrow import (
    Row,
    as_days,
    as_rows,
    as_tuples,
    concat,
    positions_in,
    rows_with,
)
from index_pipeline.common.plain_data import read_as
from index_pipeline.common.reference.terms import SelectionStatus
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.candidates_of import candidates_of
from index_pipeline.engine.review.index_facts import IndexFacts
from index_pipeline.engine.review.index_past import IndexPast, PastClose
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.store.stored_index import StoredIndex

_NO_MEASURES = ("review", "date", "security_id", "classified_on", "exited")


class RecordedReviews:
    """Reads a column as the review behind each day's close saw it on its selection day."""

    def __init__(self, stored_index: StoredIndex) -> None:
        self._stored_index = stored_index
        self._candidates: dict[str, Candidates] = {}  # by review

    @cached_property
    def columns(self) -> list[str]:
        """The names that can be read. Given holdings have none."""
        if not len(self._universe):
            return []
        recorded = [name for name in self._universe.column_names if name not in _NO_MEASURES]
        return ["pick", *recorded, *self._derived]

    def read(self, name: str, ids: pa.Array, places: np.ndarray, days: np.ndarray) -> pa.Array:
        """Give a column's value for the security `ids[place]` on each day."""
        effective_days = as_days([review["effective_date"] for review in self._reviews])
        # A review holds from the day after its effective day, but the first makes the first close.
        in_force = effective_days.searchsorted(np.maximum(days, self._first_close_after)) - 1
        parts = [pa.table({"value": pa.nulls(1)})]  # for whoever a review did not see
        rows, count = np.zeros(len(days), int), 1
        for number in np.unique(in_force[in_force >= 0]).tolist():
            security_ids, values = self._of_review(name, self._reviews[number])
            found = positions_in(ids, security_ids)[places[in_force == number]]
            rows[in_force == number] = np.where(found < 0, 0, count + found)
            parts.append(pa.table({"value": values}))
            count += len(values)
        return concat(parts)["value"].combine_chunks().take(rows)

    @property
    def _first_close_after(self) -> np.datetime64:
        return np.datetime64(self._stored_index.first_day) + 1

    @cached_property
    def _universe(self) -> pa.Table:
        return self._stored_index.table("universe")

    @cached_property
    def _selections(self) -> pa.Table:
        return self._stored_index.table("selections")

    @cached_property
    def _weights(self) -> pa.Table:
        return self._stored_index.table("weights")

    @cached_property
    def _reviews(self) -> list[Row]:
        """Those that have taken effect and have selected, in order. A top-up only adds to one."""
        reviews = self._stored_index.table("reviews")
        selected = pc.is_in(reviews["review"], pc.unique(self._selections["review"]))
        return as_rows(reviews.filter(selected))

    @cached_property
    def _derived(self) -> list[str]:
        """The rulebook's columns that a review works out, or restates, from its records."""
        versions = [
            kind for each in self._stored_index.rulebook.versions for kind in each.with_kinds
        ]
        names = [
            name
            for version in versions
            for name in (*version.used, *version.rules.columns)
            if name not in self._universe.column_names or version.rules.is_money(name)
        ]
        return list(dict.fromkeys(names))

    def _of_review(self, name: str, review: Row) -> tuple[pa.Array, pa.Array]:
        """Give some securities' ids, and their values."""
        outcomes = rows_with(self._selections, "review", review["review"])
        if name == "pick":
            # Whoever got no weight at the review may have come in later, from the reserve.
            weighed = rows_with(self._weights, "review", review["review"])
            others = outcomes.filter(pc.not_equal(outcomes["status"], SelectionStatus.OUT.value))
            picks = dict(as_tuples(others, "security_id", "decided_by"))
            picks |= dict(as_tuples(weighed, "security_id", "pick"))
            return pa.array(picks.keys(), pa.string()), pa.array(picks.values(), pa.string())
        rows = rows_with(self._universe, "review", review["review"])
        rows = rows.filter(pc.equal(rows["date"], pc.min(rows["date"])))
        if name not in self._derived:
            return rows["security_id"].combine_chunks(), rows[name].combine_chunks()
        if review["review"] not in self._candidates:
            self._candidates[review["review"]] = self._candidates_of(review, rows, outcomes)
        candidates = self._candidates[review["review"]]
        ids, rules = candidates.column("security_id"), candidates.rules
        has_it = name in rules.columns or name in rules.columns_used  # or else only other reviews
        return ids, candidates.column(name) if has_it else pa.nulls(len(ids))

    def _candidates_of(self, review: Row, rows: pa.Table, outcomes: pa.Table) -> Candidates:
        """Give the engine the rows that a review recorded, for it to derive columns from."""
        rulebook, market = self._stored_index.rulebook, self._stored_index.market
        rows = rows.filter(market.security_keys(rows) >= 0)
        day = UniverseDay(
            review["review"], *(rows[c][0].as_py() for c in ("date", "classified_on"))
        )
        rules = version_for(rulebook, day.review, day.classified_on).rules
        dates = ReviewDates(*(review[field.name] for field in fields(ReviewDates)))
        quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, day.last_close)
        universe = _RecordedUniverse(quotes, rulebook)
        universe.take(day, rows)
        incumbents = market.security_keys(outcomes.filter(outcomes["incumbent"]))
        facts = read_as(IndexFacts, from_json(review["outcome"]).get("facts", {}))
        candidates = candidates_of(
            universe.with_past(self._past),
            day,
            rules,
            dates,
            incumbents[incumbents >= 0],
            facts=facts,
        )
        candidates.faults = {}  # a value that cannot be known is blank
        return candidates

    @cached_property
    def _past(self) -> IndexPast:
        return _RecordedPast(self._stored_index, self._selections)


class _RecordedUniverse(Universe):
    """A universe that has some days' rows from the store, and measures any other day anew."""

    def take(self, day: UniverseDay, rows: pa.Table) -> None:
        """Take a day's rows as a review recorded them."""
        self._marts[day] = {"universe": rows}
        self._keys[day] = self.quotes.market.security_keys(rows).astype(int)


class _RecordedPast(IndexPast):
    """The state keeps the members only of recent closes, so these come from the tables."""

    def __init__(self, stored_index: StoredIndex, selections: pa.Table) -> None:
        record = stored_index.state.selection.past_closes
        super().__init__(stored_index.rulebook, stored_index.market, record)
        self._stored_index, self._selections = stored_index, selections

    def close_of(self, dates: ReviewDates) -> PastClose:
        stored_index, day = self._stored_index, dates.selection_date
        outcomes = rows_with(self._selections, "review", dates.review)  # a month's end has none
        incumbents = outcomes["security_id"].filter(outcomes["incumbent"]).to_pylist()
        if day < stored_index.first_day or (len(outcomes) and not incumbents):
            return PastClose(dates, [], {})
        held = stored_index.table("holdings", day, day)
        # Until the first variant begins, its shares are not published.
        variant = next(v for v in stored_index.variants if not held[f"{v}_shares"].null_count)
        weights = dict(as_tuples(stored_index.holdings(day, variant), "security_id", "weight"))
        return PastClose(dates, incumbents or list(weights), weights)
