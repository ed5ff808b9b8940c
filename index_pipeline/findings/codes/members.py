"""What the checks of an index's members find."""

from index_pipeline.findings.code import FindingCode, error, warning


class MemberCode(FindingCode):
    """Members.

    These say whether the prices, rates and flags of one index's members are good enough to
    publish.
    """

    PRICES_MISSING = (
        "prices_missing",
        error(
            "The prices end before the day, most members lack a close on an open exchange, or an "
            "exchange with at least five securities has none yet",
            can_be_accepted=True,
        ),
    )
    STALE_PRICE = (
        "stale_price",
        warning(
            "A member's close is carried over 3 sessions (`checks.stale_price_sessions`), or into"
            " the run's last day"
        ),
    )
    PRICES_STOP = (
        "prices_stop",
        warning(
            "A member's close is carried over that many sessions, with no later close and no exit"
        ),
    )
    STALE_RATE = (
        "stale_rate",
        warning(
            "An FX rate is 5 days old (`checks.stale_rate_days`), or is carried into the run's "
            "last day"
        ),
    )
    MEMBER_BANKRUPT = (
        "member_bankrupt",
        warning(
            "A member carries the flag `bankrupt`. Any other flag of `checks.member_flags` gives "
            "a code of the same form, `member_<flag>`"
        ),
    )
    MEMBER_PENDING_DEAL = (
        "member_pending_deal",
        warning(
            "A member carries the flag `pending_deal`. Any other flag of `checks.member_flags` "
            "gives a code of the same form, `member_<flag>`"
        ),
    )
    FORBIDDEN_DECISION = (
        "forbidden_decision",
        warning(
            "The methodology does not allow the committee's decision. It is applied all the same"
        ),
    )
    CALENDAR_ENDED = (
        "calendar_ended",
        warning(
            "An exchange's calendar does not cover the day, so every weekday counts as a trading "
            "day. XBOM, XSES, XSHG and XDFM end on 2026-12-31, and none reaches beyond 1980 to "
            "2045. A `holidays` row for a year ends the warning for that year"
        ),
    )
