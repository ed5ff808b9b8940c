"""All that one close hands to the next day. It is kept in the store as JSON."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from index_pipeline.review.schedule import ReviewDates


@dataclass
class Review:
    """A review from its selection on. `picks` and `reserve` give each security's pick."""

    kind: str
    dates: ReviewDates
    classified_on: dt.date
    incumbents: list[str]
    picks: dict[str, str]
    reserve: dict[str, str] = field(default_factory=dict)  # best first
    found: dict[str, int] = field(default_factory=dict)
    fixed: dict[str, float] | None = None  # the shares of the fixing day
    frozen: dict[str, float] | None = None  # the same, adjusted since
    # Only of a review that stands, from the stored weights.
    fixing_prices: Annotated[dict[str, float], Field(exclude=True)] = field(default_factory=dict)


@dataclass
class State:
    day: dt.date
    last_review: str  # the latest scheduled one that was selected or skipped
    start: dt.date | None  # the first published day; None while it waits for the first review
    base_dates: dict[str, dt.date | None]  # per variant; None for `start`
    members: list[str] = field(default_factory=list)
    prices: list[float] = field(default_factory=list)
    fx: list[float] = field(default_factory=list)
    shares: list[list[float]] = field(default_factory=list)  # variants × members
    divisors: list[float] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    leaving: dict[str, tuple[dt.date, str]] = field(default_factory=dict)  # last day, and cause
    pending: list[Review] = field(default_factory=list)
    in_force: Review | None = None


_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def to_json(state: State) -> dict[str, Any]:
    return _adapter(State).dump_python(state, mode="json")


def outcome_of(review: Review) -> str:
    """What a restatement needs to let the review stand."""
    return _adapter(Review).dump_json(review, exclude={"frozen"}).decode()


def state_from(document: dict[str, Any]) -> State:
    return _adapter(State).validate_python(document)


def review_from(document: dict[str, Any]) -> Review:
    return _adapter(Review).validate_python(document)
