"""Reads what a commit holds for one index."""

import datetime as dt
from collections import defaultdict
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.common.schema.audit import AUDIT_TABLES
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.store.manifests import INPUTS, Commit, Part, Pointer, Section, index_section
from index_pipeline.store.metadata import IndexMetadata, inputs_metadata
from index_pipeline.store.store import Store

if TYPE_CHECKING:
    from index_pipeline.engine.market.calendars import Calendars
    from index_pipeline.engine.market.market_data import MarketData
    from index_pipeline.engine.review.outcome import KeptReview
    from index_pipeline.engine.state import IndexState
    from index_pipeline.rulebooks.model import Rulebook

REVIEW_COLUMNS = [
    "kind",
    "selection_date",
    "fixing_date",
    "effective_date",
    "security_id",
    "weight",
]
# Tables with a row per day, whose readers can skip parts by date.
DAILY_TABLES = (
    "levels",
    "holdings",
    "share_changes",
    "divisor_changes",
    "frozen_changes",
    "exposures",
    "accruals",
    "hedges",
)
# What the levels should have been on the days that `restate --from` left.
UNRESTATED_LEVELS = "unrestated_levels"


class StoredIndex:
    """An index's history as of one commit. The engine is imported only by what needs it."""

    def __init__(self, commit: Commit, index_id: str) -> None:
        self.commit, self.id = commit, index_id
        self.section = commit.section(index_section(index_id))
        self.metadata = IndexMetadata.from_facts(self.section.facts)
        self.first_day = self.metadata.first_day
        self.last_day = self.metadata.last_day
        self.variants = self.metadata.variants

    @classmethod
    def find(cls, commit: Commit | None, index_id: str) -> "StoredIndex | None":
        """Open an index in a commit, if it has published days there."""
        is_there = commit and commit.pointer_to(index_section(index_id))
        return cls(commit, index_id) if commit and is_there else None

    @classmethod
    def latest(cls, store: Store, index_id: str) -> "StoredIndex":
        """Open an index in the latest commit, or raise an error that suggests other ids."""
        commit = store.latest()
        if index_id not in commit.indices:
            held = f" It has {', '.join(commit.indices)}." if commit.indices else ""
            hint = did_you_mean(index_id, commit.indices) or held
            raise PipelineError(f"{store.root} has no published days of '{index_id}'.{hint}")
        return cls(commit, index_id)

    @property
    def rulebook_document(self) -> dict[str, Any]:
        """The rulebook that the last day was calculated with, as plain data."""
        return self.metadata.rulebook

    def stored_state(self) -> dict[str, Any]:
        """The state after the last close, as plain data."""
        return self.metadata.state

    @property
    def rulebook_file(self) -> str | None:
        """The rulebook's path, if the user named a file."""
        return self.metadata.rulebook_file

    @property
    def is_derived(self) -> bool:
        """Whether the index is calculated from the levels of others, and holds no securities."""
        return "of" in self.metadata.rulebook

    def require_securities(self) -> None:
        """Raise an error for a derived index, which has no members to ask about."""
        if self.is_derived:
            raise PipelineError(
                f"{self.id} is calculated from the closing levels of "
                f"{' and '.join(self.metadata.rulebook['of'])}, and holds no securities. "
                "`explain --date` shows its exposures."
            )

    def table(
        self, name: str, first: dt.date = dt.date.min, last: dt.date = dt.date.max
    ) -> pa.Table:
        """Read a result or audit table, optionally only from `first` to `last`."""
        rows = self.section.read(name, first, last, (RESULT_TABLES | AUDIT_TABLES)[name].arrow)
        parts = self.section.tables.get(name, [])
        if not len(rows) or not any(_crosses(part, first, last) for part in parts):
            return rows
        return rows.filter(
            pc.and_(pc.greater_equal(rows["date"], first), pc.less_equal(rows["date"], last))
        )

    def unrestated_levels(self) -> pa.Table:
        """Read the corrected levels of the days that the latest restatement left as they were."""
        return self.section.read(UNRESTATED_LEVELS, schema=RESULT_TABLES["levels"].arrow)

    def of_review(self, name: str, review: str) -> pa.Table:
        """Read one review's rows of a table."""
        rows = self.table(name)
        return rows.filter(pc.equal(rows["review"], review))

    def reviews(self) -> pa.Table:
        """The target weights of the reviews that have taken effect, in the order that they did."""
        self.require_securities()
        reviews, weights = self.table("reviews"), self.table("weights")
        weights = weights.filter(pc.greater(weights["weight"], 0))
        place = pc.index_in(weights["review"], reviews["review"].combine_chunks())
        rows = weights.select(["security_id", "weight"]).append_column("place", place).drop_null()
        rows = rows.sort_by([("place", "ascending"), ("security_id", "ascending")])
        for name in REVIEW_COLUMNS[:4]:
            rows = rows.append_column(name, reviews[name].take(rows["place"]))
        if not any(version.kinds for version in self.rulebook.versions):
            return rows.select(REVIEW_COLUMNS)
        from index_pipeline.engine.review.schedule import kind_name

        held = as_tuples(reviews, "review", "selection_date")
        names = pa.array([kind_name(self.rulebook, *each) for each in held], pa.string())
        return rows.select(REVIEW_COLUMNS).append_column("name", names.take(rows["place"]))

    def variant(self, wanted: str | None) -> str:
        """Check that the index has a variant. Without one, give its first."""
        if wanted and wanted not in self.variants:
            raise PipelineError(
                f"{self.id} has no {wanted} variant, only {', '.join(self.variants)}."
            )
        return wanted or self.variants[0]

    def require_day(self, day: dt.date) -> None:
        """Raise an error unless the index has a level on this day."""
        if not self.first_day <= day <= self.last_day:
            raise PipelineError(
                f"{self.id} is published from {self.first_day} to {self.last_day}, not for {day}."
            )
        if not len(self.table("levels", day, day)):
            before = self.table("levels", self.first_day, day)["date"][-1]
            raise PipelineError(f"{day} is not a calculation day of {self.id}; {before} is.")

    def holdings(self, day: dt.date, variant: str | None = None) -> pa.Table:
        """Read the index shares, prices, FX rates and weights that made a day's close."""
        self.require_securities()
        self.require_day(day)
        rows, variant = self.table("holdings", day, day), self.variant(variant)
        shares = rows[f"{variant}_shares"]
        if shares.null_count:
            raise PipelineError(f"The {variant} variant of {self.id} begins after {day}.")
        values = pc.multiply(shares, pc.multiply(rows["price"], rows["fx"]))
        columns = {"index_shares": shares, "price": rows["price"], "fx": rows["fx"]}
        weight = pc.divide(values, pc.sum(values))
        return pa.table({"security_id": rows["security_id"], **columns, "weight": weight})

    @cached_property
    def rulebook(self) -> "Rulebook":
        """The rulebook that the last day was calculated with."""
        from index_pipeline.rulebooks.documents import from_document

        return from_document(self.id, self.metadata.rulebook, f"the stored rulebook of {self.id}")

    @cached_property
    def state(self) -> "IndexState":
        """The engine's state after the last close."""
        from index_pipeline.engine.state import state_from_json

        self.require_securities()
        return state_from_json(self.metadata.state)

    @cached_property
    def market(self) -> "MarketData":
        """The inputs that the last day was calculated on."""
        return self.as_it_sees(market_of(Section.load(self.commit.root, self.metadata.inputs)))

    def as_it_sees(self, market: "MarketData") -> "MarketData":
        """Give a market its overrides, and any other indices whose members it reads."""
        if "member_of" not in repr(self.metadata.rulebook):  # most need not parse their rulebook
            return market.of_index(self.id)
        from index_pipeline.engine.other_index import market_beside
        from index_pipeline.store.known_indices import known_to_stored

        return market_beside(known_to_stored(self), self.rulebook, market)

    @property
    def calendars(self) -> "Calendars":
        """The calendars that the last day was calculated on."""
        return _calendars_of(self.commit.root, self.metadata.inputs)

    @property
    def latest_calendars(self) -> "Calendars":
        """The commit's calendars, which may know of a closure that was announced since."""
        pointer = self.commit.pointer_to(INPUTS)
        assert pointer  # the inputs are committed before any index
        return _calendars_of(self.commit.root, pointer)

    def kept_reviews(self) -> "dict[str, KeptReview]":
        """Read the reviews that have taken effect, for a restatement to leave as they were."""
        from index_pipeline.engine.review.outcome import kept_review_from

        prices: dict[str, dict[str, float]] = defaultdict(dict)
        weights = self.table("weights")
        for review, security_id, price in as_tuples(weights, "review", "security_id", "price"):
            prices[review][security_id] = price
        return {
            review: kept_review_from(outcome, prices[review])
            for review, outcome in as_tuples(self.table("reviews"), "review", "outcome")
        }


def _crosses(part: Part, first: dt.date, last: dt.date) -> bool:
    """Whether a part reaches both into these days and beyond them."""
    return part.first < first <= part.last or part.first <= last < part.last


def market_of(inputs: Section) -> "MarketData":
    """Open the input tables of a stored inputs section."""
    from index_pipeline.engine.market.market_data import MarketData

    metadata = inputs_metadata(inputs)
    return MarketData(inputs.tables, metadata.get("columns", {}), metadata.get("sources", {}))


@lru_cache(8)  # a store's indices share a few versions of the inputs
def _calendars_of(root: Path, inputs: Pointer) -> "Calendars":
    return market_of(Section.load(root, inputs)).calendars


def levels_as_of(store: Store, index_id: str, moment: str | dt.date | None = None) -> pa.Table:
    """The levels that stood published at a moment; by default now."""
    stored_index: StoredIndex | None = StoredIndex.latest(store, index_id)
    if moment is not None:
        stored_index = StoredIndex.find(store.as_of(instant_of(moment)), index_id)
    rows = (
        stored_index.table("levels")
        if stored_index
        else RESULT_TABLES["levels"].arrow.empty_table()
    )
    return rows.select(["date", "variant", "level", "divisor"])


def instant_of(moment: str | dt.date) -> dt.datetime:
    """Read an `--as-of`. A day alone stands for its end, and a time without a zone is local."""
    text = str(moment).strip()
    try:
        instant = dt.datetime.fromisoformat(text)
        if len(text) <= len("2024-03-15"):
            instant = dt.datetime.combine(instant, dt.time.max)
        return instant.astimezone(dt.UTC)
    except (ValueError, OverflowError):
        raise PipelineError(f"'{text}' is not a moment like 2024-03-15T18:00:00Z.") from None
