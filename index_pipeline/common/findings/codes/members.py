"""What the checks of an index's members find."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class MemberCode(FindingCode):
    """Members."""

    PRICES_MISSING = error(
        "The prices end before the day, most members lack a close on an open exchange, or an "
        "exchange with at least five securities has none yet",
        can_be_accepted=True,
    )
    REPEATED_CLOSES = error(
        "At least 80% of the members, or of one exchange's securities, have the close of the "
        "day before, in a market that had been moving",
        can_be_accepted=True,
    )
    LEVEL_MOVE = error("A level moves by more than `checks.level_move_limit`", can_be_accepted=True)
    UNUSUAL_MOVE = warning(
        "A member [falls far](checks.md#falls-and-lost-spin-offs), rises over 30% without heavy "
        "trading, or does not move for an action of over 4%"
    )
    VALUE_LOST = warning(
        "A new row of a member or a pick blanks a column of your own that is read, and is no flag"
    )
    COUNT_BELOW_VOLUME = warning(
        "A member trades more shares in a day than its share count, in an index that reads counts"
    )
    IMPLAUSIBLE_RATE = warning(
        "An FX rate is over 3 times beyond its range since 1990. The ranges, of 61 currencies, are "
        "rough and model-labelled"
    )
    SHARED_SHARE_COUNT = warning(
        "Two listings of a company have share counts within 2%, so each may be the whole "
        "company's, or a receipt's may count ordinary shares"
    )
    SHORT_NOTICE = warning(
        "An action or a decision came with [too little notice](checks.md#notice)"
    )
    OFFICIAL_GAP = warning(
        "A day's return differs from the [official one](checks.md#official-levels)"
    )
    STALE_PRICE = warning(
        "A member's close is carried, or repeated with a volume of 0, for [too "
        "long](rulebooks.md#checks), or for any gap that `stop_on` or `stop_above_bp` would stop "
        "on"
    )
    PRICES_STOP = warning(
        "A member's close is carried over 3 sessions, or `checks.stale_price_sessions`, with no "
        "later close and no exit"
    )
    STALE_RATE = warning("An FX rate in use is carried for a day, or for `checks.stale_rate_days`")
    MEMBER_BANKRUPT = MEMBER_PENDING_DEAL = warning(
        "A member has that flag. Each flag of `checks.member_flags` gives such a code"
    )
    MEMBER_LEFT_EXCHANGE = warning("A member moves to an exchange that the screens do not admit")
    LISTED_BEFORE_EXCHANGE = warning(
        "A newcomer moved to an admitted exchange only after its `listing_date`, which the rules "
        "read"
    )
    UNMATCHED_VALUE = warning(
        "A rule names a text that no row has. A built-in rulebook's industry warns only if the "
        "data have nearly that text"
    )
    ISSUER_IDS_ALIKE = warning(
        "Two values of `issuer_id` differ only in capitals, and count as two companies"
    )
    FORBIDDEN_DECISION = warning(
        "A decision of `checks.forbidden_decisions` is applied all the same"
    )
    CALENDAR_ENDING = CALENDAR_ENDED = warning(
        "A [calendar](data.md#exchanges-and-their-calendars) in use ends within 62 days, or has "
        "ended"
    )
