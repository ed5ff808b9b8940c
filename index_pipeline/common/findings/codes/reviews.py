"""What a review lacks of other indices, or of a series."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class ReviewCode(FindingCode):
    """Other indices and series in a review.

    The columns are described under [kinds of review](review-kinds.md).
    """

    MEMBERS_UNKNOWN = error(
        "`member_of` names an index that is unknown, has not begun, or has no picks for that day"
    )
    NO_EARLIER_MEMBERS = warning(
        "Two indices that read each other begin after their base date, with no members to read"
    )
    NO_SERIES_VALUE = error("A column reads a series that has no value by that day")
