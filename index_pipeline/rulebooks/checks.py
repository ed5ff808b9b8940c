"""The `checks` section: what an index warns of, and what stops it."""

import math
from typing import Annotated, Literal, Self

from pydantic import PositiveFloat, field_validator, model_validator

from index_pipeline.common.errors import did_you_mean
from index_pipeline.common.findings.catalogue import all_codes
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.rulebooks.field_types import Count, Fraction, RulebookSection, one_of

DecisionName = Annotated[str, one_of(DecisionType)]

# The stops that rest on a judgement of the data, which a rulebook may overrule for good.
_JUDGEMENTS = (
    MarketCode.UNRECORDED_SPLIT,
    MarketCode.HUNDREDFOLD_JUMP,
    MarketCode.SPLIT_NOT_IN_PRICE,
    MarketCode.ACTION_NOT_IN_PRICE,
    MarketCode.RATE_JUMP,
    MarketCode.LARGE_MOVE,
    MarketCode.LARGE_RATE_MOVE,
    MarketCode.RESUMED_ID,
    MarketCode.UNRECORDED_SPIN_OFF,
    MemberCode.UNUSUAL_MOVE,
    MemberCode.REPEATED_CLOSES,
    MemberCode.LEVEL_MOVE,
)
_LONG_GAP = 3  # sessions
# A short gap matters where a usual day's move is worth 10 bp. That is 2% of a member of 5%, whose
# stale price is priced at 50 bp.
_SHORT_GAP_BP = 50


class Checks(RulebookSection):
    """What the index warns of, and what stops it."""

    stale_price_sessions: Count = 1
    """Warn when a member has had no close for this many sessions of its exchange.

    Unless this is given, a gap of under 3 sessions warns only for a member of over 5%.
    """
    stale_rate_days: Count = 1
    """Warn when an FX rate in use is this many calendar days old."""
    member_flags: list[str] = ["bankrupt", "pending_deal"]
    """Warn when a member carries one of these flags."""
    out_for_type: list[str] = []
    """Warn when a security with one of these flags is out only for its `security_type`."""
    notice_sessions: Count | None = None
    """In daily runs, warn of a decision or action that is first seen with less notice than this."""
    notice_counts: Literal["all", "full"] = "all"
    """Which of the security's sessions count as notice. With 'full', an early close does not."""
    forbidden_decisions: list[DecisionName] = []
    """Warn of these committee decisions, which the methodology does not allow. They still apply."""
    correction_limit_bp: PositiveFloat | None = 5
    """Stop when corrected inputs put the new days further than this from a restatement's levels.

    Null sets no limit.
    """
    stop_on: list[str] = []
    """The codes of warnings that stop the index until they are corrected or accepted."""
    stop_above_bp: PositiveFloat | None = None
    """Any warning whose `impact_bp` is above this stops the index too."""
    stop_unconfirmed_above_bp: PositiveFloat | None = 50
    """A doubt about a move stops the index above this impact, unless trading shows it is real.

    Null sets no limit.
    """
    warn_only: list[str] = []
    """The codes of doubts about prices and rates that only warn, though by default they stop."""
    level_move_limit: Fraction | None = None
    """Hold back a day on which a level moves by more than this, until that is accepted."""
    unusual_move: Fraction = 0.15
    """Warn when a member falls this much, or rises twice as much without heavy trading."""
    official_tolerance_bp: PositiveFloat | None = 2
    """Warn when a day's return differs by more than this from the official one in `series`.

    Null turns the comparison off.
    """

    @property
    def long_gap_sessions(self) -> int:
        """The sessions without a close after which a gap is no longer a holiday or a slip."""
        is_given = "stale_price_sessions" in self.model_fields_set
        return self.stale_price_sessions if is_given else _LONG_GAP

    @property
    def short_gap_bp(self) -> float:
        """The impact above which a gap that is not long is a finding."""
        # What a rulebook asks to hear of, or would stop on, is always told.
        is_asked = "stale_price_sessions" in self.model_fields_set
        if is_asked or MemberCode.STALE_PRICE in self.stop_on:
            return -math.inf
        return min(_SHORT_GAP_BP, self.stop_above_bp or math.inf)

    def stops_on(self, code: str, impact_bp: float | None) -> bool:
        """Tell whether a warning with this code and impact stops the index."""
        is_large = self.stop_above_bp is not None and (impact_bp or 0) > self.stop_above_bp
        return code in self.stop_on or is_large

    @field_validator("warn_only")
    @classmethod
    def _are_judgements(cls, codes: list[str]) -> list[str]:
        for code in codes:
            if code not in _JUDGEMENTS:
                raise ValueError(f"'{code}' is not one of {', '.join(_JUDGEMENTS)}.")
        return codes

    @model_validator(mode="after")
    def _stops_are_known(self) -> Self:
        for code in self.stop_on:
            known = [*all_codes(), *(f"member_{flag}" for flag in self.member_flags)]
            if code not in known:
                hint = did_you_mean(code, known) or " docs/findings.md lists them."
                raise ValueError(f"stop_on: no finding has the code '{code}'.{hint}")
            if code in list(CorrectionCode):
                raise ValueError(f"stop_on: for '{code}', set correction_limit_bp instead.")
            if code in self.warn_only:
                raise ValueError(f"'{code}' is in both stop_on and warn_only.")
        return self
