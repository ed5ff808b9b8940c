"""What can keep a run of an index from publishing."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class RunCode(FindingCode):
    """Runs.

    These concern one index's run as a whole, and the other indices go on.
    """

    BAD_RULEBOOK = error(
        "The rulebook cannot be loaded, or its currency or variants differ from those published"
    )
    REFUSED = error(
        "The run cannot be done as it was asked for, such as with another start than the stored one"
    )
    FUTURE_DAY = error("The day has not begun in the index's time zone")
    RESULT_SCHEMA = error("A calculated table has a value that its pandera schema does not allow")
    PROOF_FAILED = error(
        "The calculation and its [proof](proof.md) disagree, so one of them has a fault",
        can_be_accepted=True,
    )
    INTERNAL_ERROR = error("The program hit an unexpected error. Please report it")
    NEXT_OPEN = warning(
        "The next day's events have a fault that will stop that day, and tonight's files too"
    )
