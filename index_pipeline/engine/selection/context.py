"""What the parts of the selection pass share."""

import datetime as dt
from dataclasses import dataclass, field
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
from index_pipeline.engine.selection.flags import Flags
from index_pipeline.engine.selection.membership import Membership
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.rulebooks.model import Rulebook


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
    committee: Committee
    flags: Flags
    membership: Membership
    look_back: LookBack | None = None
    first_day: dt.date | None = None  # of the index, if that is known
    warnings: list[Finding] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)

    @property
    def quotes(self) -> Quotes:
        """The prices and FX rates."""
        return self.universe.quotes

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
