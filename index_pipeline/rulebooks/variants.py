"""The `variants` section: an index's price, gross and net versions, and their bases."""

import datetime as dt
import re
from typing import Annotated

from pydantic import Field, field_validator

from index_pipeline.common.reference.terms import Variant
from index_pipeline.rulebooks.field_types import RulebookSection, one_of

# As plain strings, in the order in which variants are calculated and shown.
VARIANTS = tuple(variant.value for variant in Variant)

# The keys by which a variant is known outside. No other index may carry the same.
IDENTIFIERS = ("symbol", "isin", "ric")

_SYMBOL = re.compile(r"[A-Za-z0-9.^](?:[A-Za-z0-9 .:/^&+_-]{0,38}[A-Za-z0-9])?")
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]")
_RIC = re.compile(r"[A-Za-z0-9.][A-Za-z0-9.=#^_-]{0,31}")

VariantName = Annotated[str, one_of(Variant)]


class VariantBase(RulebookSection):
    """The level and the day at which a variant starts, and the codes by which it is known."""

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

    @field_validator("symbol")
    @classmethod
    def _is_a_symbol(cls, symbol: str | None) -> str | None:
        if symbol is not None and not _SYMBOL.fullmatch(symbol):
            raise ValueError(
                f"'{symbol}' is not a symbol. Write up to 40 letters and digits, with spaces or "
                ". : / ^ & + _ - between them."
            )
        return symbol

    @field_validator("isin")
    @classmethod
    def _is_an_isin(cls, written: str | None) -> str | None:
        if written is None:
            return None
        isin = written.upper()
        if not _ISIN.fullmatch(isin):
            raise ValueError(
                f"'{written}' is not an ISIN, which has two letters, nine letters or digits, and "
                "a check digit."
            )
        if not _has_right_check_digit(isin):
            raise ValueError(f"'{written}' fails the ISIN's check digit, so it has a typing error.")
        return isin

    @field_validator("ric")
    @classmethod
    def _is_a_ric(cls, ric: str | None) -> str | None:
        if ric is not None and not _RIC.fullmatch(ric):
            raise ValueError(f"'{ric}' is not a RIC. Write it like .SPX, with no spaces.")
        return ric


def _has_right_check_digit(isin: str) -> bool:
    """Apply Luhn's test to an ISIN, whose letters stand for the numbers 10 to 35."""
    digits = [int(digit) for character in isin for digit in str(int(character, 36))]
    from_the_right = digits[::-1]
    doubled = [sum(divmod(2 * digit, 10)) for digit in from_the_right[1::2]]
    return (sum(from_the_right[::2]) + sum(doubled)) % 10 == 0
