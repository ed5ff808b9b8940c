"""The `prices` and `liquidity` sections: how prices, rates and traded values are taken."""

from typing import Annotated, Literal

from pydantic import Field

from index_pipeline.common.reference.action_types import ADJUSTMENTS
from index_pipeline.rulebooks.actions import AdjustmentName
from index_pipeline.rulebooks.field_types import RulebookSection

Decimals = Annotated[int, Field(ge=0, le=12)]


class Prices(RulebookSection):
    """How prices and FX rates are rounded, converted and carried through halts."""

    price_decimals: Decimals | None = None
    """Decimals that prices are rounded to; by default they are not rounded."""
    fx_decimals: Decimals | None = None
    """Decimals of each currency's rate in the index currency."""
    level_decimals: Decimals | None = None
    """Decimals of the published level. The next day is calculated from the unrounded level."""
    adjust_halted_for: list[AdjustmentName] = [
        str(each) for each in ADJUSTMENTS if each.definition.adjusts_halted_price
    ]
    """The actions that move the last close of a security that has not traded since."""
    amount_fx: Literal["previous_day", "ex_date"] = "previous_day"
    """The day whose FX rate converts an action's amount into the security's quote currency."""


class Liquidity(RulebookSection):
    """Which sessions the traded value is divided by, to give the average daily traded value."""

    sessions: Literal["all", "full"] = "all"
    """With 'full', sessions that close early are not counted."""
    value_traded_on: Literal["all", "full"] = "all"
    """With 'full', what was traded in sessions that close early is left out too."""
    from_listing_date: bool = True
    """Whether a new listing's sessions are counted only from its listing date."""
