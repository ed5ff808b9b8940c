"""What an index has published, or is about to: the result tables as the proof reads them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic_core import from_json

from index_pipeline.common.arrow import (
    Row,
    as_rows,
    as_tuples,
    concat,
    plain,
    positions_in,
    rows_with,
    to_numpy,
)
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.plain_data import read_as
from index_pipeline.common.schema.results import REBALANCE_CAUSES, RESULT_TABLES
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.index_facts import NO_FACTS, IndexFacts
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.proof.events import ADJUSTMENTS
from index_pipeline.rulebooks.model import Rulebook

# Reads a stored table's rows from one day to another. A table without days is read whole.
TableReader = Callable[[str, dt.date, dt.date], pa.Table]
# The proof works out the actions for itself, and a first day or a restatement is no trade.
_NO_TRADES = pa.array([*ADJUSTMENTS, "start", "restatement"])
_KEY = "security_key"  # added to the rows of reviews, which are looked up many times


class Evening(NamedTuple):
    """What one close hands to the next day. The lists are in order of security id."""

    day: dt.date
    members: Sequence[str]
    prices: Sequence[float]
    fx: Sequence[float]
    # By each variant that has begun.
    shares: Mapping[str, Sequence[float]]
    divisors: Mapping[str, float]
    levels: Mapping[str, float]


class OtherRecord(NamedTuple):
    """What another index has published, whose members the rulebook reads."""

    rulebook: Rulebook
    first_day: dt.date
    table: TableReader


@dataclass(frozen=True)
class Result:
    """Some consecutive days of an index of securities, to be proved."""

    first_day: dt.date  # of the index
    tables: Mapping[str, pa.Table]  # the rows that these days added
    earlier: TableReader | None  # the rows before them
    before: Evening | None  # what they go on from
    after: Evening | None  # what they hand on
    findings: Callable[[], Collection[Finding]]  # of the index, on these days and earlier ones
    unread_rows: Collection[Finding]  # the faults for which rows of the inputs were left out
    # Up to this day the record was made from other inputs than today's.
    corrected_until: dt.date = dt.date.min
    kept_reviews: Collection[str] = ()  # which a restatement took as they had been published
    pending: Collection[ReviewDates] = ()  # the reviews that these days hand on, not yet in effect
    others: Mapping[str, OtherRecord] = field(default_factory=dict)
    # Has the engine show the days from the index's first review to its first day, to be proved too.
    lead_in: Callable[[], "Result | None"] = lambda: None


class LedgerEntry(NamedTuple):
    """One entry of `share_changes` in one variant: a trade in one security, or a rebalance."""

    cause: str
    review: str | None  # of a rebalance
    keys: np.ndarray
    old_shares: np.ndarray
    new_shares: np.ndarray
    prices: np.ndarray
    fx: np.ndarray


_Steps = dict[tuple[str, dt.date, str], list[LedgerEntry]]


class ReviewRow(NamedTuple):
    """A row of `reviews`."""

    id: str
    kind: str
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date
    classified_on: dt.date
    reserve: list[int]  # best first
    eligible_counts: dict[str, int]
    sets_weights: bool
    facts: IndexFacts
    carried: list[int]  # the members that it could not weight, as they had no close
    unchosen_children: list[int]  # the spun-off companies that only `members: add` keeps

    @property
    def selection_day(self) -> UniverseDay:
        """The data that it selects on."""
        return UniverseDay(self.id, self.selection_date, self.classified_on)

    @property
    def fixing_day(self) -> UniverseDay:
        """The data that it is weighted on."""
        return UniverseDay(self.id, self.fixing_date, self.classified_on)

    @property
    def dates(self) -> ReviewDates:
        """Its days, as conditions read them."""
        return ReviewDates(self.id, self.selection_date, self.fixing_date, self.effective_date)

    @property
    def held_on(self) -> dt.date:
        """The day that brought it about. If that is after its effective day, it was at the open."""
        if self.kind == "scheduled":
            return self.effective_date
        return dt.date.fromisoformat(self.id.split()[-1])


class Record:
    """Reads a result. Earlier days are read only for the rare statement that needs them."""

    def __init__(self, result: Result, market: MarketData, variants: Sequence[str]) -> None:
        self.result, self._market, self._variants = result, market, variants
        self._by_review: dict[str, dict[str, pa.Table]] = {}
        self._earlier_steps: dict[dt.date, _Steps] = {}
        self.holdings = self.own("holdings")
        self.dates = to_numpy(self.holdings["date"])
        self.keys = market.security_keys(self.holdings).astype(int)
        edges = [
            0,
            *(np.flatnonzero(self.dates[1:] != self.dates[:-1]) + 1).tolist(),
            len(self.keys),
        ]
        # By day, its rows of `holdings`.
        self.rows_of: dict[dt.date, slice] = {
            self.dates[start].item(): slice(start, end) for start, end in pairwise(edges) if end
        }

    @cached_property
    def keys_ever_held(self) -> np.ndarray:
        """The securities that made any close of the days to be proved."""
        return np.flatnonzero(np.bincount(self.keys))

    def own(self, name: str) -> pa.Table:
        """Give the rows that the days to be proved added to a table."""
        return self.result.tables.get(name, RESULT_TABLES[name].no_rows)

    def between(self, name: str, first: dt.date, last: dt.date) -> pa.Table:
        """Read a daily table's rows of any days."""
        rows, before = self.own(name), self.result.before
        days = to_numpy(rows["date"])
        rows = plain(rows.filter((days >= np.datetime64(first)) & (days <= np.datetime64(last))))
        if self.result.earlier and before and first <= before.day:
            return concat([self.result.earlier(name, first, min(last, before.day)), rows])
        return rows

    def of_review(self, name: str, review: str) -> pa.Table:
        """Read one review's rows of a table."""
        if name not in self._by_review:
            earlier = self.result.earlier
            stored = earlier(name, dt.date.min, dt.date.max) if earlier else None
            rows = concat([stored, plain(self.own(name))]) if stored else self.own(name)
            if "security_id" in rows.column_names:
                rows = rows.append_column(_KEY, pa.array(self.keys_in(rows)))
            ids = pc.unique(rows["review"]).cast(pa.string())
            places = positions_in(rows["review"], ids)
            order = places.argsort(kind="stable")
            rows = rows if (np.diff(places) >= 0).all() else rows.take(order)
            edges = pairwise(places[order].searchsorted(np.arange(len(ids) + 1)))
            slices = [rows[start:end] for start, end in edges]
            self._by_review[name] = dict(zip(ids.to_pylist(), slices, strict=True))
        return self._by_review[name].get(review, RESULT_TABLES[name].no_rows)

    def keys_in(self, rows: pa.Table) -> np.ndarray:
        """Give the key of each row's security."""
        if _KEY in rows.column_names:
            return to_numpy(rows[_KEY])
        return self._market.security_keys(rows).astype(int)

    def members(self, day: dt.date) -> set[int]:
        """Find who made a day's close."""
        if day in self.rows_of:
            return set(self.keys[self.rows_of[day]].tolist())
        return set(self.keys_in(self.between("holdings", day, day)).tolist())

    def members_before(self, review: ReviewRow, day: dt.date) -> set[int]:
        """Find the members that a review meets after a close, where another may go first."""
        members = self.members(day)
        for step in self.steps_at(self.first_variant(day), day, "close"):
            if step.review == review.id:
                break
            members = set(step.keys[step.new_shares > 0].tolist())
        return members

    def closing_values(self, day: dt.date, variant: str) -> tuple[np.ndarray, np.ndarray] | None:
        """Give the keys and values that made a day's close; None if the index has not begun."""
        rows = self._holdings_on(day)
        shares, prices = to_numpy(rows[f"{variant}_shares"]), to_numpy(rows["price"])
        return (self.keys_in(rows), shares * prices * to_numpy(rows["fx"])) if len(rows) else None

    def closing_shares(self, day: dt.date, variant: str) -> np.ndarray:
        """Give, by key, the shares that made a day's close."""
        rows, shares = self._holdings_on(day), np.zeros(len(self._market.securities))
        shares[self.keys_in(rows)] = to_numpy(rows[f"{variant}_shares"])
        return shares

    def first_variant(self, day: dt.date) -> str:
        """Name the first variant that has begun by a day's close. Its weights are the index's."""
        rows = self._holdings_on(day)
        return next(each for each in self._variants if not rows[f"{each}_shares"].null_count)

    def _holdings_on(self, day: dt.date) -> pa.Table:
        own = self.rows_of.get(day)
        return self.holdings[own] if own else self.between("holdings", day, day)

    def evening_values(self, day: dt.date, variant: str) -> dict[int, float]:
        """Give each member's value after a day's close, and any rebalance that followed it."""
        rows = self._holdings_on(day)
        shares, prices = rows[f"{variant}_shares"], rows["price"]
        changes = self.between("share_changes", day, day)
        changes = rows_with(rows_with(changes, "moment", "close"), "variant", variant)
        if len(changes):
            rows = changes.filter(pc.equal(changes["sequence"], pc.max(changes["sequence"])))
            shares, prices = rows["new_shares"], rows["new_price"]
        values = to_numpy(shares) * to_numpy(prices) * to_numpy(rows["fx"])
        pairs = zip(self.keys_in(rows).tolist(), values.tolist(), to_numpy(shares), strict=True)
        return {key: value for key, value, count in pairs if count}

    def changes_of(self, key: int, first: dt.date, last: dt.date) -> list[Row]:
        """List a security's rows of `share_changes`. A variant's start changes nothing."""
        rows = self.between("share_changes", first, last)
        own = as_rows(rows.filter(self.keys_in(rows) == key))
        return [row for row in own if row["cause"] != "start"]

    def targets_of(self, review: ReviewRow) -> set[int]:
        """Find those that a review has frozen shares for when it takes effect."""
        shares: dict[int, float] = {}
        for name in ("weights", "frozen_changes"):
            rows = self.of_review(name, review.id)
            shares.update(
                zip(self.keys_in(rows).tolist(), to_numpy(rows["frozen_shares"]), strict=True)
            )
        return {key for key, count in shares.items() if count}

    @cached_property
    def steps(self) -> _Steps:
        """By variant, day and moment, the trades and rebalances in the order of the record."""
        return self._steps_in(self.own("share_changes"))

    def steps_at(self, variant: str, day: dt.date, moment: str) -> list[LedgerEntry]:
        """List those of one moment, which may be on an earlier day than those to be proved."""
        before = self.result.before
        if not before or day > before.day:
            return self.steps.get((variant, day, moment), [])
        if day not in self._earlier_steps:
            self._earlier_steps[day] = self._steps_in(self.between("share_changes", day, day))
        return self._earlier_steps[day].get((variant, day, moment), [])

    def _steps_in(self, rows: pa.Table) -> _Steps:
        steps = defaultdict(list)
        causes = positions_in(rows["cause"], _NO_TRADES)
        is_trade = causes < 0
        is_sale = (causes == ADJUSTMENTS.index("spin_off")) & (to_numpy(rows["new_shares"]) == 0)
        if not (is_trade | is_sale).any():
            return {}
        entry = ["variant", "date", "moment", "sequence"]
        rows = plain(rows.filter(is_trade | is_sale)).sort_by(
            [(name, "ascending") for name in entry]
        )
        is_new = np.zeros(len(rows) - 1, bool)
        for name in entry:
            is_new |= to_numpy(pc.not_equal(rows[name][1:], rows[name][:-1]))
        edges = [0, *(np.flatnonzero(is_new) + 1).tolist(), len(rows)]
        numbers = [to_numpy(rows[name]) for name in ("old_shares", "new_shares", "old_price", "fx")]
        columns = [self.keys_in(rows), *numbers]
        heads = as_tuples(rows.take(edges[:-1]), "variant", "date", "moment", "cause", "detail")
        for (start, end), (*when, cause, detail) in zip(pairwise(edges), heads, strict=True):
            review = detail if cause in REBALANCE_CAUSES else None
            steps[tuple(when)].append(
                LedgerEntry(cause, review, *(each[start:end] for each in columns))
            )
        return dict(steps)

    @cached_property
    def divisors(self) -> dict[tuple[str, dt.date, str], float]:
        """By variant, day and moment, the divisor after the last of its changes."""
        rows, columns = self.own("divisor_changes"), ("variant", "date", "moment", "new_divisor")
        changes = as_tuples(rows, *columns, "cause") if len(rows) else ()
        return {
            (variant, day, moment): divisor
            for variant, day, moment, divisor, cause in changes
            if cause != "dividend"  # a close's dividends are in its published divisor
        }

    @cached_property
    def new_reviews(self) -> list[ReviewRow]:
        """The reviews that took effect on the days to be proved."""
        return self._reviews_in(self.own("reviews"))

    @cached_property
    def reviews(self) -> list[ReviewRow]:
        """All reviews that have taken effect, in the order that they did."""
        earlier = self.result.earlier
        stored = self._reviews_in(earlier("reviews", dt.date.min, dt.date.max)) if earlier else []
        return stored + self.new_reviews

    def review(self, review_id: str) -> ReviewRow | None:
        """Look up a review by its id."""
        return next((review for review in self.reviews if review.id == review_id), None)

    def in_force(self, day: dt.date) -> ReviewRow | None:
        """Find the review whose reserve serves at a day's open."""
        held = [r for r in self.reviews if r.effective_date < day and r.kind != "top_up"]
        return held[-1] if held else None

    def _reviews_in(self, rows: pa.Table) -> list[ReviewRow]:
        reviews, key_of = [], self._market.securities.key_of
        columns = "review", "kind", "selection_date", "fixing_date", "effective_date"
        for *head, text in as_tuples(rows, *columns, "outcome") if len(rows) else ():
            outcome = from_json(text)
            classified_on = dt.date.fromisoformat(outcome["classified_on"])
            reserve, *others = (
                [key_of[each] for each in outcome.get(name, ()) if each in key_of]
                for name in ("reserve", "carried", "unchosen_children")
            )
            facts = read_as(IndexFacts, outcome["facts"]) if "facts" in outcome else NO_FACTS
            rest = classified_on, reserve, outcome["found"], bool(outcome["fixed"]), facts
            reviews.append(ReviewRow._make([*head, *rest, *others]))
        return reviews
