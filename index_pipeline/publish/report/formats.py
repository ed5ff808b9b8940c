"""How the pages write numbers, days and names. A missing figure is a dash."""

import datetime as dt
import re
from collections.abc import Callable
from typing import cast

from markupsafe import Markup, escape

from index_pipeline.analysis.causes import cause_in_words
from index_pipeline.common.findings.display import counts_by_code
from index_pipeline.common.formatting import counted
from index_pipeline.common.reference.terms import Variant

_MISSING = "–"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SPELLINGS = {
    **{word.lower(): word for word in ("IaaS", "PaaS", "SaaS", "FactSet", "REITs")},
    **{word: word.upper() for word in ("adtv", "gics", "icb", "rbics", "reit", "us", "usd")},
}
_VARIANTS: dict[str, str] = {
    Variant.PRICE: "Price return",
    Variant.GROSS: "Gross total return",
    Variant.NET: "Net total return",
}


def fixed(value: float | None, decimals: int = 2, signed: bool = False) -> str:
    """Write a number with fixed decimals and a typographic minus sign."""
    if value is None:
        return _MISSING
    digits = f"{abs(value):,.{decimals}f}"
    if not digits.strip("0."):
        return digits
    if value < 0:
        return f"−{digits}"
    return f"+{digits}" if signed else digits


def fixed_percent(value: float | None, decimals: int = 2, signed: bool = False) -> str:
    """Write a fraction as a percentage with fixed decimals, so that columns line up."""
    return _MISSING if value is None else fixed(value * 100, decimals, signed) + "%"


def five_digits(value: float | None) -> str:
    """Write about five digits, with M, B or T: enough to tell a near miss from its threshold."""
    if value is None:
        return _MISSING
    for scale, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= scale:
            return f"{value / scale:,.5g}{letter}".replace("-", "−")
    return fixed(value, 0) if abs(value) >= 1e4 else f"{value:,.5g}".replace("-", "−")


def measured(value: float, rule: str) -> str:
    """Write what a rule saw in the rule's own way: as a percentage, if its threshold is one."""
    return fixed_percent(value) if rule.endswith("%") else five_digits(value)


def cell(value: object) -> str:
    """Write a value of any of the user's columns."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dt.date):
        return day(value)
    return value if isinstance(value, str) else five_digits(cast(float | None, value))


def with_code(text: str | None) -> Markup:
    """Set what a message has between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text or ""))))


def day(value: dt.date | None) -> str:
    """Write a day as 15 Mar 2024."""
    if not value:
        return _MISSING
    return "\N{NO-BREAK SPACE}".join(map(str, (value.day, _MONTHS[value.month - 1], value.year)))


def moment(value: dt.datetime | str) -> str:
    """Write a day and time in UTC."""
    time = dt.datetime.fromisoformat(str(value)).astimezone(dt.UTC)
    return f"{day(time)}, {time:%H:%M} UTC"


def words(name: str) -> str:
    """`saas_only` as 'SaaS only'."""
    return " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))


def heading(name: str) -> str:
    """Write an identifier as words, with a capital first."""
    text = words(name)
    return text[:1].upper() + text[1:]


def variant_name(variant: str) -> str:
    """Give a variant's full name, such as Net total return."""
    return _VARIANTS[variant]


FILTERS: dict[str, Callable[..., str]] = {
    function.__name__: function
    for function in (
        fixed,
        fixed_percent,
        five_digits,
        cell,
        with_code,
        day,
        moment,
        words,
        heading,
        counted,
        variant_name,
        cause_in_words,
        counts_by_code,
    )
}
