"""Codes of currencies and countries, and the usual names for them. Cheap to import.

currencies.csv lists ISO 4217, with offshore CNH and the withdrawn codes that price histories still
hold. countries.csv lists ISO 3166-1 and Kosovo. Countries' English names come from the time zone
database, and countries.csv adds others.
"""

import re
import unicodedata
from functools import cache
from importlib import resources
from typing import TypeVar

from index_pipeline.common.reference.csv_lists import read_list, split_names

_Code = TypeVar("_Code", str, str | None)

# Quote currencies that are a fixed part of another. `units_per_major` says which part.
MINOR_UNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "KWF": "KWD"}
_THOUSANDTHS = ("KWF",)  # Kuwait's fils; the others are hundredths
CURRENCIES = frozenset(row["code"] for row in read_list("currencies.csv")).union(MINOR_UNITS)

# Vendors mark a minor unit by a small letter, so these are matched before case is ignored.
_MINOR_UNIT_SPELLINGS = {"GBp": "GBX", "ZAr": "ZAC", "ILs": "ILA", "KWd": "KWF"}
_CURRENCY_NAMES = {
    "pence": "GBX",
    "gbpence": "GBX",
    "zax": "ZAC",
    "euro": "EUR",
    "usdollar": "USD",
    "rmb": "CNY",
    "yen": "JPY",
}
_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD TWD MXN BRL CLP COP ARS BMD",
    "R$": "BRL",
    "NT$": "TWD",
    "€": "EUR",
    "£": "GBP EGP",
    "p": "GBX",
    "¥": "JPY CNY CNH",
    "\uffe5": "JPY CNY CNH",
    "円": "JPY",
    "₩": "KRW",
    "₪": "ILS",
    "₹": "INR",
    "Rs": "INR PKR LKR",
    "kr": "SEK NOK DKK ISK",
    "zł": "PLN",
    "Fr": "CHF",
}


def major_unit(currency: _Code) -> str | _Code:
    """GBP for pence, and any other currency as it is."""
    return MINOR_UNITS.get(currency or "", currency)


def units_per_major(currency: str) -> int:
    """How many of a quote currency make one of its major: 100 for GBX, 1000 for KWF, 1 for GBP."""
    if currency not in MINOR_UNITS:
        return 1
    return 1000 if currency in _THOUSANDTHS else 100


def currency_code(text: str) -> str | None:
    """The currency that a code or a usual name stands for, or None if it is unknown."""
    if text in _MINOR_UNIT_SPELLINGS:
        return _MINOR_UNIT_SPELLINGS[text]
    if text.upper() in CURRENCIES:
        return text.upper()
    return "EUR" if text == "€" else _CURRENCY_NAMES.get(_letters(text))


def country_code(text: str) -> str | None:
    """The alpha-2 code for a country's code or name, or None if it is unknown."""
    return _country_by_spelling().get(_letters(text))


def country_name(code: str) -> str:
    """The English name to show for an alpha-2 code. A code without a name is shown as it is."""
    return _shown_names().get(code, code)


@cache
def _tzdata_names() -> dict[str, str]:
    listing = resources.files("tzdata").joinpath("zoneinfo/iso3166.tab").read_text("utf-8")
    return dict(line.split("\t") for line in listing.splitlines() if not line.startswith("#"))


@cache
def _shown_names() -> dict[str, str]:
    rows = read_list("countries.csv")
    preferred = {row["alpha_2"]: row["preferred_name"] for row in rows if row["preferred_name"]}
    return _tzdata_names() | preferred


@cache
def _country_by_spelling() -> dict[str, str]:
    known = {_letters(name): code for code, name in _tzdata_names().items()}
    for row in read_list("countries.csv"):
        code = row["alpha_2"]
        spellings = (code, row["alpha_3"], row["preferred_name"], *split_names(row["other_names"]))
        known |= {_letters(spelling): code for spelling in spellings if spelling}
    return known


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFD", text.lower().replace("&", "and")))


def sign_fits(sign: str, currency: str) -> bool:
    """Whether an amount that is written with this sign or code can be in this currency."""
    sign = sign.removesuffix(".")
    if code := currency_code(sign):
        return code == currency
    if sign in _SIGNS:
        return currency in _SIGNS[sign].split()
    if sign[-1] in _SIGNS:  # such as C$ and HK$
        return sign_fits(sign[-1], currency) and sign[0] == currency[0]
    return not any(currency in listed for listed in _SIGNS.values())
