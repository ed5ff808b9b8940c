"""Recognises a vendor's layout by a file's whole header. The layouts are in layouts.yaml."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from index_pipeline.common.yaml_loader import load_yaml
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.files.grid import CloseBasis
from index_pipeline.sources.vendors.files.price_fields import (
    ColumnHeader,
    PriceField,
    meaning_of,
    parse_header,
)

# What pandas and R write above a column of row numbers.
_ROW_NUMBERS = re.compile(r"|unnamed\d+|index|none")


class Clue(StrEnum):
    """Something beside the header that a file must show, where the header alone is a common one."""

    BLOOMBERG_TICKER = "bloomberg_ticker"
    DOLLAR_SIGNS = "dollar_signs"
    STOOQ_NAME = "stooq_name"
    SYMBOL_ROW = "symbol_row"  # labelled as pandas labels it
    SINGLE_PRECISION = "single_precision"


class Listings(StrEnum):
    """What a symbol without a suffix says of the listing's country."""

    ANYWHERE = "anywhere"
    SUFFIXED = "suffixed"  # all outside the US have a suffix
    AMERICAN = "american"  # the vendor has no others


@dataclass(frozen=True)
class VendorLayout:
    """One way in which a vendor lays out a price history or a list of actions."""

    __pydantic_config__: ClassVar[Any] = {"extra": "forbid"}

    vendor: str
    closes: CloseBasis

    # How it is recognised.
    header: tuple[str, ...] = ()  # the file has all of these,
    may_have: tuple[str, ...] = ()  # and none but these besides,
    any_other_columns: bool = False  # unless the vendor lets its users choose columns
    spelled_exactly: tuple[str, ...] = ()
    clue: Clue | None = None

    # What its columns and rows hold.
    fields: dict[PriceField, str] = field(default_factory=dict)  # in place of the usual headers
    keep_rows: dict[str, tuple[str, ...]] = field(default_factory=dict)  # header: values
    action_types: dict[str, PriceField] = field(default_factory=dict)  # in a list of actions
    harmless_actions: tuple[str, ...] = ()  # those of the list that move no level
    warns_of: tuple[str, ...] = ()  # columns that can move a level, and are not imported
    exit_marks: tuple[str, ...] = ()  # the values of the field exit_mark that tell of an exit

    # How its numbers are meant.
    split_adjusted: tuple[PriceField, ...] = ()  # although the closes are as traded
    may_be_split_adjusted: bool = False  # then the closes around a split decide
    reinvests_at_close: bool = False  # else it adjusts by 1 − dividend / previous close
    negative_is_midpoint: bool = False  # of bid and ask, on a day without a trade
    row_per_distribution: bool = False  # so that a day with two has two rows
    price_factors: tuple[str, ...] = ()  # columns that show a spin-off as they show a split
    shares_unit: int = 1  # how many shares a share count of 1 stands for
    volume_unit: int = 1  # the same for a volume, unless a traded value tells
    month_first: bool = False
    nanoseconds_in: str | None = None  # dates count from 1970, and are days in this time zone

    # What its symbols mean.
    listings: Listings = Listings.ANYWHERE
    symbols_are_rics: bool = False
    exchange: str | None = None  # the MIC, if the vendor is an exchange
    exchanges: dict[str, str] = field(default_factory=dict)  # the MIC for each of its codes

    def __post_init__(self) -> None:
        if self.closes.is_adjusted and self.any_other_columns:
            raise ValueError(f"{self.vendor}: only a whole header may have adjustments undone.")

    def fits(self, names: Collection[str]) -> bool:
        """Tell whether a file's normalised headers are those of this layout."""
        if not all(any(is_among(name, [wanted]) for name in names) for wanted in self.header):
            return False
        return self.any_other_columns or all(map(self.expects, names))

    def expects(self, name: str) -> bool:
        """Tell whether a normalised header is one that this layout lists, or any file may have."""
        if _ROW_NUMBERS.fullmatch(name) or meaning_of(name) in (PriceField.DATE, PriceField.SYMBOL):
            return True
        return is_among(name, (*self.header, *self.may_have, *self.fields.values()))

    def describe(self, usual: ColumnHeader) -> ColumnHeader:
        """Give a column the meaning that this layout has for it, in place of its usual one."""
        if usual.rank < 0:
            return usual  # --map has named it
        for meaning, headers in self.fields.items():
            names = _alternatives(headers)
            if usual.name in names:
                return usual._replace(meaning=meaning, rank=names.index(usual.name))
        return ColumnHeader(usual.name) if usual.meaning in self.fields else usual


UNKNOWN_LAYOUT = VendorLayout("an unknown vendor", CloseBasis.UNKNOWN, any_other_columns=True)


@cache
def layouts() -> tuple[VendorLayout, ...]:
    """Load the declared layouts, in the order in which they are tried."""
    import pydantic  # slow to import

    entries = load_yaml(Path(__file__).with_name("layouts.yaml"))
    return pydantic.TypeAdapter(tuple[VendorLayout, ...]).validate_python(entries)


def layout_with_own_headers(cells: list[str]) -> VendorLayout | None:
    """Find the layout that names its own columns, of which this row is the header."""
    names = {parse_header(cell).name for cell in cells}
    return next((layout for layout in layouts() if layout.fields and layout.fits(names)), None)


def is_among(name: str, headers: Iterable[str]) -> bool:
    """Tell whether a normalised name is one of these headers, as layouts.yaml writes them."""
    return any(fnmatchcase(name, each) for header in headers for each in _alternatives(header))


@cache
def _alternatives(header: str) -> list[str]:
    return ["*".join(map(normalise_header, each.split("*"))) for each in header.split("|")]
