"""What changed inputs or rules mean for days that are already published."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class CorrectionCode(FindingCode):
    """Corrections."""

    HISTORY_WITHDRAWN = error("The data folder has lost the index's early prices")
    HISTORY_RESCALED = error(
        "A member's last two published closes are over 1.4 times off those now in the data",
        can_be_accepted=True,
    )
    RESTATEMENT_DUE = warning(
        "Inputs or rules have changed, and a restatement would change published levels or "
        "holdings, or a pending review. It is an error if [new days would be "
        "off](runbook.md#when-a-correction-stops-the-index)"
    )
    REVIEW_AFFECTED = warning(
        "A review that has taken effect [would now differ](runbook.md#reviews-in-a-restatement)"
    )
