"""The `checks` section: what an index warns of."""

from typing import Literal

from index_pipeline.rulebooks.field_types import Count, RulebookSection


class Checks(RulebookSection):
    """What the index warns of."""

    stale_price_sessions: Count = 3
    """Sessions of its exchange that a member may miss."""
    stale_rate_days: Count = 5
    """Calendar days that an FX rate may be old."""
    member_flags: list[str] = ["bankrupt", "pending_deal"]
    """Flags that a member should not carry between reviews."""
    forbidden_decisions: list[Literal["exclude", "remove", "replace", "include", "readmit"]] = []
    """Committee decisions that the methodology does not allow."""
