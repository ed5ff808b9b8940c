"""The columns that come from indices and series, and not from a security's own rows."""

import datetime as dt
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import cast

import numpy as np

from index_pipeline.common.errors import DataError, did_you_mean
from index_pipeline.common.findings.codes.reviews import ReviewCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData


@dataclass(frozen=True)
class IndexFacts:
    """What a review knows of its own index and of others. It is kept with the review."""

    # By the review's selection day and its fixing day: each member's weight at that close.
    held_weights: dict[dt.date, dict[str, float]] = field(default_factory=dict)
    # By `question_about` another index: the securities that it holds, or has picked.
    members_of: dict[str, list[str]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.held_weights or self.members_of)

    def with_weights(self, day: dt.date, weights: dict[str, float]) -> "IndexFacts":
        """Add the weights of one more close."""
        return replace(self, held_weights=self.held_weights | {day: weights})


NO_FACTS = IndexFacts()


def question_about(index_id: str, is_pending: bool) -> str:
    """Name what a `member_of` column asks. An index id has no spaces."""
    return f"{index_id} pending" if is_pending else index_id


@dataclass(frozen=True)
class IndexColumns:
    """Reads those columns at one close, for the securities of some keys."""

    facts: IndexFacts
    day: dt.date
    market: MarketData

    def held_weight(self, keys: np.ndarray) -> np.ndarray:
        """Give each one's weight, 0 for a non-member. All are NaN on a day that is not known."""
        weights = self.facts.held_weights.get(self.day)
        if weights is None:
            return np.full(len(keys), np.nan)
        security_ids = self.market.securities.ids_of(keys)
        return np.fromiter(map(weights.get, security_ids, repeat(0.0)), float, len(keys))

    def member_of(
        self, index_id: str, is_pending: bool, keys: np.ndarray
    ) -> tuple[np.ndarray, dict[int, list[Finding]]]:
        """Mark another index's members or picks. Also gives, by key, why that is not known."""
        security_ids = self.facts.members_of.get(question_about(index_id, is_pending))
        if security_ids is None:
            fault = ReviewCode.MEMBERS_UNKNOWN.finding(
                f"`member_of` reads the picks of {index_id}, which has selected none by this day "
                "for the same effective day",
                f"Give this review the days of one of {index_id}, or leave out `pending`.",
                date=self.day,
            )
            return np.zeros(len(keys), bool), {key: [fault] for key in keys.tolist()}
        key_of = self.market.securities.key_of
        return np.isin(keys, [key_of.get(each, -1) for each in security_ids]), {}

    def series(self, name: str, keys: np.ndarray) -> np.ndarray:
        """Give a series' latest value, the same for all. Raises DataError if it has none."""
        shared, label = self.market.shared, f"series {name}"
        if label not in shared:
            rows = self.market.series(name)
            shared[label] = list(rows), list(rows.values())
        days, values = cast(tuple[list[dt.date], list[float]], shared[label])
        if known := bisect_right(days, self.day):
            return np.full(len(keys), values[known - 1])
        hint = "" if days else did_you_mean(name, self.market.distinct("series", "name"))
        finding = ReviewCode.NO_SERIES_VALUE.finding(
            f"a column reads the series '{name}', which has no value by this day",
            f"Add its rows to the series table, or choose a later --start.{hint}",
            date=self.day,
            column=name,
        )
        raise DataError([finding])
