"""What changed inputs or rules mean for days that are already published."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class CorrectionCode(FindingCode):
    """Corrections.

    Inputs or rules have changed for published days. The
    [runbook](runbook.md#a-wrong-price-found-next-week) says what to do.
    """

    HISTORY_WITHDRAWN = error("The data folder has lost the index's early prices")
    HISTORY_RESCALED = error(
        "A member's last two published closes are over 1.4 times off those in the data, so "
        "its next close would be a false jump",
        can_be_accepted=True,
    )
    RESTATEMENT_DUE = warning(
        "A restatement would change published levels or holdings, or a review that is not yet"
        " in effect. It is an error, which can be accepted, when new days would be further "
        "than `checks.correction_limit_bp` from a restatement's"
    )
    REVIEW_AFFECTED = warning(
        "A review that has taken effect would come out differently on today's inputs and rules"
    )
