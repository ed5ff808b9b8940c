"""What a review lacks of other indices, or of a series."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class ReviewCode(FindingCode):
    """Reviews and levels."""

    MEMBERS_UNKNOWN = error(
        "`member_of` names an index that is unknown, has not begun, or has no picks for that day"
    )
    NO_EARLIER_MEMBERS = warning(
        "Two indices that read each other start late, with no members to read"
    )
    PICKS_CHANGED = warning(
        "Another index's picks changed after a review read them, so a security may be in both "
        "indices or in neither"
    )
    NO_SERIES_VALUE = error("A column reads a series that has no value by that day")
