"""What the checks across rows and tables find."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class MarketCode(FindingCode):
    """Market checks.

    These compare rows and tables with each other. An error that can be accepted stops only an
    index that holds the security, has picked it for a coming rebalance, or uses the rate.
    Elsewhere it is a warning, as it is for a move that is usual for the stock and worth little.
    A warning of a move [stops an index](checks.md#stops-fit-the-stakes) if it is worth much, and
    nothing shows that it is real.
    """

    CONFLICTING_ROWS = error("One file has two different values for the same key")
    CURRENCY_MISMATCH = error(
        "An amount's sign is not that of its currency, like `$1.50` on a share in pence"
    )
    NO_ROWS = error("The `securities` or `prices` table is empty")
    SPLIT_NOT_IN_PRICE = error(
        "A price did not move as its split implies, so it may be adjusted already. Splits "
        "under about 15% are lost in daily noise and are not judged",
        can_be_accepted=True,
    )
    ACTION_NOT_IN_PRICE = error(
        "A price did not move as another action implies, where that is a fall of over 29%",
        can_be_accepted=True,
    )
    HUNDREDFOLD_JUMP = error(
        "A close, or the price of a takeover, is 60 times or more off", can_be_accepted=True
    )
    RATE_JUMP = error(
        "An FX rate moved over 1.5 times, or over 12% to the inverse of the rate before",
        can_be_accepted=True,
    )
    LARGE_RATE_MOVE = warning(
        "An FX rate moved over 12%, or over 4% to the inverse of the rate before"
    )
    LARGE_MOVE = warning(
        "A member fell over 30% or rose over 40%, beyond what its actions imply; or it did "
        "not move for a smaller action; or it leaves at over twice its price, or is taken "
        "over at under half"
    )
    UNRECORDED_SPLIT = error(
        "A move looks like a split or a misplaced decimal point, and no heavy trading shows "
        "that it is real",
        can_be_accepted=True,
    )
    UNRECORDED_SPIN_OFF = warning(
        "A member fell 8% or more, or 4% if that is worth 5 bp, and a security that first traded "
        "within 30 days could be worth the difference"
    )
    RESUMED_ID = warning(
        "After 28 days without a close, the price is over 1.6 times higher or lower"
    )
    SHARE_COUNT_JUMP = warning("A share count changed over 1.8 times, beyond its splits")
    REPEATED_DIVIDEND = warning(
        "A security pays twice within 7 days, with amounts less than 35% apart"
    )
    REPEATED_ACTION = warning(
        "Two splits, bonus issues, rights issues, buybacks or spin-offs of a security within "
        "7 days have like terms. Spin-offs of different children count only from different "
        "files"
    )
    DIVIDEND_UNIT = warning(
        "A dividend is about 100 times off the security's earlier ones or its fall in price, "
        "or is under 0.1% of a price in pence or cents"
    )
    PRICE_ON_CLOSED_DAY = warning("There is a close on a day when the exchange was shut")
    UNKNOWN_SECURITY = warning(
        "Rows name a security that is not in the `securities` table, and are not used"
    )
    MISSPELT_INDEX = error("A row names an index, or a series that it reads, in other capitals")
    UNKNOWN_INDEX = warning(
        "A decision, given holdings or an official level names no known index. With "
        "`--index`, the last two are told only if the id is like a known one"
    )
    FILE_WITHDRAWN = warning("A file has left the data folder, so its rows no longer count")
    NO_VOLUME = warning("A price file lacks the volumes that others have")
