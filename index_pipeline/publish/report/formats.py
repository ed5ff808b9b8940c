"""How the pages write numbers, days and names. A missing figure is a dash."""

import datetime as dt
from collections.abc import Callable

_MISSING = "–"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SPELLINGS = {
    **{word.lower(): word for word in ("IaaS", "PaaS", "SaaS", "FactSet", "REITs")},
    **{word: word.upper() for word in ("adtv", "gics", "icb", "rbics", "reit", "us", "usd")},
}
_VARIANTS = {"price": "Price return", "gross": "Gross total return", "net": "Net total return"}


def fixed(value: float | None, decimals: int = 2, signed: bool = False) -> str:
    if value is None:
        return _MISSING
    digits = f"{abs(value):,.{decimals}f}"
    if not digits.strip("0."):
        return digits
    return ("−" if value < 0 else "+" * signed) + digits


def percent(value: float | None, decimals: int = 2, signed: bool = False) -> str:
    return _MISSING if value is None else fixed(value * 100, decimals, signed) + "%"


def compact(value: float | None) -> str:
    """As a rulebook writes it, with enough digits to tell a near miss from its threshold."""
    if value is None:
        return _MISSING
    for scale, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= scale:
            return f"{value / scale:,.5g}{letter}".replace("-", "−")
    return fixed(value, 0) if abs(value) >= 1e4 else f"{value:,.5g}".replace("-", "−")


def day(value: dt.date | None) -> str:
    if not value:
        return _MISSING
    return "\N{NO-BREAK SPACE}".join(map(str, (value.day, _MONTHS[value.month - 1], value.year)))


def moment(value: dt.datetime | str) -> str:
    time = dt.datetime.fromisoformat(str(value)).astimezone(dt.UTC)
    return f"{day(time)}, {time:%H:%M} UTC"


def words(name: str) -> str:
    """`saas_only` as 'SaaS only'."""
    return " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))


def heading(name: str) -> str:
    text = words(name)
    return text[:1].upper() + text[1:]


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def variant_name(variant: str) -> str:
    return _VARIANTS[variant]


FILTERS: dict[str, Callable[..., str]] = {
    function.__name__: function
    for function in (fixed, percent, compact, day, moment, words, heading, counted, variant_name)
}
