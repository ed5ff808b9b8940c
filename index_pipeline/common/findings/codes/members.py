"""What the checks of an index's members find."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class MemberCode(FindingCode):
    """Members.

    These say whether the prices, rates and flags of one index's members are good enough to
    publish.
    """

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
        "A member falls over 15% (`checks.unusual_move`) or half that, rises twice that without "
        "heavy trading, or does not move for an action of over 4%; and that is unusual for it, "
        "or worth much. [Checks](checks.md#falls-and-lost-spin-offs) has the sizes"
    )
    COUNT_BELOW_VOLUME = warning(
        "A member trades more shares in a day than its share count, in an index that reads counts"
    )
    IMPLAUSIBLE_RATE = warning(
        "An FX rate in use is over 3 times beyond the range that its currency has had"
    )
    SHARED_SHARE_COUNT = warning(
        "A pick's share count is within 2% of a sibling listing's, so both may be the whole "
        "company's, or a receipt's may be in ordinary shares"
    )
    SHORT_NOTICE = warning(
        "In daily runs, an action or decision on a member or a pick is first seen fewer than "
        "`checks.notice_sessions` of its sessions before it applies"
    )
    OFFICIAL_GAP = warning(
        "A day's return differs from that of the official level in `series` by over 2 bp "
        "(`checks.official_tolerance_bp`)"
    )
    STALE_PRICE = warning(
        "A member's close is carried, or repeated with a volume of 0, over 3 sessions of its "
        "exchange, or over one if it weighs over 5%; or over `checks.stale_price_sessions`"
    )
    PRICES_STOP = warning(
        "A member's close is carried over 3 sessions (or that setting), "
        "with no later close and no exit"
    )
    STALE_RATE = warning("An FX rate in use is carried for a day, or for `checks.stale_rate_days`")
    MEMBER_BANKRUPT = warning(
        "A member carries the flag `bankrupt`. Any other flag of `checks.member_flags` gives "
        "a code of the same form, `member_<flag>`"
    )
    MEMBER_PENDING_DEAL = warning(
        "A member carries the flag `pending_deal`. Any other flag of `checks.member_flags` "
        "gives a code of the same form, `member_<flag>`"
    )
    MEMBER_LEFT_EXCHANGE = warning(
        "A dated row of `securities` moves a member to an exchange that the screens do not admit"
    )
    LISTED_BEFORE_EXCHANGE = warning(
        "The rules read `listing_date`, and a newcomer's dated rows show that it moved to an "
        "admitted exchange only later"
    )
    UNMATCHED_VALUE = warning(
        "A rule compares a column with a text that no row has. The industries of the built-in "
        "rulebooks are told of only if the data have nearly the same text"
    )
    ISSUER_IDS_ALIKE = warning(
        "The rules read `issuer_id`, and two ids differ only in capitals, so they are two companies"
    )
    FORBIDDEN_DECISION = warning(
        "The methodology does not allow the committee's decision. It is applied all the same"
    )
    CALENDAR_ENDING = warning(
        "A calendar in use ends within two months. A `holidays` row for the next year closes this"
    )
    CALENDAR_ENDED = warning(
        "An exchange's calendar does not cover the day, so every weekday counts as a trading "
        "day. XBOM, XSES, XSHG and XDFM end on 2026-12-31, and none reaches beyond 1980 to "
        "2045. A `holidays` row for a year ends the warning for that year"
    )
