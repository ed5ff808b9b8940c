"""The columns and lists that a rulebook may name, and the way it writes numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal

from index_pipeline.common.errors import did_you_mean
from index_pipeline.reference.exchanges import EXCHANGES, exchange_code
from index_pipeline.reference.iso_codes import CURRENCIES, country_code, currency_code
from index_pipeline.reference.terms import SecurityType
from index_pipeline.schema.inputs import CLASSIFICATIONS, FUNDAMENTALS, SECURITIES
from index_pipeline.schema.table import Kind

# The input table that each of the contract's columns comes from.
INPUT_COLUMNS = {
    column.name: (table.name, column.kind)
    for table in (FUNDAMENTALS, CLASSIFICATIONS, SECURITIES)
    for column in table.columns
    if column.name != "date"
}
# What the SQL models measure, with the input columns behind each.
MEASURES = {
    "price": (),
    "market_cap": ("shares_outstanding",),
    "float_market_cap": ("shares_outstanding", "free_float"),
    "company_market_cap": ("shares_outstanding", "issuer_id", "security_type"),
}
LIQUIDITY = re.compile(r"(adtv|days_traded)_([1-9]\d?)m")

_NUMBER = re.compile(r"([-+]?\d[\d_]*\.?\d*(?:[eE][-+]?\d{1,2})?)\s*(%|K|M|B|T)?")
_SCALES = {None: "1", "%": "0.01", "K": "1e3", "M": "1e6", "B": "1e9", "T": "1e12"}


def parse_number(text: str) -> float:
    """4.5%, 500M or 100_000, as the nearest float to the decimal meant."""
    match = _NUMBER.fullmatch(text.strip())
    if not match:
        raise ValueError(f"'{text}' is not a number. Write it like 0.045, 4.5%, 500M or 1B.")
    return float(Decimal(match[1].replace("_", "")) * Decimal(_SCALES[match[2]]))


def check_code(column: str, value: str) -> None:
    """The data hold only proper codes, so any other would silently match nothing."""
    known: Collection[str] = ()
    if column == "security_type":
        what, known = "a security type", tuple(SecurityType)
        code = value.lower() if value.lower() in known else None
    elif column == "exchange":
        what, code, known = "an exchange's MIC", exchange_code(value), EXCHANGES
    elif column == "currency":
        what, code, known = "a currency code", currency_code(value), sorted(CURRENCIES)
    elif column in INPUT_COLUMNS and column.startswith("country_"):
        what, code = "a two-letter country code", country_code(value)
    else:
        return
    if (code or "").lower() != value.lower():
        hint = f" Did you mean '{code}'?" if code else did_you_mean(value, known)
        raise ValueError(f"'{value}' is not {what}.{hint}")


@dataclass
class Vocabulary:
    """The names in scope while a rulebook is read. It notes which of them are used."""

    own_columns: dict[str, Kind] = field(default_factory=dict)
    lists: dict[str, tuple[str, ...]] = field(default_factory=dict)
    used: dict[str, Kind] = field(default_factory=dict)
    like: dict[str, str] = field(default_factory=dict)  # whose values a derived column takes

    def kind_of(self, name: str) -> Kind | None:
        if name in self.own_columns:
            return self.own_columns[name]
        if name in MEASURES or LIQUIDITY.fullmatch(name):
            return "number"
        if name == "incumbent":
            return "flag"
        return INPUT_COLUMNS[name][1] if name in INPUT_COLUMNS else None

    def use(self, name: str, *kinds: Kind) -> Kind:
        kind = self.kind_of(name)
        if kind is None:
            known = [*self.own_columns, *MEASURES, *INPUT_COLUMNS, "incumbent"]
            hint = did_you_mean(name, [*known, "adtv_3m", "adtv_6m", "days_traded_6m"])
            raise ValueError(
                f"Unknown column '{name}'.{hint} A column of your own is declared under 'inputs'."
            )
        if kinds and kind not in kinds:
            raise ValueError(f"'{name}' is a {kind} column; this needs a {' or '.join(kinds)}.")
        self.used[name] = kind
        return kind

    def list_named(self, name: str) -> tuple[str, ...]:
        if name not in self.lists:
            raise ValueError(
                f"Unknown list '{name}'.{did_you_mean(name, self.lists)} "
                "Define it under 'lists', or write the values in [brackets]."
            )
        return self.lists[name]
