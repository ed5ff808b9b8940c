"""The closed sets of words that several packages share. Their values are stored in tables."""

from enum import StrEnum


class Variant(StrEnum):
    """What a level does with ordinary dividends."""

    PRICE = "price"  # leaves them out
    GROSS = "gross"  # reinvests them in full
    NET = "net"  # reinvests them after withholding tax


class SecurityType(StrEnum):
    """The kind of a listing."""

    COMMON = "common"
    ORDINARY = "ordinary"
    ADR = "adr"
    GDR = "gdr"
    PREFERRED = "preferred"
    ETF = "etf"
    CEF = "cef"


class DecisionType(StrEnum):
    """What an index committee can decide about a security."""

    EXCLUDE = "exclude"
    REMOVE = "remove"
    REPLACE = "replace"
    INCLUDE = "include"
    READMIT = "readmit"
    ADD = "add"


class SessionStatus(StrEnum):
    """What an exchange does on a day."""

    CLOSED = "closed"
    EARLY_CLOSE = "early_close"
    OPEN = "open"


class ActionStatus(StrEnum):
    """Whether a corporate action is to happen."""

    EXPECTED = "expected"
    CONFIRMED = "confirmed"
    UPDATED = "updated"
    CANCELLED = "cancelled"  # withdraws it; all the others are live


class ReviewKind(StrEnum):
    """Why a review is held."""

    SCHEDULED = "scheduled"
    TOP_UP = "top_up"  # exits left too few members
    FLAG_CHANGE = "flag_change"  # the flag that defines membership changed
    GIVEN = "given"  # someone else chose the holdings


class SelectionStatus(StrEnum):
    """What a selection decided about a security."""

    PICKED = "picked"
    RESERVE = "reserve"
    OUT = "out"


class Moment(StrEnum):
    """When in a calculation day a change is made."""

    OPEN = "open"  # before the open, at the previous close's prices
    CLOSE = "close"  # after the close, at its prices
