"""What the parts of the selection pass share."""

import datetime as dt
from dataclasses import dataclass, field

from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.engine.market.decisions import Committee
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.selection.flags import Flags
from index_pipeline.engine.selection.membership import Membership
from index_pipeline.rulebooks.model import Rulebook


@dataclass(frozen=True)
class SelectionContext:
    """One index's rules, data and members, and what the pass has found so far."""

    rulebook: Rulebook
    universe: Universe
    committee: Committee
    flags: Flags
    membership: Membership
    warnings: list[Finding] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)

    @property
    def quotes(self) -> Quotes:
        """The prices and FX rates."""
        return self.universe.quotes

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
