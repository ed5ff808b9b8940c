"""The `variants` section: an index's price, gross and net versions, and their bases."""

import datetime as dt
from typing import TYPE_CHECKING

from pydantic import Field

from index_pipeline.reference.terms import Variant
from index_pipeline.rulebooks.field_types import RulebookSection, one_of

# As plain strings, in the order in which variants are calculated and shown.
VARIANTS = tuple(variant.value for variant in Variant)

if TYPE_CHECKING:
    VariantName = str
else:
    VariantName = one_of(Variant)


class VariantBase(RulebookSection):
    """The level and the day at which a variant starts."""

    base_value: float = Field(gt=0, allow_inf_nan=False)
    """The level on the base date."""
    base_date: dt.date | None = None
    """The first day; by default that of the first review that the data cover."""
    symbol: str | None = None
    """The variant's ticker."""
    isin: str | None = None
    """Its ISIN."""
    ric: str | None = None
    """Its Reuters instrument code."""
