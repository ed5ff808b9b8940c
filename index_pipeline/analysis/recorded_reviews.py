"""What an index's reviews saw of each security: their records, and what is derived from them."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic_core import from_json

from index_pipeline.analysis.constituents import Row
from index_pipeline.common.arrow import as_days, as_rows, as_tuples, concat, positions_in, rows_with
from index_pipeline.common.plain_data import read_as
from index_pipeline.common.reference.terms import SelectionStatus
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.review.candidates_of import candidates_of
from index_pipeline.engine.review.index_facts import IndexFacts
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex

_NO_MEASURES = ("review", "date", "security_id", "classified_on", "exited")


class RecordedReviews:
    """Reads a column as the review behind each day's close saw it on its selection day."""

    def __init__(self, stored_index: StoredIndex) -> None:
        self._stored_index = stored_index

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
        return self._worked_out(name, review, rows, outcomes)

    def _worked_out(
        self, name: str, review: Row, rows: pa.Table, outcomes: pa.Table
    ) -> tuple[pa.Array, pa.Array]:
        """Have the engine derive a column from the rows that the review recorded."""
        rulebook, market = self._stored_index.rulebook, self._stored_index.market
        rows = rows.filter(market.security_keys(rows) >= 0)
        ids = rows["security_id"].combine_chunks()
        day = UniverseDay(
            review["review"], rows["date"][0].as_py(), rows["classified_on"][0].as_py()
        )
        rules = version_for(rulebook, day.review, day.classified_on).rules
        if name not in rules.columns and name not in rules.columns_used:
            return ids, pa.nulls(len(ids))  # other reviews have it
        dates = ReviewDates(*(review[field] for field in ReviewDates.__dataclass_fields__))
        quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, day.last_close)
        incumbents = market.security_keys(outcomes.filter(outcomes["incumbent"]))
        universe = _Recorded(quotes, rulebook, day, rows)
        facts = read_as(IndexFacts, from_json(review["outcome"]).get("facts", {}))
        candidates = candidates_of(
            universe, day, rules, dates, incumbents[incumbents >= 0], facts=facts
        )
        candidates.faults = {}  # a value that cannot be known is blank
        return ids, candidates.column(name)


class _Recorded(Universe):
    """A universe that has one day's rows from the store, and measures any other day anew."""

    def __init__(
        self, quotes: Quotes, rulebook: Rulebook, day: UniverseDay, rows: pa.Table
    ) -> None:
        super().__init__(quotes, rulebook)
        self._marts[day] = {"universe": rows}
        self._keys[day] = quotes.market.security_keys(rows).astype(int)
