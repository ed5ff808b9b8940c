"""The `variants` section: an index's price, gross and net versions, and their bases."""

import datetime as dt

from pydantic import Field

from index_pipeline.rulebooks.field_types import RulebookSection

VARIANTS = ("price", "gross", "net")


class VariantBase(RulebookSection):
    base_value: float = Field(gt=0, allow_inf_nan=False)
    base_date: dt.date | None = None
    """Without one, the index starts at the first review that the data cover."""
