"""The columns and lists that a rulebook may name, and the way it writes numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from index_pipeline.common.errors import did_you_mean
from index_pipeline.common.reference.exchanges import EXCHANGES, exchange_code
from index_pipeline.common.reference.iso_codes import CURRENCIES, country_code, currency_code
from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.common.schema.inputs import CLASSIFICATIONS, FUNDAMENTALS, SECURITIES
from index_pipeline.common.schema.table import Kind
from index_pipeline.rulebooks.editions import Reading
from index_pipeline.rulebooks.first_edition_columns import FIRST_EDITION_COLUMNS
from index_pipeline.rulebooks.plugins import StepCatalogue


class StandardColumn(NamedTuple):
    """Where one of the standard columns is found, and what it holds."""

    table: str
    kind: Kind


# The columns of the input tables that a rulebook may name without declaring them.
_STANDARD_COLUMNS = {
    column.name: StandardColumn(table.name, column.kind)
    for table in (FUNDAMENTALS, CLASSIFICATIONS, SECURITIES)
    for column in table.columns
    if column.name != "date"
}
# Those of the first edition. No rulebook may take one of these names for a column of its own.
INPUT_COLUMNS = {
    name: column for name, column in _STANDARD_COLUMNS.items() if name in FIRST_EDITION_COLUMNS
}
# Those added since. A rulebook may already have its own of that name, which then goes first.
ADDED_COLUMNS = {
    name: column for name, column in _STANDARD_COLUMNS.items() if name not in INPUT_COLUMNS
}
_FRACTIONS = {
    column.name
    for table in (FUNDAMENTALS, CLASSIFICATIONS, SECURITIES)
    for column in table.columns
    if column.bound == "fraction"
}
_COUNTRY_COLUMNS = ("country_listing", "country_incorporation", "country_domicile")
# What the SQL models measure, with the input columns behind each.
MEASURES = {
    "price": (),
    "market_cap": ("shares_outstanding",),
    "float_market_cap": ("shares_outstanding", "free_float"),
    "company_market_cap": ("shares_outstanding", "issuer_id", "security_type"),
}
# The columns that every review has, whatever the data hold.
ALWAYS_KNOWN: dict[str, Kind] = {"incumbent": "flag", "fx": "number"}
# A member's weight at a close. It came later, so a rulebook's own column goes first.
HELD_WEIGHT = "held_weight"
# The measures of trading, such as adtv_3m. The groups are the measure and its months.
LIQUIDITY = re.compile(r"(adtv|days_traded)_([1-9]\d?)m")
# The measures of shares traded. They came later, so a rulebook's own column goes first.
VOLUME = re.compile(r"(volume|least_monthly_volume)_([1-9]\d?)m")
_USUAL_WINDOWS = ("adtv_3m", "adtv_6m", "days_traded_6m", "volume_3m", "least_monthly_volume_6m")
# The columns of prices, which a rule reads through a measure.
_INSTEAD_OF = {
    "close": "Use 'price', the last close in the index currency.",
    "volume": "Use a window of it, such as volume_3m or least_monthly_volume_6m.",
}

_NUMBER = re.compile(r"([-+]?\d[\d_]*\.?\d*(?:[eE][-+]?\d{1,2})?)\s*(%|K|M|B|T)?")
_SCALES = {None: "1", "%": "0.01", "K": "1e3", "M": "1e6", "B": "1e9", "T": "1e12"}


@lru_cache(1024)  # every rulebook has the default tax rates
def parse_number(text: str) -> float:
    """Read a number such as 4.5%, 500M or 100_000, as the nearest float to the decimal meant."""
    match = _NUMBER.fullmatch(text.strip())
    if not match:
        raise ValueError(f"'{text}' is not a number. Write it like 0.045, 4.5%, 500M or 1B.")
    return float(Decimal(match[1].replace("_", "")) * Decimal(_SCALES[match[2]]))


def is_constant(operand: str) -> bool:
    """Tell whether a formula's operand is a number, and not the name of a column."""
    return _NUMBER.fullmatch(operand) is not None


def is_converted(column: str) -> bool:
    """Tell whether a column is a measure in the index currency, which needs an FX rate."""
    liquidity = LIQUIDITY.fullmatch(column)
    return column in MEASURES or (liquidity is not None and liquidity[1] == "adtv")


def holds_codes(column: str) -> bool:
    """Tell whether a column is a standard one of types, exchanges, currencies or countries."""
    return column in ("security_type", "exchange", "currency", *_COUNTRY_COLUMNS)


@lru_cache(1024)
def check_code(column: str, value: str) -> None:
    """Refuse a value that a column of types, exchanges, currencies or countries cannot hold.

    The data hold only standard codes, so a rule with any other would silently match nothing.
    """
    known: Collection[str] = ()
    if column == "security_type":
        expected = "a security type"
        known = [security_type.value for security_type in SecurityType]
        code = value.lower() if value.lower() in known else None
    elif column == "exchange":
        expected = "an exchange's MIC"
        known = EXCHANGES
        code = exchange_code(value)
    elif column == "currency":
        expected = "a currency code"
        known = sorted(CURRENCIES)
        code = currency_code(value)
    elif column in _COUNTRY_COLUMNS:
        expected = "a two-letter country code"
        code = country_code(value)
    else:
        return
    if (code or "").lower() != value.lower():
        hint = f" Did you mean '{code}'?" if code else did_you_mean(value, known)
        raise ValueError(f"'{value}' is not {expected}.{hint}")


@dataclass
class RulebookVocabulary:
    """The columns, lists and Python steps that one rulebook may name, and those it uses."""

    own_columns: dict[str, Kind] = field(default_factory=dict)
    lists: dict[str, tuple[str, ...]] = field(default_factory=dict)
    used: dict[str, Kind] = field(default_factory=dict)
    # For a derived column that copies values: the column that it copies them from.
    copied_from: dict[str, str] = field(default_factory=dict)
    # The first edition reads text in conditions more loosely, and a stored rulebook must still.
    reading: Reading = field(default_factory=Reading)
    index_id: str = ""
    steps: StepCatalogue = field(default_factory=StepCatalogue)

    def kind_of(self, name: str) -> Kind | None:
        """Look up what a column holds, or None if there is no such column."""
        if name in self.own_columns:
            return self.own_columns[name]
        if name in (*MEASURES, HELD_WEIGHT) or LIQUIDITY.fullmatch(name) or VOLUME.fullmatch(name):
            return "number"
        if name in ALWAYS_KNOWN:
            return ALWAYS_KNOWN[name]
        return _STANDARD_COLUMNS[name].kind if name in _STANDARD_COLUMNS else None

    def is_fraction(self, name: str) -> bool:
        """Tell whether a column is a standard one, or a measure, that runs from 0 to 1."""
        liquidity = LIQUIDITY.fullmatch(name)
        if liquidity:
            return liquidity[1] == "days_traded"
        return name in (*_FRACTIONS, HELD_WEIGHT) and name not in self.own_columns

    def use(self, name: str, *kinds: Kind) -> Kind:
        """Note that a rule reads a column, and give its kind.

        Raises ValueError if the column is unknown, or is of none of the `kinds` given.
        """
        if name in _INSTEAD_OF:
            raise ValueError(f"A rule cannot read '{name}'. {_INSTEAD_OF[name]}")
        kind = self.kind_of(name)
        if kind is None:
            known = [*self.own_columns, *MEASURES, *_STANDARD_COLUMNS, *ALWAYS_KNOWN, HELD_WEIGHT]
            hint = did_you_mean(name, [*known, *_USUAL_WINDOWS])
            raise ValueError(
                f"Unknown column '{name}'.{hint} A column of your own is declared under 'inputs'."
            )
        if kinds and kind not in kinds:
            raise ValueError(f"'{name}' is a {kind} column; this needs a {' or '.join(kinds)}.")
        self.used[name] = kind
        return kind

    def list_named(self, name: str) -> tuple[str, ...]:
        """Look up the values of a named list. Raises ValueError if there is no such list."""
        if name not in self.lists:
            raise ValueError(
                f"Unknown list '{name}'.{did_you_mean(name, self.lists)} "
                "Define it under 'lists', or write the values in [brackets]."
            )
        return self.lists[name]
