"""What the checks across rows and tables find."""

from index_pipeline.findings.code import FindingCode, error, warning


class MarketCode(FindingCode):
    """Market checks.

    These compare rows and tables with each other. An error that can be accepted stops only an
    index that holds the security, has picked it for a coming rebalance, or uses the rate.
    Elsewhere it is a warning.
    """

    CONFLICTING_ROWS = (
        "conflicting_rows",
        error("One file has two different values for the same key"),
    )
    CURRENCY_MISMATCH = (
        "currency_mismatch",
        error("An amount's sign is not that of its currency, like `$1.50` on a share in pence"),
    )
    NO_ROWS = ("no_rows", error("The `securities` or `prices` table is empty"))
    SPLIT_NOT_IN_PRICE = (
        "split_not_in_price",
        error(
            "A price did not move as its split implies, so it may be adjusted already. Splits "
            "under about 15% are lost in daily noise and are not judged",
            can_be_accepted=True,
        ),
    )
    ACTION_NOT_IN_PRICE = (
        "action_not_in_price",
        error(
            "A price did not move as another action implies, where that is a fall of over 29%",
            can_be_accepted=True,
        ),
    )
    HUNDREDFOLD_JUMP = (
        "hundredfold_jump",
        error("A close, or the price of a takeover, is 60 times or more off", can_be_accepted=True),
    )
    RATE_JUMP = (
        "rate_jump",
        error("An FX rate moved over 1.5 times, so it may be inverted", can_be_accepted=True),
    )
    LARGE_RATE_MOVE = ("large_rate_move", warning("An FX rate moved over 12%"))
    LARGE_MOVE = (
        "large_move",
        warning(
            "A member fell over 30% or rose over 40%, beyond what its actions imply; or it did "
            "not move for a smaller action; or it leaves at over twice its price, or is taken "
            "over at under half"
        ),
    )
    UNRECORDED_SPLIT = (
        "unrecorded_split",
        warning("A move is within 6% of a usual split ratio, from 2 to 50"),
    )
    UNRECORDED_SPIN_OFF = (
        "unrecorded_spin_off",
        warning("A price fell over 14% on the day that another security first traded"),
    )
    RESUMED_ID = (
        "resumed_id",
        warning("After 28 days without a close, the price is over 1.6 times higher or lower"),
    )
    SHARE_COUNT_JUMP = (
        "share_count_jump",
        warning("A share count changed over 1.8 times, beyond its splits"),
    )
    REPEATED_DIVIDEND = (
        "repeated_dividend",
        warning("A security pays the same amount twice within 7 days"),
    )
    PRICE_ON_CLOSED_DAY = (
        "price_on_closed_day",
        warning("There is a close on a day when the exchange was shut"),
    )
    UNKNOWN_SECURITY = (
        "unknown_security",
        warning("Rows name a security that is not in the `securities` table, and are not used"),
    )
    UNKNOWN_INDEX = ("unknown_index", warning("A decision names no known index, and is not used"))
    FILE_WITHDRAWN = (
        "file_withdrawn",
        warning("A file has left the data folder, so its rows no longer count"),
    )
    NO_VOLUME = ("no_volume", warning("A price file lacks the volumes that others have"))
