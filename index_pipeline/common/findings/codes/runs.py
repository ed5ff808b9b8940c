"""What can keep a run of an index from publishing."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class RunCode(FindingCode):
    """Runs."""

    BAD_RULEBOOK = error(
        "The rulebook cannot be loaded, or its currency or variants differ from those published"
    )
    REFUSED = error(
        "The run cannot be done as asked, for example with another start than the stored one"
    )
    FUTURE_DAY = error("The day has not begun in the index's time zone")
    RESULT_SCHEMA = INTERNAL_ERROR = error(
        "The program made an invalid table, or hit an unexpected error. Please report it"
    )
    PROOF_FAILED = error(
        "The calculation and its [proof](proof.md#when-it-fails) disagree", can_be_accepted=True
    )
    NEXT_OPEN = warning(
        "A fault in the next day's events will stop that day, and holds back tonight's opening file"
    )
