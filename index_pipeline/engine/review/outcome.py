"""What a review decided, and its JSON form in the store."""

import datetime as dt
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pydantic_core

from index_pipeline.common.plain_data import read_as
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.index_facts import IndexFacts
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.rulebooks.rules import Rules


class PickChange(NamedTuple):
    """A security joins the picks of a pending review, or drops out of them."""

    date: dt.date
    security_id: str
    is_pick: bool


@dataclass
class Review:
    """The outcome of a selection, from the selection day until the next review takes effect."""

    kind: ReviewKind
    dates: ReviewDates
    classified_on: dt.date
    incumbents: list[str]
    # By security id, the name of the rulebook's pick that took it. The reserve is best first.
    picks: dict[str, str]
    reserve: dict[str, str] = field(default_factory=dict)
    # By the name of a pick, how many securities qualified for it.
    eligible_counts: dict[str, int] = field(default_factory=dict)
    # The picks that the index will hold, in order of id. None before the fixing day.
    incoming: list[str] | None = None
    # The picks that have dropped out since the fixing day, and have no successor.
    dropped: list[str] = field(default_factory=list)
    facts: IndexFacts = field(default_factory=IndexFacts)
    # How `to_be_held` has changed since the selection, for an index that reads it on some day.
    pick_changes: list[PickChange] = field(default_factory=list)
    # Spun-off companies that `members: add` keeps without choosing. They still leave on their day.
    unchosen_children: list[str] = field(default_factory=list)
    # Members that had no price on the fixing day. They are not `incoming`, and keep their weight.
    carried: list[str] = field(default_factory=list)

    @property
    def id(self) -> str:
        """As `ReviewDates` says, or for an unscheduled review its kind and day."""
        return self.dates.review

    @property
    def is_fixed(self) -> bool:
        """Whether its fixing day has passed."""
        return self.incoming is not None

    @property
    def to_be_held(self) -> Collection[str]:
        """The picks as they stand: before the fixing day, even any that are gone."""
        if self.incoming is None:
            return self.picks.keys()
        return self.incoming + self.carried if self.carried else self.incoming

    def pick_of(self, security_id: str) -> str | None:
        """Name the pick that took a security, or that has it in reserve."""
        return self.picks.get(security_id) or self.reserve.get(security_id)


@dataclass(frozen=True)
class MemberSizing:
    """How one member's shares were last set from its size."""

    shares_per_unit: float | None  # None if its shares came from elsewhere, as a successor's do
    units: float
    values: dict[str, float]  # of the columns under `resize_on`
    set_on: dt.date


@dataclass(frozen=True)
class Sizing:
    """How a review turned sizes into shares, for the changes that come before the next one."""

    shares_per_unit: float  # of the members that no bound held
    members: dict[str, MemberSizing]  # by security id; empty without `resize_on`
    # With these two, `version_for` finds the rules that say what a size is.
    review: str
    classified_on: dt.date
    # The members, where one's size can depend on the others, as under a Python step. Else none.
    peers: list[str]

    def with_members(self, members: dict[str, MemberSizing]) -> "Sizing":
        """Add members, or renew what is known of them."""
        return replace(self, members=self.members | members)

    def without(self, security_id: str) -> "Sizing":
        """Forget a member."""
        members = {key: each for key, each in self.members.items() if key != security_id}
        peers = [each for each in self.peers if each != security_id]
        return replace(self, members=members, peers=peers)

    def with_peers(self, security_ids: Iterable[str]) -> "Sizing":
        """Note securities that are about to enter together."""
        return replace(self, peers=sorted({*self.peers, *security_ids})) if self.peers else self


@dataclass(frozen=True)
class KeptReview:
    """A published review that a restatement leaves as it was, since funds have traded on it."""

    review: Review
    shares_at_fixing: dict[str, float]
    fixing_prices: dict[str, float]
    sizing: Sizing | None = None


def days_read_for_weights(
    dates: ReviewDates, classified_on: dt.date, rules: Rules
) -> list[UniverseDay]:
    """List the days whose data weight a review: the fixing day, then any that ranks its ladder."""
    days = [dates.fixing_date]
    ladder = rules.weighting.ladder
    if ladder and ladder.ranked_on == "selection":
        days.append(dates.selection_date)
    return [UniverseDay(dates.review, day, classified_on) for day in days]


def review_to_json(review: Review) -> dict[str, Any]:
    """Give a selection's outcome under the keys that the store has for it."""
    rare = ("facts", "pick_changes", "unchosen_children", "carried")
    return {
        "kind": review.kind,
        "dates": review.dates,
        "classified_on": review.classified_on,
        "incumbents": review.incumbents,
        "picks": review.picks,
        "reserve": review.reserve,
        "found": review.eligible_counts,
    } | {name: value for name in rare if (value := getattr(review, name))}


def review_from_json(document: dict[str, Any]) -> Review:
    """Read what `review_to_json` gave, among other keys. It has nothing of the fixing."""
    return read_as(Review, document | {"eligible_counts": document["found"], "dropped": []})


def outcome_text(review: Review) -> str:
    """Write the selection's part of the `outcome` column of the `reviews` table."""
    return pydantic_core.to_json(review_to_json(review)).decode()


def with_shares_at_fixing(outcome: str, shares: dict[str, float], sizing: Sizing | None) -> str:
    """Add the weights pass's part to an outcome, without parsing its thousands of ids again."""
    added = {"fixed": shares, "sizing": sizing} if sizing else {"fixed": shares}
    return outcome.removesuffix("}") + "," + pydantic_core.to_json(added).decode().removeprefix("{")


def kept_review_from(outcome: str, fixing_prices: dict[str, float]) -> KeptReview:
    """Read the `outcome` column of a published review."""
    document = pydantic_core.from_json(outcome)
    sizing = read_as(Sizing, document["sizing"]) if document.get("sizing") else None
    return KeptReview(review_from_json(document), document["fixed"], fixing_prices, sizing)
