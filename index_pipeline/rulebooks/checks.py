"""The `checks` section: what an index warns of."""

from typing import TYPE_CHECKING

from pydantic import PositiveFloat

from index_pipeline.reference.terms import DecisionType
from index_pipeline.rulebooks.field_types import Count, RulebookSection, one_of

if TYPE_CHECKING:
    DecisionName = str
else:
    DecisionName = one_of(DecisionType)


class Checks(RulebookSection):
    """What the index warns of."""

    stale_price_sessions: Count = 3
    """Warn when a member has had no close for this many sessions of its exchange."""
    stale_rate_days: Count = 5
    """Warn when an FX rate in use is this many calendar days old."""
    member_flags: list[str] = ["bankrupt", "pending_deal"]
    """Warn when a member carries one of these flags."""
    out_for_type: list[str] = []
    """Warn when a security with one of these flags is out only for its `security_type`."""
    notice_sessions: Count | None = None
    """In daily runs, warn of a decision or action that is first seen with less notice than this."""
    forbidden_decisions: list[DecisionName] = []
    """Warn of these committee decisions, which the methodology does not allow. They still apply."""
    correction_limit_bp: PositiveFloat | None = 5
    """Stop when corrected inputs put the new days further than this from a restatement's levels.

    Null sets no limit.
    """
