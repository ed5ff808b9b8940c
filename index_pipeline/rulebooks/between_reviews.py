"""The `between_reviews` and `decisions` sections: how members change from review to review."""

from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from index_pipeline.rulebooks.field_types import (
    Count,
    FlagColumns,
    Fraction,
    NumberColumn,
    Ranking,
    RulebookSection,
    When,
)

# The engine remembers a leaver's weight for so many calculation days.
LONGEST_REPLACEMENT_DELAY = 30


class EntrySize(StrEnum):
    """What a newcomer gets between reviews."""

    OWN_SIZE = "own_size"
    LEAVERS_VALUE = "leavers_value"


class Refill(RulebookSection):
    """Keeps up the number of members from the reserve, and leaves the others' shares alone."""

    to: Count
    """While there are fewer members than this, the best of the reserve enters."""
    by: Ranking = None
    """The columns to rank the reserve by, highest first; by default as the review ranked it."""
    sessions_before: Annotated[int, Field(ge=1, le=20)] = 1
    """The ranking uses the data of so many calculation days before the entry."""


class BetweenReviews(RulebookSection):
    """Changes that touch only the securities concerned. The divisor absorbs them."""

    follow: When = None
    """A member that stops meeting this leaves, and a security that begins to meet it enters."""
    refill: Refill | None = None
    """Refills the index from the reserve of the review in force."""
    entry: EntrySize = EntrySize.OWN_SIZE
    """A newcomer gets shares by its own size, or takes the value of that day's leaver."""
    resize_on: dict[NumberColumn, Fraction] = {}
    """A member's shares are set anew when one of these columns moves by more than the fraction."""
    remove_flagged: FlagColumns = []
    """A member with one of these flags leaves at its previous price, and a pick drops out."""
    flagged_leave: Literal["before_open", "after_close"] = "before_open"
    """Whether such a member leaves before the open of the flag's date, or after its close."""

    @property
    def sizes_newcomers(self) -> bool:
        """Whether securities enter, or are resized, by these rules."""
        return bool(self.follow or self.refill or self.resize_on)


class Upkeep(NamedTuple):
    """The settings of the one list of changes, from whichever keys a rulebook gives them with."""

    refill: Refill | None
    # `reviews.top_up_to` is a refill after which all are weighted afresh. It takes the reserve as
    # it was selected, whatever `follow` and later exclusions say, and leaves pending reviews alone.
    refill_reweights: bool
    reselect_on: str | None  # `reviews.on_change_of`
    acts_daily: bool  # whether any day can bring a change, and not only one with an event


class Decisions(RulebookSection):
    """How far the committee's `replace` reaches."""

    replace_in_pending_review: bool = True
    """The newcomer also takes the leaver's place in a review that is selected and not in effect."""
    replace_exited_within: Annotated[int, Field(ge=0, le=LONGEST_REPLACEMENT_DELAY)] = 10
    """A member can still be replaced for so many calculation days after its exit."""
