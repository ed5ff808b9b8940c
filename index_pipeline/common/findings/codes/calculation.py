"""What selection, weighting and the level calculation find."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class CalculationCode(FindingCode):
    """Reviews and levels.

    These belong to one index, and the other indices go on.
    """

    NO_PRICE = error("A member, or a security that must enter, has no price at all")
    NO_RATE = error(
        "No FX rate converts the price of a member or of a security that would be picked, or "
        "the amount of a corporate action"
    )
    NO_WITHHOLDING_RATE = error(
        "A member pays a dividend, and the net variant has no tax rate for its country"
    )
    AMOUNT_EXCEEDS_PRICE = error("A dividend or other payout is at or above the price")
    CONFLICTING_EXITS = error("Two exits of one security on one day give different terms")
    UNPRICED_SPIN_OFF = error(
        "A spin-off must be valued, and has neither an amount nor a close of its child"
    )
    UNKNOWN_OTHER_SECURITY = error(
        "The index must take in a security that is not in the `securities` table"
    )
    OTHER_HAS_EXITED = error("The index must take in a security that has left the market")
    SECURITY_WITHDRAWN = error("A member or a pick is no longer in the `securities` table")
    CANNOT_MEASURE = error(
        "A column cannot be worked out: a beta's series has a gap, a figure per share has no date "
        "to follow splits from, or the index's earlier members are not on record"
    )
    MISPLACED_FLAG = error(
        "The flag of `reviews.on_change_of` is not in the `classifications` table"
    )
    EMPTY_SELECTION = error("A review picks no security")
    NO_MEMBERS = error("Exits and decisions leave the index nothing to hold")
    WEIGHTS_INFEASIBLE = error(
        "No weights meet the rulebook's caps, floors and limits, or a pick has no size"
    )
    LEVEL_JUMP = error("A change of shares or divisor would by itself move the level by over 1e-10")
    BAD_CONSTITUENTS = error(
        "A day's rows of `constituents` mix shares and weights, are all zero, or name an "
        "unknown security"
    )
    CANNOT_SIZE = error("A security must enter or be resized between reviews, and has no size")
    NOT_TRADED_YET = warning(
        "A spun-off company or an acquirer enters before its first close, so the deal's terms "
        "value it, or else it counts as zero"
    )
    ODD_MERGER_TERMS = warning(
        "The shares and cash of a member's merger are worth over 20% more or less than its "
        "last price"
    )
    DECISION_WITHOUT_EFFECT = warning(
        "A committee decision changes no member and no pending review, or repeats one that is "
        "in force"
    )
    ENTRANT_WAITS = warning(
        "A security is to enter by `follow` or `refill`, and there is no leaver whose value it "
        "could take"
    )
    AMENDMENT_WAITS = warning(
        "An amendment to `between_reviews.resize_on` acts only after the next review"
    )
    REVIEW_OVERFILLED = warning(
        "A refill joins a pending review that already has `refill.to` picks"
    )
    JOINED_AFTER_SELECTION = warning(
        "A review that keeps the members leaves out one that joined after its selection"
    )
    REVIEWS_OVERLAP = warning(
        "A review that goes by the members is selected while an earlier one is about to change them"
    )
    MEMBER_LOST_FLAG = warning(
        "A member no longer has a flag that the rulebook selects by, and nothing acts on that "
        "before a review"
    )
    NO_INCUMBENTS = warning(
        "An index starts after its base date, and its first review leaves out securities that "
        "would have passed as incumbents"
    )
    OUT_FOR_TYPE = warning(
        "A security with a flag of `checks.out_for_type` is out only for its `security_type`"
    )
    CONSTITUENTS_NOT_USED = warning(
        "`constituents` has rows for an index that neither starts from them nor follows them"
    )
    CONSTITUENT_HAS_EXITED = warning(
        "Given holdings have a security that has already left the market"
    )
    WEIGHTS_DO_NOT_ADD_UP = warning("A day's weights in `constituents` are more than 2% from 100%")
    TAKEOVER_LACKS_HISTORY = warning(
        "An index starts from given holdings, and lacks something else: an official level, a "
        "reserve list, or a spun-off company's last day"
    )
    OUT_FOR_A_BLANK = warning(
        "A security is out only because its type, exchange, country, listing date, free float "
        "or traded value is blank"
    )
    SHORT_HISTORY = warning(
        "A window of trading or dividends, or a column's earlier value, reaches back before the "
        "data, or before the prices of a security that it puts out"
    )
    GROUP_TOO_LARGE = warning(
        "After all the picks, a group has more of the members than a pick's `until` allows"
    )
    CAPS_RELAXED = warning(
        "Too few picks were left to reach 100% under their caps, so the caps were raised"
    )
    CAPS_OVERFLOWED = warning(
        "The caps could not hold 100%, so the rest went to `weighting.overflow_to`"
    )
    ZERO_WEIGHT = warning("A pick has no weight, so the index does not hold it")
