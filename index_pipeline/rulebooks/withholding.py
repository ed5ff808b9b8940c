"""A rulebook's default tax rates, which can change over time."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from index_pipeline.rulebooks.field_types import Fraction, RulebookSection, as_fraction


class DatedRate(RulebookSection):
    """A country's rate from a day on."""

    rate: Fraction
    """The part of a dividend that is withheld."""
    since: Annotated[dt.date, Field(alias="from")] = dt.date.min
    """The first ex-date that it holds for; by default, always."""


def _one_or_dated(written: object, validate: ValidatorFunctionWrapHandler) -> object:
    """A fault in a single rate is told as that, and not also as a fault of a list."""
    return validate(written) if isinstance(written, list) else as_fraction(written)


CountryRates = Annotated[Fraction | list[DatedRate], WrapValidator(_one_or_dated)]


def rate_on(rates: float | Sequence[DatedRate], day: dt.date) -> float | None:
    """Look up the rate of an ex-date. None if no rate holds so early."""
    if not isinstance(rates, Sequence):
        return rates
    in_force = [each for each in rates if each.since <= day]
    return max(in_force, key=lambda each: each.since).rate if in_force else None
