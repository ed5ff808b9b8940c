"""Where a vendor's row and the folder's differ, and whether that matters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from index_pipeline.common.arrow import Row
from index_pipeline.sources.vendors.data_folder.recorded_actions import TERM_TOLERANCE
from index_pipeline.sources.vendors.data_folder.writer import RowKey, cell_text, describe_key

# Downloads of one history differ in their last digits.
_TOLERANCE = {
    "close": 1e-5,
    "volume": 1e-5,
    "amount": TERM_TOLERANCE,
    "ratio": TERM_TOLERANCE,
    "usd_per_unit": 1e-9,
    "value": 1e-12,
}
# In these the folder is right by default: they move no level, or the user has chosen them.
_NEVER_STOPS = ("volume", "name", "security_type", "ticker", "isin", "sector", "country_domicile")
KEEP_OR_REPLACE = [["--keep"], ["--replace"]]


class OnConflict(StrEnum):
    """What to do where the folder holds another value than the vendor gives."""

    STOP = "stop"
    KEEP = "keep"
    REPLACE = "replace"


@dataclass(frozen=True)
class ValueConflict:
    """A cell in which the folder and the vendor disagree."""

    key: RowKey
    column: str
    old: Any
    new: Any

    def __str__(self) -> str:
        key = describe_key(self.key)
        old = cell_text(self.old) or "blank"
        return f"{key}: {self.column} is {old}, and would become {cell_text(self.new)}"


def is_slight(conflict: ValueConflict) -> bool:
    """Tell whether a difference from the folder is too small or harmless to refuse a file."""
    if conflict.column == "close":  # vendors round to the cent in different ways
        return math.isclose(conflict.old, conflict.new, rel_tol=1e-4)
    if conflict.column == "value":  # a level, and the same one rounded to the cent
        is_rounding = abs(conflict.old - conflict.new) <= 0.005
        return is_rounding and math.isclose(conflict.old, conflict.new, rel_tol=1e-4)
    return conflict.column in _NEVER_STOPS


def differences(key: RowKey, old: Row, new: Row) -> Iterator[ValueConflict]:
    """Go through the columns in which both rows have a value, and more than rounding apart."""
    for column, value in new.items():
        was = old.get(column)
        if value is None or was is None or cell_text(was) == cell_text(value):
            continue
        if column not in _TOLERANCE or not math.isclose(was, value, rel_tol=_TOLERANCE[column]):
            yield ValueConflict(key, column, was, value)
