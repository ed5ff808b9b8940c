"""Reads the text that a condition compares a column with: one value, or several in brackets."""

import re

ANY_VALUE = "*"
_EXCEPTION = "not "

_QUOTED = re.compile(r""""([^"]*)"|'([^']*)'""")
# An apostrophe inside a word, as in Women's Apparel, opens no quotation.
_BARE = r"""[^\s,\[\]"'][^,\[\]"]*"""
_ITEM = re.compile(rf"\s*(?:{_QUOTED.pattern}|({_BARE}))\s*(?:,|$)")


def quoted_value(text: str) -> str | None:
    """Give what stands between the quotation marks, or None if `text` is not one quotation."""
    match = _QUOTED.fullmatch(text)
    return text[1:-1] if match else None


def values_in_brackets(text: str) -> tuple[str, ...]:
    """Read a list such as `["Oil, Gas and Coal", Tobacco]`. Raises ValueError if it is not one."""
    rest = text[1:-1].strip()
    values = []
    while rest:
        match = _ITEM.match(rest)
        if not match:
            raise ValueError(
                f"Cannot read the list {text} from '{rest}' on. Separate values with commas, and "
                "put a value that has a comma or a bracket in quotation marks. To join tests, "
                "write a list of tests that must all hold, or {any: [...]} if one is enough."
            )
        double_quoted, single_quoted, bare = match.groups()
        values.append(bare.strip() if bare else double_quoted or single_quoted or "")
        rest = rest[match.end() :].strip()
    return tuple(values)


def first_edition_value(text: str) -> str:
    """Read one value as the first edition did, which drops any quotation marks at its ends."""
    return text.strip().strip("'\"")


def first_edition_values(text: str) -> tuple[str, ...]:
    """Read a list as the first edition did, which splits at every comma, even a quoted one."""
    return tuple(first_edition_value(value) for value in text[1:-1].split(","))


def named_values(values: tuple[str, ...]) -> tuple[str, ...]:
    """List the values that a list names. With "*" in it, those are its exceptions: `not OTCM`."""
    if ANY_VALUE not in values:
        return values
    return tuple(value.removeprefix(_EXCEPTION) for value in values if value != ANY_VALUE)


def exceptions(values: tuple[str, ...]) -> tuple[str, ...]:
    """List the values that a list with "*" in it does not match."""
    return tuple(value.removeprefix(_EXCEPTION) for value in values if value.startswith(_EXCEPTION))


def is_listed_in(value: str, values: tuple[str, ...]) -> bool:
    """Tell whether a list matches one value. Case does not count."""
    if ANY_VALUE in values:
        return not is_listed_in(value, exceptions(values))
    return value.lower() in map(str.lower, values)
