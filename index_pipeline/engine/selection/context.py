"""What the parts of the selection pass share."""

import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import pyarrow as pa

from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import DecisionType, Moment
from index_pipeline.common.schema.passes import MembershipChange, ReviewEvent
from index_pipeline.engine.market.decisions import Committee
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review.index_past import IndexPast
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.engine.selection.flags import Flags
from index_pipeline.engine.selection.membership import Membership
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules


class LookBack(Protocol):
    """What the selection pass can ask of the passes after it, about what it has decided so far."""

    def weights(
        self, day: dt.date, moment: Moment, log: SelectionLog, changes: list[MembershipChange]
    ) -> dict[str, float]:
        """Give the first variant's weights at a day's close, or before the next open.

        At the close they are those that made it, until a review in `log` takes effect there.
        """

    def unweighted(self, event: ReviewEvent, picks: pa.Table) -> list[str]:
        """List the picks to which a fixing gives no weight."""


@dataclass(frozen=True)
class SelectionContext:
    """One index's rules, data and members, and what the pass has found so far."""

    rulebook: Rulebook
    universe: Universe
    membership: Membership
    look_back: LookBack | None = None
    first_day: dt.date | None = None  # of the index, if that is known
    warnings: list[Finding] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)

    @property
    def quotes(self) -> Quotes:
        """The prices and FX rates."""
        return self.universe.quotes

    @cached_property
    def committee(self) -> Committee:
        """The index's decisions."""
        return self.quotes.market.committee(self.rulebook.id)

    @cached_property
    def flags(self) -> Flags:
        """Who carries a flag on a day."""
        return Flags(self.rulebook, self.quotes.market)

    @property
    def past(self) -> IndexPast:
        """The index's earlier reviews and month ends."""
        assert isinstance(self.universe.past, IndexPast)
        return self.universe.past

    def id_of(self, key: int) -> str:
        """Look up a security's id."""
        return self.universe.quotes.securities.id_list[key]

    def gone(self, day: dt.date) -> set[str]:
        """Find the securities that can no longer be picked on a day."""
        flags = self.rulebook.rules_on(day).between_reviews.remove_flagged
        keys = self.quotes.exited(day).keys() | self.committee.removed(day)
        return set(map(self.id_of, keys | self.flags.carrying(flags, day).keys()))

    def barred(self, day: dt.date, excluded_too: bool = True) -> set[str]:
        """Find the securities that no rule may bring in on a day."""
        excluded = self.committee.under(day, DecisionType.EXCLUDE) if excluded_too else ()
        return self.gone(day).union(map(self.id_of, excluded))

    def rules_of(self, review: Review) -> Rules:
        """Find the rules that a review goes by."""
        return version_for(self.rulebook, review.id, review.classified_on).rules

    def keeps_weights(self, review: Review) -> bool:
        """Whether a review only changes members, and so is never fixed."""
        return self.rules_of(review).reviews.weights == "keep"

    def has_only_trades_left(self, review: Review, day: dt.date) -> bool:
        """Whether a review that keeps the weights holds from a day's close."""
        return self.keeps_weights(review) and review.dates.effective_date <= day

    def flagged_at_fixing(self, review: Review, day: dt.date) -> set[str]:
        """Find the securities that have a flag of a review's `drop_at_fixing` on a day."""
        flags = self.rules_of(review).reviews.drop_at_fixing
        return set(map(self.id_of, self.flags.carrying(flags, day)))

    def left_out_at_fixing(self, review: Review, day: dt.date) -> set[str]:
        """Find the securities that a review would leave out if it were fixed on a day."""
        return self.gone(day) | self.flagged_at_fixing(review, day)
