"""What the checks across rows and tables find."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class MarketCode(FindingCode):
    """Market checks.

    For a doubt about a move, [the stakes](checks.md#stops-fit-the-stakes) decide whether it is an
    error or a warning. The table has its usual severity.
    """

    CONFLICTING_ROWS = error("One file has two different values for the same key")
    CURRENCY_MISMATCH = error(
        "An amount's sign or a price's `currency` contradicts the listing's currency, like `$1.50` "
        "on a share in pence"
    )
    NO_ROWS = error("The `securities` or `prices` table is empty")
    SPLIT_NOT_IN_PRICE = ACTION_NOT_IN_PRICE = error(
        "A price did not move as a split of about 15% or more implies, or another action of over "
        "29%. It may be adjusted already",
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
        "A member fell over 30% or rose over 40% beyond its actions, did not move for a smaller "
        "action, leaves at over twice its price, or is taken over at under half"
    )
    UNRECORDED_SPLIT = error(
        "A move [looks like a split](checks.md#a-split-or-a-crash) or a misplaced decimal point",
        can_be_accepted=True,
    )
    UNRECORDED_SPIN_OFF = warning(
        "A member fell 8%, or 4% if that is worth 5 bp, and a listing of the last 30 days [could "
        "be its child](checks.md#falls-and-lost-spin-offs)"
    )
    RESUMED_ID = warning(
        "After 28 days without a close, the price is over 1.6 times higher or lower"
    )
    SHARE_COUNT_JUMP = warning("A share count changed over 1.8 times, beyond its splits")
    REPEATED_DIVIDEND = warning(
        "A security pays twice within 7 days, with amounts less than 35% apart"
    )
    REPEATED_ACTION = warning(
        "A security has two changes of capital with like terms within 7 days. Spin-offs of "
        "different children count only from different files"
    )
    DIVIDEND_UNIT = warning(
        "A dividend is about 100 times off the security's earlier ones or its fall in price, "
        "or is under 0.1% of a price in pence or cents"
    )
    PRICE_ON_CLOSED_DAY = warning(
        "A close or an override is only for a day when the exchange was shut"
    )
    UNKNOWN_SECURITY = warning("Rows name a security that is not in `securities`, and are not used")
    MISSPELT_INDEX = error("A row names an index or a series in other capitals")
    UNKNOWN_INDEX = warning(
        "A row names no known index. With `--index`, given holdings and official levels warn only "
        "if the id is like a known one"
    )
    FILE_WITHDRAWN = warning(
        "A file has left the data folder, or was rewritten without actions that were still to come"
    )
    NO_VOLUME = warning("A price file lacks the volumes that others have")
