"""What selection, weighting and the level calculation find."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class CalculationCode(FindingCode):
    """Reviews and levels."""

    NO_PRICE = NO_RATE = error(
        "A member or an entrant has no price at all, or no FX rate converts its price or an "
        "action's amount"
    )
    NO_WITHHOLDING_RATE = error("The net variant has no [tax rate](feeds.md#tax) for a dividend")
    AMOUNT_EXCEEDS_PRICE = error("A payout is at or above the price")
    CONFLICTING_EXITS = error("A security has two exits on one day, with different terms")
    UNPRICED_SPIN_OFF = error("A spin-off has neither an amount nor a close of its child")
    UNKNOWN_OTHER_SECURITY = SECURITY_WITHDRAWN = error(
        "An entrant, a member or a pick is not in `securities`"
    )
    OTHER_HAS_EXITED = error("An entrant has left the market")
    CANNOT_MEASURE = error("A column cannot be worked out, as when a beta's series has a gap")
    MISPLACED_FLAG = error("The flag of `reviews.on_change_of` is not in `classifications`")
    EMPTY_SELECTION = NO_MEMBERS = error(
        "A review, or exits and decisions, leave the index nothing to hold"
    )
    WEIGHTS_INFEASIBLE = CANNOT_SIZE = error(
        "No weights meet the rulebook's bounds, or a security has no size to weigh it by"
    )
    LEVEL_JUMP = error("A change of shares or divisor would by itself move the level by over 1e-10")
    BAD_CONSTITUENTS = error(
        "A day's rows of `constituents` mix shares and weights, are all zero, or name an "
        "unknown security"
    )
    NOT_TRADED_YET = warning(
        "A spun-off company or an acquirer enters before its first close, or a review cannot "
        "weight it yet"
    )
    ODD_MERGER_TERMS = warning(
        "A merger's shares and cash are worth over 20% more or less than the last price"
    )
    DECISION_WITHOUT_EFFECT = warning("A decision changes nothing, or repeats one that is in force")
    ENTRANT_WAITS = warning(
        "An entrant by `follow` or `refill` has no leaver whose value it could take"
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
    BOUGHT_BACK = warning(
        "A removed member is readmitted before a review that keeps it is fixed, and so returns"
    )
    REVIEWS_OVERLAP = warning(
        "A review that goes by the members is selected while an earlier one is about to change them"
    )
    MEMBER_LOST_FLAG = warning(
        "A member has lost a flag that the rulebook selects by, and stays until a review"
    )
    NO_INCUMBENTS = warning(
        "An index starts after its base date, and so leaves out securities that would have passed "
        "as incumbents"
    )
    OUT_FOR_TYPE = warning(
        "A security with a flag of `checks.out_for_type` is out only for its type"
    )
    CONSTITUENTS_NOT_USED = warning(
        "An index neither starts from its rows of `constituents` nor follows them"
    )
    CONSTITUENT_HAS_EXITED = WEIGHTS_DO_NOT_ADD_UP = warning(
        "Given holdings have a security that has left the market, or weights over 2% from 100%"
    )
    TAKEOVER_LACKS_HISTORY = warning(
        "An index that is [taken over](shadow-an-index.md) needs history that its holdings do not "
        "give"
    )
    OUT_FOR_A_BLANK = warning(
        "A security is out only because its type, exchange, country, listing date, share count, "
        "free float or volume is blank; or a member, for any blank input but a flag. Others share "
        "one warning, for a column of your own that most have"
    )
    SHORT_HISTORY = warning(
        "A rule looks back further than the data go, or than the prices of a security that it puts "
        "out"
    )
    GROUP_TOO_LARGE = warning("A group has more of the members than a pick's `until` allows")
    CAPS_RELAXED = CAPS_OVERFLOWED = warning(
        "The caps could not hold 100%, so they were raised, or the rest went to "
        "`weighting.overflow_to`"
    )
    ZERO_WEIGHT = warning("A pick has no weight, so the index does not hold it")
    FEW_PICKS = warning(
        "A pick fills under two thirds of the places it last filled, or at first under half its "
        "`count`"
    )
    PICKED_ON_A_BLANK = warning("A pick gives a place to a security with no value to rank it by")
    PICK_NOT_FOLLOWED = warning("A review picks a security that fails `between_reviews.follow`")
    ODD_HOLDINGS = warning(
        "Given holdings have under half as many members as before, or shares that miss a split or "
        "have it a day early"
    )
