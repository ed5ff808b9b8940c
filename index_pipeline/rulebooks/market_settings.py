"""The `prices` and `liquidity` sections: how prices, rates and traded values are taken."""

from typing import Annotated, Literal

from pydantic import Field

from index_pipeline.reference.action_types import ADJUSTMENTS
from index_pipeline.rulebooks.actions import AdjustmentName
from index_pipeline.rulebooks.field_types import RulebookSection

Decimals = Annotated[int, Field(ge=0, le=12)]


class Prices(RulebookSection):
    """How prices and rates are taken."""

    price_decimals: Decimals | None = None
    fx_decimals: Decimals | None = None
    """Decimals of each currency's rate in the index currency."""
    level_decimals: Decimals | None = None
    """Decimals of the published level. The unrounded one is carried on."""
    adjust_halted_for: list[AdjustmentName] = [
        str(each) for each in ADJUSTMENTS if each.definition.adjusts_halted_price
    ]
    """The actions that move the last close of a security that has not traded since."""
    amount_fx: Literal["previous_day", "ex_date"] = "previous_day"
    """The rate at which an amount in another currency becomes one in the quote currency."""


class Liquidity(RulebookSection):
    """What an average daily traded value is divided by."""

    sessions: Literal["all", "full"] = "all"
    """Whether early closes count."""
    from_listing_date: bool = True
    """Count sessions only from the listing date."""
