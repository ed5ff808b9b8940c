"""What can be wrong with an index that is calculated from the levels of others."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class DerivedCode(FindingCode):
    """Derived indices."""

    PARENT_STOPPED = error(
        "A parent index is stopped, has ended, or is not published up to the day"
    )
    PARENT_LATE = error(
        "An outside parent's levels end before the day. Accepting this carries the last one",
        can_be_accepted=True,
    )
    NO_PARENT_LEVEL = error(
        "A parent is unknown, begins too late, or has a level that cannot be used"
    )
    PARENT_JUMP = error(
        "An outside parent's level is over 1.5 times off the one before, or moves over 15% and ten "
        "usual days. With under five earlier moves, 15% warns",
        can_be_accepted=True,
    )
    STALE_PARENT = STALE_FORWARD = STALE_CASH_RATE = warning(
        "An outside parent's level, a forward's premium or the cash rate is a day older than is "
        "due. `checks.stale_price_sessions` sets that limit for a level, and "
        "`checks.stale_rate_days` for the others"
    )
    NO_CASH_RATE = NO_FORWARD = error(
        "`series` has no cash rate for a day, or `fx` has no `forward_1m` for a hedged currency"
    )
    CASH_RATE_IN_PERCENT = error(
        "The cash rate is outside -2% to 25% a year, so it may not be a fraction. The top is 100% "
        "for an index in ARS, BRL, EGP, GHS, NGN, RUB, TRY or UAH",
        can_be_accepted=True,
    )
    HIGH_CASH_RATE = warning(
        "The cash rate is 8% or more, after 1998, for an index in AUD, CAD, CHF, DKK, EUR, GBP, "
        "JPY, SEK, SGD or USD"
    )
    PERCENT_SIGN_MISSING = error(
        "`fee.rate` or `cash.spread` is 0.25 or more, with no % sign. From 0.1 it warns",
        can_be_accepted=True,
    )
    CANNOT_HEDGE = error("The parents' currencies cannot be known, or none can be foreign")
    FAR_FORWARD = error(
        "A forward rate is over 5% from its spot, or that premium moves by over 1% in a day",
        can_be_accepted=True,
    )
    LEVEL_AT_ZERO = warning("The index has lost all its value, and stays at zero")
    PARENTS_LACK_DIVIDENDS = warning("A gross or net index has only price variants as its parents")
    OWN_KEY_AMENDED = warning(
        "An amendment that a rulebook inherits by `extends` replaces one of its own settings"
    )
    EXTENDS_OTHER_CURRENCY = warning(
        "A rulebook `extends` one in another currency, which makes no currency variant"
    )
