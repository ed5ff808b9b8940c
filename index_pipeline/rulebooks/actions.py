"""The `actions` section: how an index treats each type of corporate action."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, create_model

from index_pipeline.common.reference.action_types import (
    ADJUSTMENTS,
    CAPITAL_CHANGES,
    ActionType,
    Treatment,
)
from index_pipeline.rulebooks.field_types import Count, RulebookSection, one_of

AdjustmentName = Annotated[str, one_of(ADJUSTMENTS)]
CapitalChangeName = Annotated[str, one_of(CAPITAL_CHANGES)]

if TYPE_CHECKING:
    _Treatments = RulebookSection
else:
    # One key for each type of action that leaves the index a choice.
    _Treatments = create_model(
        "Treatments",
        __base__=RulebookSection,
        **{
            str(each): (
                Annotated[str, one_of(each.definition.treatments)],
                Field(str(each.definition.treatments[0]), description=each.definition.description),
            )
            for each in ActionType
            if each.definition.treatments
        },
    )


class Actions(_Treatments):
    """The treatment of each type of corporate action."""

    dividend_fx: Literal["previous_day", "ex_date"] = "previous_day"
    """The day whose FX rate converts a dividend that is reinvested across the index."""
    tax_special_dividends: bool = True
    """Whether the net variant withholds tax from special dividends."""
    tax_return_of_capital: bool = True
    """Whether it withholds tax from a special dividend whose type is `return_of_capital`."""
    child_sessions: Count | None = None
    """Sessions that a spun-off company stays, counting the ex-date; by default until a review."""
    merger_amount: Literal["cash_part", "whole_value"] = "cash_part"
    """Whether the amount of a merger that also has a ratio and an acquirer is paid beside the
    shares, or is the value of the whole deal."""
    exit_terms_follow_splits: bool = True
    """Whether an exit's terms are per new share, if a split went ex on a closed day before it."""
    adjust_frozen_for: list[CapitalChangeName] = [str(each) for each in CAPITAL_CHANGES]
    """The actions that change a pick's shares between the fixing day and the effective day."""

    def treatment_for(self, action_type: ActionType) -> Treatment:
        """Look up what the rulebook chose for a type. Most exits leave it no choice."""
        if not action_type.definition.treatments:
            return Treatment.TARGET_LEAVES
        return Treatment(getattr(self, action_type))
