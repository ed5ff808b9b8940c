"""What can be wrong with an index that is calculated from the levels of others."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class DerivedCode(FindingCode):
    """Derived indices.

    These concern an index with `of` in its rulebook: see [derived indices](derived-indices.md).
    """

    PARENT_STOPPED = error(
        "A parent index is stopped, has ended, or is not published up to the day"
    )
    PARENT_LATE = error(
        "An outside parent's levels in `series` end before the day. Accepting it carries the "
        "last level into that day",
        can_be_accepted=True,
    )
    NO_PARENT_LEVEL = error(
        "A parent is unknown, begins too late, or has a level that cannot be used"
    )
    PARENT_JUMP = error(
        "An outside parent's level is over 1.5 times off the one before", can_be_accepted=True
    )
    STALE_PARENT = warning(
        "An outside parent's level is carried for a calculation day, or for "
        "`checks.stale_price_sessions`"
    )
    NO_CASH_RATE = error("`series` has no fixing of the cash rate for a day")
    CASH_RATE_IN_PERCENT = error(
        "A fixing of the cash rate is 100% a year or more, so it is probably not a fraction",
        can_be_accepted=True,
    )
    STALE_CASH_RATE = warning(
        "A fixing of the cash rate is a day older than the one that is due, or "
        "`checks.stale_rate_days`"
    )
    CANNOT_HEDGE = error(
        "The currencies of a hedged index's parents cannot be known, or none can be foreign"
    )
    NO_FORWARD = error("`fx` has no `forward_1m` on or before a day, for a currency that is hedged")
    FAR_FORWARD = error(
        "A forward rate is over 5% from its spot, or that premium moves by over 1% in a day",
        can_be_accepted=True,
    )
    STALE_FORWARD = warning(
        "A forward's premium over spot is carried for a day, or for `checks.stale_rate_days`"
    )
    LEVEL_AT_ZERO = warning("The index has lost all its value, and stays at zero")
    EXTENDS_OTHER_CURRENCY = warning(
        "A rulebook `extends` one in another currency, which makes a different index and not "
        "a currency variant"
    )
